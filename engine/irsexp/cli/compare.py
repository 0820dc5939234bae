"""irsexp compare"""

from irsexp.cli._result_options import BaselineOption, FormatOption, OtherArgument, RunArgument, TableFormat


def command(
    folder: RunArgument,
    other_folder: OtherArgument = None,
    baseline: BaselineOption = None,
    output_format: FormatOption = TableFormat.TABLE,
) -> None:
    """Print paired differences and per-cent gains, with intervals.

    Each point is compared, trial by trial, with the baseline point that agrees with it in the other swept keys:
    once over the trials that both solved, and once with unsolved trials counted as 0. Two runs are paired only if
    they saw the same draws.

    Example:
      irsexp compare runs/power --baseline phases=random
      irsexp compare runs/power-joint runs/power
    """
    from irsexp.analysis.compare import compare_pairs
    from irsexp.analysis.failures import warn_of_failed_trials
    from irsexp.analysis.pairing import pair_points
    from irsexp.analysis.tables import comparison_tables, print_results
    from irsexp.store.reading import open_run

    run, other = open_run(folder), open_run(other_folder) if other_folder else None
    pairing = pair_points(run, baseline, other)
    comparison = compare_pairs(run, pairing, other)
    print_results(comparison, comparison_tables(run, pairing, comparison, other), output_format)
    warn_of_failed_trials(run, other)
