"""The arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

GridArgument = Annotated[
    str, typer.Argument(metavar="GRID", help="The TOML file that describes the study, or the name of a bundled one.")
]
TrialsOption = Annotated[
    str | None, typer.Option(metavar="N", help="Number of trials at each point. Default: as in the grid.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the grid. A [list] of values sweeps it. May be repeated."
    ),
]

WorkersOption = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Number of worker processes. Default: one per CPU core.",
    ),
]
BackendOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="What runs the workers: processes, which start faster, or ray. "
        "Default: ray if you give --workers, and otherwise processes.",
    ),
]
SerialOption = Annotated[bool, typer.Option("--serial", help="Run the trials in this one process, with no workers.")]
AddressOption = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Use a running Ray cluster. The word auto finds the one on this machine."),
]
TrackingOption = Annotated[
    str | None,
    typer.Option(
        metavar="URI",
        help="Where MLflow gets its copy of the summary: a server, a database, or none. "
        "Default: the file mlflow.db beside the run folder.",
    ),
]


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
MedianOption = Annotated[
    bool, typer.Option("--median", help="Show the median with its interval. A few very large values do not move it.")
]


def names(given: list[str] | None) -> list[str]:
    """Read an option that may be repeated, or hold names between commas."""
    return [name.strip() for text in given or () for name in text.split(",") if name.strip()]
