"""irsexp summary"""

from irsexp.cli._result_options import FormatOption, RunArgument, TableFormat


def command(folder: RunArgument, output_format: FormatOption = TableFormat.TABLE) -> None:
    """Print one row a point: the mean rate and its interval, the solved share, the mean with outage.

    It also works while the run is going. The LaTeX compiles by itself and can be \\input into a paper.

    Example:
      irsexp summary runs/power
      irsexp summary runs/power --format latex > power.tex
    """
    from irsexp.analysis.summary import summarize
    from irsexp.analysis.tables import print_results, summary_table
    from irsexp.store.reading import open_run

    run = open_run(folder)
    summary = summarize(run)
    print_results(summary, [summary_table(run, summary)], output_format)
