"""The parts of what `irsexp check` prints, each as lines of text."""

from collections.abc import Sequence

from irsexp.analysis.keys import distinct_values
from irsexp.grid import Grid
from irsexp.notes import counted
from irsexp.preview.timing import Timing
from irsexp.running.options import usable_cores
from irsexp.text import duration_text, printable, table_lines, value_text
from irsexp_tasks.catalog import FUNCTION_KEYS

_MAX_LISTED_POINTS = 24
_MAX_LISTED_VALUES = 8


def overview(grid: Grid) -> list[str]:
    most = "up to " if grid.precision else ""
    lines = [
        f"{grid.name}: {counted(len(grid.points), 'point')} x {most}{counted(grid.trials, 'trial')} "
        f"= {most}{counted(len(grid.points) * grid.trials, 'trial')}, seed {grid.seed}",
        *filter(None, [printable(grid.description)]),
        *(
            f"  {key}: {_listed(distinct_values(grid.points, key))}"
            for key in dict.fromkeys([*grid.swept, *(key for key in FUNCTION_KEYS if key in grid.task.keys)])
        ),
    ]
    if target := grid.precision:
        unit = " dB" if target.db else " bps/Hz" if target.ci_half_width_bps_hz else ""
        width = f"{100 * target.ci_relative:g} %" if target.ci_relative else f"{target.half_width:g}{unit}"
        lines.append(
            f"A point ends once its mean is known to {width}, after at least {counted(target.min_trials, 'trial')}."
        )
    return lines


def points(grid: Grid, list_all: bool) -> list[str]:
    listed = grid.points if list_all else grid.points[:_MAX_LISTED_POINTS]
    rows = [[point.point_id, *(value_text(point.parameters[key]) for key in grid.swept)] for point in listed]
    lines = table_lines("Points", ["point_id", *grid.swept], rows, len(grid.swept) + 1)
    if len(listed) < len(grid.points):
        lines.append(f"  and {len(grid.points) - len(listed):,} more; --all lists them")
    return lines


def channel_files(grid: Grid) -> list[str]:
    lines = grid.task.attachments.describe()
    return ["Your channels and code", *(f"  {printable(line)}" for line in lines)] if lines else []


def time_estimate(grid: Grid, timings: Sequence[Timing]) -> list[str]:
    total_s = sum(timing.seconds_a_trial * timing.points * grid.trials for timing in timings)
    workers = min(usable_cores(), len(grid.points) * grid.trials)
    about = "about" if all(timing.timed_trials for timing in timings) else "more than"
    lines = [
        f"Time estimate{' for the most trials' if grid.precision else ''}: {about} {duration_text(total_s / workers)} "
        f"on {counted(workers, 'core')} ({duration_text(total_s)} on one), and some seconds to start."
    ]
    for timing in timings:
        each = duration_text(timing.seconds_a_trial)
        measured = f"{each} a trial, from {counted(timing.timed_trials, 'trial')}"
        lines.append(f"  {timing.kind}: {measured if timing.timed_trials else f'no trial ended within {each}'}")
    return lines


def _listed(values: Sequence[object]) -> str:
    texts = [f'"{value}"' if isinstance(value, str) and "," in value else value_text(value) for value in values]
    if len(texts) <= _MAX_LISTED_VALUES:
        return ", ".join(texts)
    return f"{', '.join(texts[:3])}, ..., {texts[-1]} ({len(texts):,} values)"
