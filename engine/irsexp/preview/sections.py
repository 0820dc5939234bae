"""The parts of what `irsexp check` prints, each as lines of text."""

from collections.abc import Sequence

from irsexp.analysis.keys import distinct_values, value_text
from irsexp.analysis.text import Table, duration_text, printable, terminal_lines
from irsexp.grid import Grid
from irsexp.notes import counted
from irsexp.preview.link_budget import link_budget
from irsexp.preview.screening import HopelessPoint, screen
from irsexp.preview.timing import Timing
from irsexp.running.advice import departure_lines
from irsexp.running.ray_session import usable_cores
from irsexp_tasks.point import Point

_MAX_LISTED_POINTS = 24
_MAX_LISTED_VALUES = 8
_MAX_HOPELESS_POINTS = 8


def overview(grid: Grid) -> list[str]:
    most = "up to " if grid.precision else ""
    lines = [
        f"{grid.name}: {counted(len(grid.points), 'point')} x {most}{counted(grid.trials, 'trial')} "
        f"= {most}{counted(len(grid.points) * grid.trials, 'trial')}, seed {grid.seed}",
        *filter(None, [printable(grid.description)]),
        *(f"  {key}: {_listed(distinct_values(grid.points, key))}" for key in dict.fromkeys([*grid.swept, "solver"])),
    ]
    if grid.precision:
        lines.append(
            f"A point ends once its mean is known to {grid.precision.ci_half_width_bps_hz:g} bps/Hz, "
            f"after at least {counted(grid.precision.min_trials, 'trial')}."
        )
    return lines


def points(grid: Grid, list_all: bool) -> list[str]:
    listed = grid.points if list_all else grid.points[:_MAX_LISTED_POINTS]
    rows = [[point.point_id, *(value_text(point.parameters[key]) for key in grid.swept)] for point in listed]
    lines = _table("Points", ["point_id", *grid.swept], rows, len(grid.swept) + 1)
    if len(listed) < len(grid.points):
        lines.append(f"  and {len(grid.points) - len(listed):,} more; --all lists them")
    return lines


def presets(grid: Grid) -> list[str]:
    if grid.attachments.own_channels:
        return ["The channels are your own; keys that the grid and its files leave out take the preset's values."]
    return departure_lines(grid.points)


def channel_files(grid: Grid) -> list[str]:
    lines = grid.attachments.describe()
    if grid.unused_keys:
        lines.append(f"These keys have no effect on channels from files: {', '.join(grid.unused_keys)}")
    return ["Your channels and code", *(f"  {printable(line)}" for line in lines)] if lines else []


def budgets(grid: Grid) -> list[str]:
    """Show the first point's budget, and the last point's too if its network differs."""
    first, last = grid.points[0], grid.points[-1]
    keys = [key for key in grid.swept if key in type(first.scenario).model_fields]
    lines = []
    for point in [first] if first.scenario == last.scenario else [first, last]:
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
        title = f"Link budget{' at ' * bool(keys)}{_settings(point, keys)} (medians, with all power on one antenna)"
        lines += [*_table(title, ["link", "gain\ndB", "received\ndBm", "margin\ndB", "over"], rows, 1), ""]
    return lines[:-1]


def feasibility(grid: Grid) -> list[str]:
    screening = screen(grid)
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


def time_estimate(grid: Grid, timings: Sequence[Timing]) -> list[str]:
    total_s = sum(timing.seconds_a_trial * timing.points * grid.trials for timing in timings)
    workers = min(usable_cores(), len(grid.points) * grid.trials)
    about = "about" if all(timing.timed_trials for timing in timings) else "more than"
    lines = [
        f"Time estimate{' for the most trials' * bool(grid.precision)}: {about} {duration_text(total_s / workers)} "
        f"on {counted(workers, 'core')} ({duration_text(total_s)} on one), and some seconds to start."
    ]
    for timing in timings:
        each = duration_text(timing.seconds_a_trial)
        measured = f"{each} a trial, from {counted(timing.timed_trials, 'trial')}"
        lines.append(f"  {timing.solver}: {measured if timing.timed_trials else f'no trial ended within {each}'}")
    return lines


def _table(title: str, headers: list[str], rows: list[list[str]], key_count: int) -> list[str]:
    return [title, *(f"  {line}" for line in terminal_lines(Table(title, headers, rows, key_count)))]


def _settings(point: Point, keys: Sequence[str]) -> str:
    return ", ".join(f"{key}={value_text(point.parameters[key])}" for key in keys)


def _listed(values: Sequence[object]) -> str:
    texts = [value_text(value) for value in values]
    if len(texts) <= _MAX_LISTED_VALUES:
        return ", ".join(texts)
    return f"{', '.join(texts[:3])}, ..., {texts[-1]} ({len(texts):,} values)"
