"""irsexp report"""

from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import BaselineOption, BelowOption, DbOption, MedianOption, MetricOption
from irsexp.errors import InputError
from irsexp.notes import warn


def command(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="One or more run folders.")],
    baseline: BaselineOption = None,
    metric: MetricOption = None,
    below: BelowOption = None,
    db: DbOption = False,
    median: MedianOption = False,
    out: Annotated[
        Path | None, typer.Option(help="An .html file or a folder. The default is report.html in the first RUN.")
    ] = None,
) -> None:
    """Write one self-contained HTML file: figures, tables, failures by cause, settings and versions.

    Example:
      irsexp report runs/power
      irsexp report runs/power runs/pairs --baseline phases=random --out study.html
    """
    from irsexp.analysis.failures import warn_of_failed_trials
    from irsexp.report import write_report
    from irsexp.store.reading import open_run

    runs = [open_run(folder) for folder in dict.fromkeys(folders)]
    path = out or runs[0].folder
    if not out or path.is_dir() or not path.suffix:
        path /= "report.html"
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {path}: end the name in .html.")
    flags = {"baseline": baseline or None, "metric": metric, "below": below, "db": db or None, "median": median or None}
    for warning in write_report(runs, path, flags):
        warn(warning)
    warn_of_failed_trials(*runs)
    print(path)
