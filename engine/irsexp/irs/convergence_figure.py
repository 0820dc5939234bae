"""The mean objective after each iteration, with a curve for each point."""

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator

from irsexp.analysis.quantity import Quantity
from irsexp.analysis.statistics import LEVEL
from irsexp.analysis.summary import MEAN
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, add_band, frames, numbers_of, say_if_empty, set_limits, spaced_markers
from irsexp.figures.request import PlotRequest
from irsexp.figures.view import View, arrange
from irsexp.irs.convergence import iterations_to_settle, mean_traces, traced_trials
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import Reals
from irsexp_tasks.point import Point


def has_traces(view: View, quantity: Quantity) -> bool:
    """Say whether every point optimises the quantity. A solver records the convergence of nothing else."""
    return quantity.below is None and all(
        {records[point.point_id].objective for records in [run.manifest.records()] for point in points}
        == {quantity.metric.name}
        for run, points in view.by_run.items()
    )


def draw_convergence(view: View, request: PlotRequest) -> Drawing:
    quantity = request.quantity(view)
    if not has_traces(view, quantity):
        raise InputError(
            f"A convergence figure shows what a solver optimises, and not every point optimises {quantity.name}. "
            "Choose another --kind, another --metric, or fewer points with --where."
        )

    def read(run: StoredRun, _: list[Point]) -> dict[str, pl.DataFrame]:
        traces = mean_traces(run)
        if quantity.db:
            in_db = {name: pl.when(pl.col(name) > 0).then(10 * pl.col(name).log10()) for name in MEAN}
            traces = traces.with_columns(**{name: each + quantity.db_offset for name, each in in_db.items()})
        return {key: rows.select(x="iteration").hstack(rows[MEAN]) for (key,), rows in traces.group_by("point_id")}

    arrangement, traces, plot = arrange(view, with_x=False), view.gathered(read), view.plot
    estimated = any(point.parameters["csi_error"] for point in view.points)  # a solver sees only the estimate
    name = f"Designed {quantity.name}" if estimated else quantity.label
    figure, made = frames(arrangement.panels, plot, f"{name} ({quantity.unit}{' of the mean' if quantity.db else ''})")
    for panel, axes, *_ in made:
        curves = [(curve, traces[key][MEAN].to_numpy()) for curve in panel.curves if (key := curve.points[0]) in traces]
        last = _last_iteration([trace[:, 0] for _, trace in curves], plot.x_max)
        for index, (curve, trace) in enumerate(curves):
            held = trace[np.minimum(np.arange(last + 1), len(trace) - 1)]
            mean, low, high = np.maximum(held, -np.inf if quantity.db else 0).T
            add_band(axes, np.arange(last + 1), low, high, curve.look, len(curves))
            axes.plot(mean, **curve.look.line(), markevery=spaced_markers(index, len(curves)))
        say_if_empty(axes, "No solved trial with a trace", not curves)
        axes.set_xlabel("Iteration")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.set(
            **{name: "log" for name, scale in (("xscale", plot.x_scale), ("yscale", plot.y_scale)) if scale == "log"}
        )
    set_limits(made, plot)
    caption = (
        f"Mean {quantity.name} of the solved trials (among the first {min(map(traced_trials, view.by_run))}) after "
        f"each iteration, with {LEVEL} confidence intervals. A trial that has ended keeps its value."
    )
    if any(point.parameters["solver"] == "joint" for point in view.points):
        caption += " The joint solver's first steps may break constraints, so the start of its curve can look too good."
    if any(point.parameters["phase_bits"] and point.parameters["phases"] == "optimized" for point in view.points):
        caption += " With discrete phases, a curve gets worse at the step where the phases are rounded."
    bare = len(view.points) - len(traces)
    notes = [f"no curve for {bare} of the points, which have no solved trial with a trace."] if bare else []
    numbers, panels = numbers_of(view, arrangement.panels, traces), [frame.axes for frame in made]
    return Drawing(figure, caption, [*arrangement.notes, *notes], view.change_warnings(), numbers, panels)


def _last_iteration(means: list[Reals], wanted: float | None) -> int:
    """End the axis a little after every mean has settled; a few slow trials would otherwise squeeze the rest."""
    settled = max((iterations_to_settle(mean.tolist(), within=0.001) for mean in means), default=0)
    end = settled + settled // 4 + 2 if wanted is None else int(wanted)
    return max(min(end, max(map(len, means), default=1) - 1), 1)
