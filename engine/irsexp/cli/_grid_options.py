"""The arguments of every command that reads a grid."""

from typing import Annotated

import typer

GridArgument = Annotated[str, typer.Argument(metavar="GRID", help="A grid file, or the name of a bundled grid.")]
TrialsOption = Annotated[str | None, typer.Option(metavar="N", help="Trials a point, in place of the grid's.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Fix a key, or sweep it over a [list]. May be repeated."),
]
