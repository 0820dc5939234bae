"""irsexp compare"""

from irsexp.cli._options import (
    BaselineOption,
    BelowOption,
    DbOption,
    FormatOption,
    MedianOption,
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
    median: MedianOption = False,
    output_format: FormatOption = TableFormat.TABLE,
) -> None:
    """Print paired differences and per-cent gains, with intervals.

    Each point is compared, trial by trial, with the baseline point that has the same values of the other swept
    keys. The table uses the trials that both points solved. If some trials of a rate are unsolved, a second table
    counts them as 0. Two runs can be compared only if they had the same random draws.

    Example:
      irsexp compare runs/power --baseline phases=random
      irsexp compare runs/power-joint runs/power
    """
    from irsexp.analysis.failures import warn_of_failed_trials
    from irsexp.analysis.quantity import Choice
    from irsexp.analysis.writing import print_results
    from irsexp.results import comparison_results
    from irsexp.store.reading import open_run

    run, other = open_run(folder), open_run(other_folder) if other_folder else None
    print_results(comparison_results(run, baseline, other, Choice(metric, below, db, median)), output_format, run.keys)
    warn_of_failed_trials(run, other)
