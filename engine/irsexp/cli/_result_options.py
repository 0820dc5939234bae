"""The arguments of the commands that read results."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class TableFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    LATEX = "latex"


RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
OtherArgument = Annotated[
    Path | None, typer.Argument(metavar="[OTHER]", help="A second run on the same draws, which is the baseline.")
]
FormatOption = Annotated[
    TableFormat, typer.Option("--format", case_sensitive=False, help="csv and json hold every column, unrounded.")
]
BaselineOption = Annotated[
    list[str] | None,
    typer.Option("--baseline", metavar="KEY=VALUE", help="The points to compare with. Repeat it for several keys."),
]


def names(given: list[str] | None) -> list[str]:
    """Read an option that may be repeated, or hold names between commas."""
    return [name.strip() for text in given or () for name in text.split(",") if name.strip()]
