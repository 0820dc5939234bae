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
