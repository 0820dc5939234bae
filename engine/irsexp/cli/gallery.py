"""irsexp gallery"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import (
    AddressOption,
    BackendOption,
    SerialOption,
    SetOption,
    TrackingOption,
    TrialsOption,
    WorkersOption,
)


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The grid to run. Without it, the grids are listed.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="RUN", help="The run folder. Default: runs/NAME.")] = None,
    trials: TrialsOption = None,
    settings: SetOption = None,
    workers: WorkersOption = None,
    backend: BackendOption = None,
    serial: SerialOption = False,
    address: AddressOption = None,
    tracking_uri: TrackingOption = None,
) -> None:
    """List the grids that repeat published results, or run one and compare it with its reference values.

    The figure is written to the folder figures in RUN. Each grid also works with check, launch and init --from.

    Example:
      irsexp gallery
      irsexp gallery wu2019 --set seed=7
    """
    from irsexp.errors import InputError, RunError
    from irsexp.grid import load_grid, parse_overrides
    from irsexp.irs.gallery import entry_names, read_entry
    from irsexp.notes import command_line, note
    from irsexp.running.launch import launched
    from irsexp.running.options import Options
    from irsexp.text import table_lines

    if name is None:
        if serial or any(option is not None for option in (out, trials, settings, workers, address, tracking_uri)):
            raise InputError(f"These options need a grid to run. Name one of: {', '.join(entry_names())}.")
        rows = [[each.grid.stem, each.description, each.credit] for each in map(read_entry, entry_names())]
        print(*table_lines("The gallery", ["name", "shows", "setting"], rows, 3), sep="\n")
        note("\nTo run one:\n  irsexp gallery NAME\nTo copy one:\n  irsexp init mine.toml --from NAME")
        return

    from irsexp.irs.gallery import show

    entry, overrides = read_entry(name), parse_overrides(settings, trials)
    grid = load_grid(entry.grid, overrides)
    try:
        with launched(grid, out, Options(workers, serial, address, backend=backend), overrides, tracking_uri) as run:
            show(run, entry)
    except (KeyboardInterrupt, SystemExit):
        note(f"To resume:\n  {command_line(*sys.argv[1:])}")
        raise
    if (launch := run.manifest.launches[-1]).state == "failed":
        raise RunError(f"{launch.message}. Fix the error, then use `irsexp launch {name}` with --retry.")
