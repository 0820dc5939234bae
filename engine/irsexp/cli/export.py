"""irsexp export"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import BelowOption, DbOption, MedianOption, MetricOption, RunArgument, names
from irsexp.errors import InputError
from irsexp.notes import warn


class FileFormat(StrEnum):
    CSV = "csv"
    MAT = "mat"


def command(
    folder: RunArgument,
    file_format: Annotated[
        FileFormat | None,
        typer.Option("--format", case_sensitive=False, help="The default follows the name given to --out, or is csv."),
    ] = None,
    summary: Annotated[bool, typer.Option("--summary", help="Export the summary in place of the trials.")] = False,
    columns: Annotated[list[str] | None, typer.Option(metavar="NAME,...", help="Export only these columns.")] = None,
    metric: MetricOption = None,
    below: BelowOption = None,
    db: DbOption = False,
    median: MedianOption = False,
    struct: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="In a .mat file, put the columns in one struct, so that none hides a MATLAB function.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A file or a folder. The default is RUN/exports.")] = None,
) -> None:
    """Write the trials or the summary as CSV or as a MATLAB .mat file.

    --metric, --below, --db and --median choose what --summary holds.

    Example:
      irsexp export runs/power
      irsexp export runs/power --summary --struct power_summary --out power.mat
    """
    from irsexp.analysis.caveats import change_warnings
    from irsexp.analysis.export import export
    from irsexp.analysis.failures import warn_of_failed_trials
    from irsexp.analysis.quantity import Choice
    from irsexp.presenter import presenter_of
    from irsexp.results import summary_results
    from irsexp.store.reading import open_run

    run = open_run(folder)
    path = out or run.folder / "exports"
    if path.is_dir() or not path.suffix:
        path /= f"{'summary' if summary else 'trials'}.{file_format or FileFormat.CSV}"
    suffix = path.suffix[1:].lower()
    if suffix not in ([file_format] if file_format else list(FileFormat)):
        raise InputError(f"--out {path}: end the name in .{file_format or 'csv or .mat'}.")
    choice = Choice(metric, below, db, median)
    if choice != Choice() and not summary:
        raise InputError("--metric, --below, --db and --median describe a summary. Add --summary, or leave them out.")
    if struct is not None and suffix != FileFormat.MAT:
        raise InputError("--struct works only with a .mat file. Add --format mat, or leave it out.")
    results = summary_results(run, choice) if summary else None
    wanted = [name for text in columns or () for name in ([text] if text in run.metrics else names([text]))]
    export(run, path, suffix, results.frame if results else None, wanted, struct, presenter_of(run).design_arrays)
    print(path)
    for warning in results.warnings if results else change_warnings(run):
        warn(warning)
    warn_of_failed_trials(run if summary else None)
