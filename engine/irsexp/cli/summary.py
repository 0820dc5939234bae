"""irsexp summary"""

from typing import Annotated

import typer

from irsexp.cli._options import (
    BelowOption,
    DbOption,
    FormatOption,
    MedianOption,
    MetricOption,
    RunArgument,
    TableFormat,
)
from irsexp.errors import InputError


def command(
    folder: RunArgument,
    metric: MetricOption = None,
    below: BelowOption = None,
    db: DbOption = False,
    median: MedianOption = False,
    settings: Annotated[
        bool, typer.Option("--settings", help="Print the settings that have an effect, in place of the results.")
    ] = False,
    output_format: FormatOption = TableFormat.TABLE,
) -> None:
    """Print one row for each point: the mean, its confidence interval, and how many trials were solved.

    The mean is over the solved trials. For a rate, the column "with outage" also counts each unsolved trial as 0.
    The command also works while the run is going. The LaTeX compiles by itself, and can be \\input into a paper.

    Example:
      irsexp summary runs/power
      irsexp summary runs/power --metric min_sinr --db
      irsexp summary runs/power --below 2 --format latex > outage.tex
      irsexp summary runs/power --settings --format latex > settings.tex
    """
    from irsexp.analysis.quantity import Choice
    from irsexp.analysis.settings import settings_frame, settings_table
    from irsexp.analysis.writing import print_in_format, print_results
    from irsexp.presenter import presenter_of
    from irsexp.results import summary_results
    from irsexp.store.reading import open_run

    run, choice = open_run(folder), Choice(metric, below, db, median)
    if not settings:
        return print_results(summary_results(run, choice), output_format, run.keys)
    if choice != Choice():
        raise InputError("--settings shows no result. Leave out --metric, --below, --db and --median.")
    frame = settings_frame(run, presenter_of(run).settings_in_use(run))
    print_in_format(frame, [settings_table(run, frame)], output_format, {})
