"""The arguments of every command that reads a grid."""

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
        help="Number of worker processes, which then run under Ray. Default: one per CPU core, without Ray.",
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
