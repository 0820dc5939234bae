"""irsexp bundle"""

from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import RunArgument


def command(
    folder: RunArgument, out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new folder for the bundle.")]
) -> None:
    """Write all that a stranger needs to make a run again.

    The folder gets the grid with its overrides, your code, its data and channel files, the versions of the libraries,
    the summary, the figures, and a README with the commands. It does not get the trials.

    Example:
      irsexp bundle runs/power --out for-the-referee
    """
    from irsexp.bundle import write_bundle
    from irsexp.notes import command_line, note, warn
    from irsexp.store.reading import open_run
    from irsexp.text import printable

    out = out.expanduser()
    bundle = write_bundle(open_run(folder), out)
    print(*(printable(str(out / place)) for place in sorted(bundle.files)), sep="\n")
    for warning in dict.fromkeys(bundle.warnings):
        warn(printable(warning))
    launches = [command_line("launch", grid, "--out", "runs/again") for grid in bundle.grids]
    note("\n  ".join(["To try it, in a copy of that folder:", *launches]))
