"""`irsexp init`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A .toml file, or a folder for grid.toml.")] = Path(),
    source: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Copy this bundled grid in place of the starter.")
    ] = None,
) -> None:
    """Write a commented grid to start from.

    A schema for editors is written beside it. No file is ever overwritten.

    Example:
      irsexp init power.toml
    """
    from irsexp.grid.starter import write_starter

    written = write_starter(path if path.suffix.lower() == ".toml" else path / "grid.toml", source)
    print(f"Wrote {written}. Next:", file=sys.stderr)
    for verb in ("check", "launch"):
        print(f"  irsexp {verb} {shlex.quote(str(written))}", file=sys.stderr)
