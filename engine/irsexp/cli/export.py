"""irsexp export"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._result_options import RunArgument, names
from irsexp.errors import InputError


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
    columns: Annotated[list[str] | None, typer.Option(metavar="NAME,...", help="Only these columns.")] = None,
    out: Annotated[Path | None, typer.Option(help="A file or a folder. The default is RUN/exports.")] = None,
) -> None:
    """Write the trials or the summary as CSV or as a MATLAB .mat file.

    Example:
      irsexp export runs/power
      irsexp export runs/power --summary --out power.mat
    """
    from irsexp.analysis.export import export
    from irsexp.store.reading import open_run

    run = open_run(folder)
    path = out or run.folder / "exports"
    if path.is_dir() or not path.suffix:
        path /= f"{'summary' if summary else 'trials'}.{file_format or FileFormat.CSV}"
    suffix = path.suffix[1:].lower()
    if suffix not in ([file_format] if file_format else list(FileFormat)):
        raise InputError(f"--out {path}: end the name in .{file_format or 'csv or .mat'}.")
    export(run, path, suffix, summary, names(columns))
    print(path)
