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
    TableFormat,
    typer.Option(
        "--format", case_sensitive=False, help="The formats csv and json hold every column, without rounding."
    ),
]
BaselineOption = Annotated[
    list[str] | None,
    typer.Option("--baseline", metavar="KEY=VALUE", help="The points to compare with. Repeat it for several keys."),
]
MetricOption = Annotated[
    str | None,
    typer.Option(
        "--metric",
        metavar="COLUMN",
        help="The result to show: any column of numbers, or of true and false. "
        "Default: the run's objective, or the first result of your own task.",
    ),
]
BelowOption = Annotated[
    float | None,
    typer.Option(
        "--below", metavar="X", help="Show the share of trials whose metric is below X, such as an outage probability."
    ),
]
DbOption = Annotated[bool, typer.Option("--db", help="Show the mean and its limits in dB, or in dBm for a power in W.")]


def names(given: list[str] | None) -> list[str]:
    """Read an option that may be repeated, or hold names between commas."""
    return [name.strip() for text in given or () for name in text.split(",") if name.strip()]
