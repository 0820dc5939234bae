"""The distribution of a metric over the trials, or of the entries of a list, with a curve for each point."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from irsexp.analysis.caveats import left_out_warnings
from irsexp.analysis.quantity import IS_SOLVED, Quantity, blocks_of, has_solver, windows
from irsexp.analysis.summary import summarize
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, frames, numbers_of, say_if_empty, set_limits, spaced_markers
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import lettered
from irsexp.figures.view import View, arrange
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_tasks.columns import LIST_OF, SECONDS, Reals
from irsexp_tasks.point import Point

_STEPS = 1000
_WIDEST_LINEAR_RATIO = 1000


def draw_cdf(view: View, request: PlotRequest) -> Drawing:
    """The trials are read twice, for their range and for their counts, so that they never have to fit in memory."""
    quantity = request.list_quantity(view) or request.quantity(view)
    is_list = quantity.metric.kind == "list"
    if quantity.is_share:
        raise InputError(f"{quantity.metric.name} is true or false, so it has no distribution. Draw --kind mean.")
    if view.plot.outage and quantity.unsolved_value is None:
        raise InputError(
            f"--outage counts an unsolved trial as 0, which would be wrong for {quantity.metric.name}. "
            "Leave out --outage."
        )
    arrangement = arrange(view, with_x=False)
    view = view.narrowed([point for panel in arrangement.panels for curve in panel.curves for point in curve.points])
    x, is_log = _steps(view, quantity)

    def read(run: StoredRun, points: list[Point]) -> dict[str, pl.DataFrame]:
        counts: dict[str, Reals] = {}
        for point_id, values in _values(run, points, quantity):
            below = np.searchsorted(np.sort(values), [*x, np.inf], side="right")
            counts[point_id] = counts.get(point_id, 0.0) + below.astype(np.float64)
        return {key: pl.DataFrame({"x": x, "share": each[:-1] / each[-1]}) for key, each in counts.items() if each[-1]}

    shares = view.gathered(read)
    counted = Quantity(SECONDS) if is_list else quantity
    summaries = {run: summarize(run, counted, points).frame for run, points in view.by_run.items()}
    solved: dict[Point, int] = view.gathered(
        lambda run, _: dict(summaries[run].select("point_id", "solved" if is_list else "counted").iter_rows())
    )
    figure, made = frames(view, arrangement.panels, "Cumulative probability")
    for panel, axes, *_ in made:
        curves = [curve for curve in panel.curves if curve.points[0] in shares]
        for index, curve in enumerate(curves):
            share = shares[curve.points[0]]["share"].to_numpy()
            axes.plot(x, share, **curve.line(), markevery=spaced_markers(index, len(curves)))
        is_empty = not any(solved[curve.points[0]] for curve in curves)
        say_if_empty(axes, "No value to draw" if any(solved.values()) else "No solved trial", is_empty)
        axes.set_xlabel(lettered(f"{quantity.label} ({quantity.unit})" if quantity.unit else quantity.label))
        axes.set(xscale="log" if is_log else "linear", xlim=(x[0], x[-1]))
        if view.plot.y_scale == "log" and curves:
            axes.set_yscale("log", nonpositive="mask")
        elif view.plot.y_scale != "log":
            axes.set_ylim(-0.03, 1.03)
    set_limits(made, view.plot)

    basis = "solved trials." if any(map(has_solver, view.by_run)) else "the trials that ended ok."
    notes = list(arrangement.notes)
    if quantity.unsolved_value is not None:
        basis = f"all trials. Unsolved trials count as {quantity.unsolved_text}, so a curve starts at their share."
    elif unsolved := sum(int((each["trials"] - each["solved"]).sum()) for each in summaries.values()):
        notes.append(f"it leaves out the trials that are not ok, which are {unsolved:,}.")
    warnings = [warning for summary in summaries.values() for warning in left_out_warnings(summary, quantity)]
    if is_list:
        warnings, basis = _left_out_entry_warnings(view, quantity), f"{basis} Each entry of each list counts once."
    numbers, panels = numbers_of(view, arrangement.panels, shares), [frame.axes for frame in made]
    caption = f"Distribution of the {quantity.name} over {basis}"
    return Drawing(figure, caption, notes, [*warnings, *view.change_warnings()], numbers, panels)


def _values(run: StoredRun, points: list[Point], quantity: Quantity) -> Iterator[tuple[str, Reals]]:
    """Yield the values that count, some trials of one point at a time."""
    if quantity.metric.kind == "list":
        blocks = _entries(run, points, quantity)
    else:
        read = blocks_of(run, [point.point_id for point in points], quantity.columns)
        blocks = ((point_id, quantity.with_outage(block)) for point_id, block in read)
    for point_id, values in blocks:
        quantity.check_sign(values := values[np.isfinite(values)])
        with np.errstate(divide="ignore"):
            yield point_id, 10 * np.log10(values) + quantity.db_offset if quantity.db else values


def _entries(run: StoredRun, points: list[Point], quantity: Quantity) -> Iterator[tuple[str, Reals]]:
    name, extents = quantity.metric.name, run.extents()
    for indices, trials in windows([extents.get(point.point_id, 0) for point in points]):
        rows = run.scan_window([points[index].point_id for index in indices], trials).filter(IS_SOLVED)
        rows = rows.select("point_id", entry=name)
        for _ in range(quantity.metric.type.count(LIST_OF)):
            rows = rows.filter(pl.col("entry").list.len() > 0).explode("entry")
        for (point_id,), entries in rows.collect(engine="streaming").group_by("point_id"):
            yield point_id, entries["entry"].cast(pl.Float64).to_numpy()


def _left_out_entry_warnings(view: View, quantity: Quantity) -> list[str]:
    blocks = (entries for run, points in view.by_run.items() for _, entries in _entries(run, points, quantity))
    count, name = sum(int((~np.isfinite(entries)).sum()) for entries in blocks), printable(quantity.metric.name)
    return [f"Entries of {name} that are NaN or infinite are left out: {count:,}."] if count else []


def _steps(view: View, quantity: Quantity) -> tuple[Reals, bool]:
    """Return the places on the x axis at which the curves are worked out, and whether that axis is logarithmic."""
    plot, ends = view.plot, list[float]()
    for run, points in view.by_run.items():
        for _, values in _values(run, points, quantity):
            if (shown := values[values > (0 if plot.x_scale == "log" else -np.inf)]).size:
                ends += [shown.min(), shown.max()]
    least, most = min(ends, default=float(plot.x_scale == "log")), max(ends, default=float(plot.x_scale == "log"))
    is_wide = most > _WIDEST_LINEAR_RATIO * least > 0 and not quantity.db and quantity.unsolved_value is None
    least = least - 0.03 * abs(least) if plot.x_min is None else plot.x_min
    most = (most + 0.03 * abs(most) or 1.0) if plot.x_max is None else plot.x_max
    if least >= most:
        raise InputError("plot.x_min or plot.x_max leaves every trial outside the figure. Widen the range.")
    is_log = plot.x_scale == "log" if plot.x_scale else is_wide and least > 0
    return (np.geomspace if is_log else np.linspace)(least, most, _STEPS), bool(is_log)
