"""The mean of a result after each iteration, with a curve for each point."""

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator

from irsexp.analysis.quantity import Quantity
from irsexp.analysis.summary import MEAN
from irsexp.analysis.traces import iterations_to_settle, left_out_traces, mean_traces, traced_trials
from irsexp.errors import InputError
from irsexp.figures.canvas import (
    Drawing,
    add_band,
    frames,
    interval_words,
    numbers_of,
    say_if_empty,
    set_limits,
    spaced_markers,
)
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import y_title
from irsexp.figures.view import View, arrange
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import Metric, Reals
from irsexp_tasks.point import Point

_MOST_MARKED = 15  # up to this many iterations, each has a marker


def draw_convergence(view: View, request: PlotRequest) -> Drawing:
    """Draw a list that has one entry for each iteration."""
    quantity = request.list_quantity(view) or request.quantity(view)
    if not _is_trace(quantity.metric):
        lists = [name for name, metric in next(iter(view.by_run)).metrics.items() if metric.own and _is_trace(metric)]
        remedy = (
            f"Choose --metric {' or '.join(lists)}" if lists else "Let your function return such a list as a result"
        )
        raise InputError(
            "A convergence figure shows what a solver optimises, or a list with an entry for each iteration. "
            f"Not every point has that for {quantity.name}. {remedy}, or choose fewer points with --where."
        )
    return draw_traces(view, quantity, quantity.label, pl.col(quantity.metric.name))


def _is_trace(metric: Metric) -> bool:
    """The other lists that are built in have an entry for each user."""
    return metric.kind == "list" and (metric.own or "trace" in metric.name)


def draw_traces(view: View, quantity: Quantity, label: str, column: pl.Expr) -> Drawing:
    def read(run: StoredRun, _: list[Point]) -> dict[str, pl.DataFrame]:
        traces = mean_traces(run, column)
        quantity.check_sign(traces["mean"].to_numpy())
        if quantity.db:
            in_db = {name: pl.when(pl.col(name) > 0).then(10 * pl.col(name).log10()) for name in MEAN}
            traces = traces.with_columns(**{name: each + quantity.db_offset for name, each in in_db.items()})
        return {key: rows.select(x="iteration").hstack(rows[MEAN]) for (key,), rows in traces.group_by("point_id")}

    arrangement, traces, plot = arrange(view, with_x=False), view.gathered(read), view.plot
    unit = f"{quantity.unit} of the mean" if quantity.db else quantity.unit
    floor = -np.inf if quantity.db or any((trace["mean"] < 0).any() for trace in traces.values()) else 0.0
    figure, made = frames(view, arrangement.panels, y_title(label, unit))
    for panel, axes, *_ in made:
        curves = [(curve, traces[key][MEAN].to_numpy()) for curve in panel.curves if (key := curve.points[0]) in traces]
        last = _last_iteration([trace[:, 0] for _, trace in curves], plot.x_max)
        for index, (curve, trace) in enumerate(curves):
            mean, low, high = np.maximum(trace[np.minimum(np.arange(last + 1), len(trace) - 1)], floor).T
            if plot.bands:
                add_band(axes, np.arange(last + 1), low, high, curve.look, len(curves))
            axes.plot(mean, **curve.line(), markevery=spaced_markers(index, len(curves)) if last > _MOST_MARKED else 1)
        say_if_empty(axes, "No solved trial with a trace", not curves)
        axes.set_xlabel("Iteration")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.set(
            **{name: "log" for name, scale in (("xscale", plot.x_scale), ("yscale", plot.y_scale)) if scale == "log"}
        )
    set_limits(made, plot)
    caption = (
        f"Mean {quantity.name} of the solved trials (among the first {min(map(traced_trials, view.by_run))}) after "
        f"each iteration{interval_words(plot)} A trial that has ended keeps its value."
    )
    bare = len(view.points) - len(traces)
    notes = [f"no curve for {bare} of the points, which have no solved trial with a trace."] if bare else []
    numbers, panels = numbers_of(view, arrangement.panels, traces), [frame.axes for frame in made]
    left_out = sum(left_out_traces(run, column, points) for run, points in view.by_run.items())
    warnings = [f"Trials with a step that is NaN, infinite or missing are left out: {left_out:,}."] if left_out else []
    return Drawing(figure, caption, [*arrangement.notes, *notes], [*warnings, *view.change_warnings()], numbers, panels)


def _last_iteration(means: list[Reals], wanted: float | None) -> int:
    """End the axis a little after every mean has settled; a few slow trials would otherwise squeeze the rest."""
    settled = max((iterations_to_settle(mean.tolist(), within=0.001) for mean in means), default=0)
    end = settled + settled // 4 + 2 if wanted is None else int(wanted)
    return max(min(end, max(map(len, means), default=1) - 1), 1)
