"""What to tell the user beside the numbers of a network."""

from collections.abc import Sequence

from irs_core.channels.departures import departures
from irs_core.channels.scenario import PRESETS
from irs_core.model.objectives import MAX_MIN
from irs_core.solvers.registry import SOLVERS
from irsexp.analysis.failures import failure_causes
from irsexp.analysis.keys import distinct_values
from irsexp.analysis.tables import Results
from irsexp.notes import counted
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_base.trial import Status
from irsexp_tasks.irs.task import IRS
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task

_MOST_CAUSES = _MOST_DEPARTURES = 3
_WIDE_GAP_PERCENT = 35  # above the gaps of `alternating` on the paper's default network


def departure_lines(task: Task, points: Sequence[Point]) -> list[str]:
    if "preset" not in task.keys or task.attachments.own_channels:
        return []
    lines = []
    for preset in distinct_values(points, "preset"):
        changes = departures(preset, [point.parameters for point in points])
        if changes:
            lines.append(f"Preset {preset}: {PRESETS[preset].summary}. It departs from the paper in:")
        else:
            lines.append(f"Preset {preset} gives the keys that the grid leaves out: {PRESETS[preset].summary}.")
        lines += [f"  {change}" for change in changes]
    return lines


def preset_lines(task: Task, points: Sequence[Point]) -> list[str]:
    """Name the departures in a sentence. `irsexp check` gives their reasons."""
    values = [line.strip().partition(", not ")[0] for line in departure_lines(task, points) if line.startswith(" ")]
    shown = ", ".join(list(dict.fromkeys(values))[:_MOST_DEPARTURES]) + (
        ", ..." if len(values) > _MOST_DEPARTURES else ""
    )
    return [f"The preset has {shown}, which is not what the paper says. `irsexp check` says why."] if values else []


def solver_lines(run: StoredRun, summaries: Sequence[Results]) -> list[str]:
    """Say where the solver, and not the network, may be the cause of a poor result."""
    if run.task != IRS:
        return []
    solvers, lines = distinct_values(run.points, "solver"), []
    rates = [results.frame for results in summaries if results.quantity.metric.name == MAX_MIN.column]
    widest = max((gap for frame in rates for gap in frame["gap_percent"].drop_nulls()), default=0.0)
    if solvers == ["alternating"] and widest > _WIDE_GAP_PERCENT:
        lines.append(
            f"Rates are up to {widest:.0f}% below their upper bound, so `alternating` may have missed better designs. "
            "Launch again with --set solver=joint to see what the network allows."
        )
    if not set(solvers) <= set(SOLVERS):
        causes = [cause for cause in failure_causes(run) if cause.status == Status.NO_FEASIBLE_POINT]
        lines += [
            f"{counted(cause.trials, 'trial')} ended like {cause.example_id}: {printable(cause.example_message)}"
            for cause in causes[:_MOST_CAUSES]
        ]
    return lines
