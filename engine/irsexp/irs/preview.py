"""What `irsexp check` says of a grid's networks, each part as lines of text."""

import math
from collections.abc import Sequence

from irs_core.channels.scenario import Scenario
from irsexp.grid import Grid
from irsexp.irs.advice import departure_lines
from irsexp.irs.link_budget import LinkLevel, link_budget
from irsexp.irs.network import hardware_lines, link_lines, node_lines
from irsexp.irs.screening import HopelessPoint, screen
from irsexp.notes import counted
from irsexp.text import MISSING, table_lines, value_text
from irsexp_tasks.declared_keys import keys_of
from irsexp_tasks.irs.task import IrsTask
from irsexp_tasks.point import Point

_MAX_HOPELESS_POINTS = 8


def presets(grid: Grid) -> list[str]:
    if grid.task.attachments.own_channels:
        return ["The channels are your own; keys that the grid and its files leave out take the preset's values."]
    return departure_lines(grid.task, grid.points)


def networks(grid: Grid) -> list[str]:
    """Describe the first point's network and its link budget, and the last point's too if it differs."""
    first, last = grid.points[0], grid.points[-1]
    keys = [key for key in keys_of("scenario", Scenario) if first.parameters.get(key) != last.parameters.get(key)]
    lines: list[str] = []
    shown: list[str] = []
    for point in [first, last] if keys else [first]:
        place = f" at {_settings(point, keys)}" if keys else ""
        scenario, own_channels = grid.task.settings("scenario", point.parameters), grid.task.attachments.own_channels
        facts = [*([] if own_channels else node_lines(scenario)), *hardware_lines(scenario)]
        links = [] if own_channels else link_lines(scenario)
        if changed := [f"  {fact}" for fact in facts if fact not in shown]:
            lines += [f"Network{place}{', where it differs' if shown else ''}", *changed, ""]
        if any(line not in shown for line in links):
            lines += [*links, ""]
        shown = [*facts, *links]
        lines += [*_budget_lines(grid, point, place), ""]
    return lines[:-1]


def _budget_lines(grid: Grid, point: Point, place: str) -> list[str]:
    def row(level: LinkLevel) -> list[str]:
        if level.gain_db == -math.inf:
            return [level.link, "absent", MISSING, MISSING, MISSING]
        return [
            level.link,
            f"{level.gain_db:.1f}",
            f"{level.received_dbm:.1f}",
            f"{level.margin_db:+.1f}",
            level.reference,
        ]

    title = f"Link budget{place} (medians, with all power on one antenna)"
    headers = ["link", "gain\ndB", "received\ndBm", "margin\ndB", "over"]
    return table_lines(title, headers, [row(level) for level in link_budget(grid, point)], 1)


def feasibility(grid: Grid) -> list[str]:
    if not isinstance(grid.task, IrsTask):
        return []
    screening = screen(grid, grid.task)
    tried = counted(screening.points_screened, "point")
    if screening.points_screened < len(grid.points):
        tried = f"a sample of {tried}"
    if not screening.hopeless:
        return [f"A quick test of {tried} found no point at which most trials are impossible to solve."]
    lines = [
        f"At {len(screening.hopeless):,} of {tried}, most trials are infeasible: no design can meet the constraints."
    ]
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
    return ", ".join(f"{key}={value_text(point.parameters.get(key))}" for key in keys)


SECTIONS = (presets, networks, feasibility)
