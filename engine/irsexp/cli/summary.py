"""irsexp summary"""

from irsexp.cli._options import (
    BelowOption,
    DbOption,
    FormatOption,
    MedianOption,
    MetricOption,
    RunArgument,
    TableFormat,
)


def command(
    folder: RunArgument,
    metric: MetricOption = None,
    below: BelowOption = None,
    db: DbOption = False,
    median: MedianOption = False,
    output_format: FormatOption = TableFormat.TABLE,
) -> None:
    """Print one row for each point: the mean, its confidence interval, and how many trials were solved.

    The mean is over the solved trials. For a rate, the column "with outage" also counts each unsolved trial as 0.
    The command also works while the run is going. The LaTeX compiles by itself, and can be \\input into a paper.

    Example:
      irsexp summary runs/power
      irsexp summary runs/power --metric min_sinr --db
      irsexp summary runs/power --below 2 --format latex > outage.tex
    """
    from irsexp.analysis.quantity import Choice
    from irsexp.analysis.writing import print_results
    from irsexp.results import summary_results
    from irsexp.store.reading import open_run

    run = open_run(folder)
    print_results(summary_results(run, Choice(metric, below, db, median)), output_format, run.keys)
