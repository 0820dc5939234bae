"""The arguments of every command that reads a grid."""

from typing import Annotated

import typer

GridArgument = Annotated[str, typer.Argument(metavar="GRID", help="A grid file, or the name of a bundled grid.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Fix a key, or sweep it over a [list]. May be repeated."),
]
