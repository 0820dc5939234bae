"""irsexp compare"""

from irsexp.cli._result_options import (
    BaselineOption,
    BelowOption,
    DbOption,
    FormatOption,
    MetricOption,
    OtherArgument,
    RunArgument,
    TableFormat,
)


def command(
    folder: RunArgument,
    other_folder: OtherArgument = None,
    baseline: BaselineOption = None,
    metric: MetricOption = None,
    below: BelowOption = None,
    db: DbOption = False,
    output_format: FormatOption = TableFormat.TABLE,
) -> None:
    """Print paired differences and per-cent gains, with intervals.

    Each point is compared, trial by trial, with the baseline point that agrees with it in the other swept keys:
    once over the trials that both solved and, for a rate, once more with unsolved trials counted as 0. Two runs
    are paired only if they saw the same draws.

    Example:
      irsexp compare runs/power --baseline phases=random
      irsexp compare runs/power-joint runs/power
    """
    from irsexp.analysis.failures import warn_of_failed_trials
    from irsexp.analysis.printing import print_results
    from irsexp.analysis.quantity import Choice
    from irsexp.irs.results import comparison_results
    from irsexp.store.reading import open_run

    run, other = open_run(folder), open_run(other_folder) if other_folder else None
    print_results(comparison_results(run, baseline, other, Choice(metric, below, db)), output_format, run.keys)
    warn_of_failed_trials(run, other)
