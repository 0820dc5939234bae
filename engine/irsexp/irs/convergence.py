"""Which column holds the convergence of a solver's objective, and what must be said beside it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from irs_core.model.objectives import MAX_MIN
from irsexp.analysis.quantity import Quantity
from irsexp.store.reading import StoredRun

if TYPE_CHECKING:
    from irsexp.figures.canvas import Drawing
    from irsexp.figures.request import PlotRequest
    from irsexp.figures.view import View

_RATE_TRACE = "trace_bps_hz"


def objective_trace(run: StoredRun) -> pl.Expr:
    """Return the trace of each point's own objective."""
    max_min = [record.point_id for record in run.manifest.points if record.objective == MAX_MIN.column]
    return pl.when(pl.col("point_id").is_in(max_min)).then(_RATE_TRACE).otherwise("objective_trace")


def is_optimised(view: "View", quantity: Quantity) -> bool:
    """Say whether every point optimises the quantity."""
    return quantity.below is None and all(
        {records[point.point_id].objective for records in [run.manifest.records()] for point in points}
        == {quantity.metric.name}
        for run, points in view.by_run.items()
    )


def draw_solver_convergence(view: "View", request: "PlotRequest") -> "Drawing":
    from irsexp.figures.convergence import draw_convergence, draw_traces

    if request.list_quantity(view):
        return draw_convergence(view, request)
    quantity = request.quantity(view)
    is_rate = quantity.metric.name == MAX_MIN.column and quantity.below is None  # a solver may trace it in any case
    if not (is_rate or is_optimised(view, quantity)):
        return draw_convergence(view, request)
    estimated = any(point.parameters["csi_error"] for point in view.points)  # a solver sees only the estimate
    label = f"Designed {quantity.name}" if estimated else quantity.label
    drawing = draw_traces(view, quantity, label, pl.col(_RATE_TRACE if is_rate else "objective_trace"))
    caption = drawing.caption
    if any(point.parameters["solver"] in ("joint", "general") for point in view.points):
        caption += " The solver's first steps may break constraints, so the start of its curve can look too good."
    if any(point.parameters["phase_bits"] and point.parameters["phases"] == "optimized" for point in view.points):
        caption += " With discrete phases, a curve gets worse at the step where the phases are rounded."
    return replace(drawing, caption=caption)
