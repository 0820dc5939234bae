"""`irsexp check`"""

import sys
from typing import Annotated

import typer

from irsexp.cli._grid_options import GridArgument, SetOption, TrialsOption


def command(
    grid: GridArgument,
    trials: TrialsOption = None,
    settings: SetOption = None,
    list_all: Annotated[bool, typer.Option("--all", help="List every point.")] = False,
    timing: Annotated[bool, typer.Option(help="Solve trials for a few seconds, to estimate the time.")] = True,
) -> None:
    """Validate a grid and preview it, without running it.

    Shows the points, the preset's departures from the paper, the channel files, the link budget, the settings that
    bounds prove hopeless, and a measured estimate of the running time. Writes nothing.

    Example:
      irsexp check grid.toml --set bs_antennas=8
    """
    from irsexp.analysis.text import printable
    from irsexp.errors import InputError
    from irsexp.grid import load_grid, parse_overrides
    from irsexp.preview import sections
    from irsexp.preview.timing import time_solver
    from irsexp_tasks.shipped_code import UserCodeError

    loaded = load_grid(grid, parse_overrides(settings, trials))
    _show(sections.overview(loaded))
    _show(sections.points(loaded, list_all))
    for section in (sections.presets, sections.channel_files, sections.budgets, sections.feasibility):
        try:
            _show(section(loaded))
        except (UserCodeError, ValueError) as error:
            if not loaded.attachments.own_channels:
                raise
            raise InputError(f"{loaded.path}: channels: a draw failed: {printable(str(error))}") from None
    if not timing:
        return
    timings = [time_solver(loaded, solver) for solver in dict.fromkeys(point.method.solver for point in loaded.points)]
    _show(sections.time_estimate(loaded, timings))
    for result in timings:
        if result.failure:
            print(f"warning: a trial of {result.solver} failed: {printable(result.failure)}", file=sys.stderr)


def _show(lines: list[str]) -> None:
    if lines:
        print(*lines, "", sep="\n", flush=True)
