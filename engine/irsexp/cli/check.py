"""`irsexp check`"""

from typing import Annotated

import typer

from irsexp.cli._options import GridArgument, SetOption, TrialsOption


def command(
    grid: GridArgument,
    trials: TrialsOption = None,
    settings: SetOption = None,
    list_all: Annotated[bool, typer.Option("--all", help="List every point, even in a large grid.")] = False,
    timing: Annotated[bool, typer.Option(help="Solve trials for a few seconds, to estimate the time.")] = True,
) -> None:
    """Check a grid for mistakes, and describe what it would run.

    It shows the points, the network or the channel files, and the strength of each path. It names the keys that have
    no effect, and the points at which most trials cannot be solved. It also estimates the running time, and it stores
    no trial.

    Example:
      irsexp check grid.toml --set bs_antennas=8
    """
    from irsexp import checking
    from irsexp.checking import time_trials
    from irsexp.grid import load_grid, parse_overrides
    from irsexp.notes import warn
    from irsexp.presenter import presenter_of
    from irsexp.text import printable

    loaded = load_grid(grid, parse_overrides(settings, trials))
    for warning in loaded.warnings:
        warn(warning)
    _show(checking.overview(loaded))
    _show(checking.points(loaded, list_all))
    _show(checking.channel_files(loaded))
    for section in presenter_of(loaded.task).check_sections(loaded):
        _show(section)
    if not timing:
        return
    timings = [time_trials(loaded, kind) for kind in dict.fromkeys(map(loaded.task.kind, loaded.points))]
    _show(checking.time_estimate(loaded, timings))
    for warning in dict.fromkeys(warning for result in timings for warning in result.warnings):
        warn(warning)
    for result in timings:
        if result.failure:
            warn(f"a trial of {result.kind} failed: {printable(result.failure)}")


def _show(lines: list[str]) -> None:
    if lines:
        print(*lines, "", sep="\n", flush=True)
