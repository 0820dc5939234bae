"""What `irsexp check` says of a grid's networks, each part as lines of text."""

from collections.abc import Sequence

from irs_core.channels.scenario import Scenario
from irsexp.grid import Grid
from irsexp.irs.advice import departure_lines
from irsexp.irs.link_budget import link_budget
from irsexp.irs.screening import HopelessPoint, screen
from irsexp.notes import counted
from irsexp.text import table_lines, value_text
from irsexp_tasks.declared_keys import keys_of
from irsexp_tasks.irs.task import IrsTask
from irsexp_tasks.point import Point

_MAX_HOPELESS_POINTS = 8


def presets(grid: Grid) -> list[str]:
    if grid.task.attachments.own_channels:
        return ["The channels are your own; keys that the grid and its files leave out take the preset's values."]
    return departure_lines(grid.task, grid.points)


def budgets(grid: Grid) -> list[str]:
    """Show the first point's budget, and the last point's too if its network differs."""
    first, last = grid.points[0], grid.points[-1]
    keys = [key for key in grid.swept if key in keys_of("scenario", Scenario)]
    lines = []
    for point in [first] if _settings(first, keys) == _settings(last, keys) else [first, last]:
        rows = [
            [
                level.link,
                f"{level.gain_db:.1f}",
                f"{level.received_dbm:.1f}",
                f"{level.margin_db:+.1f}",
                level.reference,
            ]
            for level in link_budget(grid, point)
        ]
        title = f"Link budget{' at ' if keys else ''}{_settings(point, keys)} (medians, with all power on one antenna)"
        lines += [*table_lines(title, ["link", "gain\ndB", "received\ndBm", "margin\ndB", "over"], rows, 1), ""]
    return lines[:-1]


def feasibility(grid: Grid) -> list[str]:
    if not isinstance(grid.task, IrsTask):
        return []
    screening = screen(grid, grid.task)
    tried = counted(screening.points_screened, "point")
    if screening.points_screened < len(grid.points):
        tried = f"a sample of {tried}"
    if not screening.hopeless:
        return [f"Bounds on the first draws of {tried} rule none of them out."]
    lines = [f"Hopeless: at {len(screening.hopeless):,} of {tried}, bounds prove most draws infeasible."]
    keys = [key for key in grid.swept if key != "solver"]
    distinct = {_settings(verdict.point, keys): verdict for verdict in screening.hopeless}
    lines += [_hopeless_line(name, verdict) for name, verdict in list(distinct.items())[:_MAX_HOPELESS_POINTS]]
    if len(distinct) > _MAX_HOPELESS_POINTS:
        lines.append("  and others")
    return lines


def _hopeless_line(name: str, verdict: HopelessPoint) -> str:
    return (
        f"  {name or 'the only setting'}: {verdict.infeasible} of {verdict.draws} draws; in the first, {verdict.proof}"
    )


def _settings(point: Point, keys: Sequence[str]) -> str:
    return ", ".join(f"{key}={value_text(point.parameters[key])}" for key in keys)


SECTIONS = (presets, budgets, feasibility)
