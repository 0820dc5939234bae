"""`irsexp init`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from irsexp.notes import quoted


def command(
    path: Annotated[
        Path | None, typer.Argument(metavar="PATH", help="A .toml file, or a folder. Default: grid.toml.")
    ] = None,
    more_files: Annotated[
        list[Path] | None, typer.Argument(hidden=True, metavar="FILE", help="Further files of --channels.")
    ] = None,
    source: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Copy a bundled grid, such as demo or wu2019.")
    ] = None,
    channels: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="List what these channel files hold, and write a grid for them."),
    ] = None,
    additions: Annotated[
        list[str] | None,
        typer.Option(
            "--add",
            metavar="NAME",
            help="In place of a grid, write slurm (a script), ray (a cluster's file), examples, or statements (the "
            "bundled stated problems). May be repeated.",
        ),
    ] = None,
) -> None:
    """Write a commented grid to start from.

    It also writes a list of the keys (a schema), with which an editor can complete them. No file is overwritten.

    Example:
      irsexp init power.toml
      irsexp init --channels set.mat
      irsexp init --add examples
    """
    from irsexp.errors import InputError
    from irsexp.grid.schema import write_starter

    # An option takes one value, so the further files of `--channels a.mat b.mat` arrive among the arguments.
    arguments = [*filter(None, [path]), *(more_files or ())]
    files = [*channels, *filter(_is_channel_file, arguments)] if channels else []
    targets = [each for each in arguments if not (channels and _is_channel_file(each))] or [Path()]
    if len(targets) > 1:
        raise InputError(f"give one place for the grid, not both {targets[0]} and {targets[1]}.")
    if channels and source is not None:
        raise InputError("give either --from or --channels.")
    if additions:
        return _write_additions(additions, targets[0], wants_grid=bool(channels) or source is not None)
    grid = targets[0] if targets[0].suffix.lower() == ".toml" else targets[0] / "grid.toml"
    if files:
        _write_for_channels(grid, files)
    else:
        print(f"Wrote {write_starter(grid, source)}. Next:", file=sys.stderr)
    for verb in ("check", "launch"):
        print(f"  irsexp {verb} {quoted(grid)}", file=sys.stderr)


def _write_additions(names: list[str], folder: Path, wants_grid: bool) -> None:
    from irsexp.additions import add
    from irsexp.errors import InputError

    if wants_grid or folder.suffix.lower() == ".toml":
        raise InputError("--add writes no grid, and takes only a folder. Write the grid with a second `irsexp init`.")
    print(f"Wrote {', '.join(map(str, add(names, folder)))}.", file=sys.stderr)


def _is_channel_file(path: Path) -> bool:
    return path.suffix.lower() != ".toml" and not path.is_dir() and (bool(path.suffix) or path.exists())


def _write_for_channels(grid: Path, files: list[Path]) -> None:
    from irsexp.grid.schema import write_grid
    from irsexp.irs.channel_grid import grid_text, inventory_of, listing
    from irsexp_base.settings import OPEN_CHOICE

    holdings = inventory_of(files, grid.parent)
    print("\n".join(listing(holdings)), flush=True)
    write_grid(grid, grid_text(holdings))
    print(f"Wrote {grid}. Replace each {OPEN_CHOICE} in it, and then:", file=sys.stderr)
