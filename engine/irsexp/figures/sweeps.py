"""A mean, a paired difference or a gain against a swept key, above the share of trials that it rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from irsexp.analysis import compare
from irsexp.analysis.caveats import left_out_warnings
from irsexp.analysis.compare import Pairing
from irsexp.analysis.keys import distinct_values, point_name, setting_name
from irsexp.analysis.quantity import Choice, Quantity, choose, has_solver
from irsexp.analysis.summary import MEAN, MEAN_WITH_OUTAGE, summarize
from irsexp.analysis.tables import GAIN_NAMES
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, Frame, add_band, frames, interval_words, numbers_of, say_if_empty, set_limits
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import y_title
from irsexp.figures.view import Arrangement, Curve, View, arrange, run_names
from irsexp.figures.x_axes import ResultAxis, XAxis
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import TIMES, Reals
from irsexp_tasks.point import Point

_MOST_MARKERS = 15
_WIDEST_LINEAR_RATIO = 30  # shares and times that differ by more get a logarithmic axis
_ARROW = {"arrowstyle": "<|-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 6}
_X_COLUMNS = dict(zip(MEAN, ("x", "x_ci_low", "x_ci_high"), strict=True))
_COUNTS = {"counted": "counted", "trials": "trials"}


@dataclass(frozen=True)
class Series:
    """What is drawn of each point, and what is said about it."""

    rows: Mapping[Point, pl.DataFrame]  # one row each: the estimate, its two limits, `counted` and `trials`
    label: str
    strip_label: str
    caption: str
    warnings: list[str]
    is_contrast: bool = False  # it is read against 0
    is_share: bool = False
    is_time: bool = False
    is_in_db: bool = False
    floor: float = -np.inf  # no value can be below it


def draw_mean(view: View, request: PlotRequest, strip_label: str = "Solved (%)") -> Drawing:
    quantity = request.quantity(view)
    series = mean_series(view, quantity, strip_label)
    drawing = _draw(view, series)
    leaves_out = not view.plot.outage and any(
        row["counted"].item() < row["trials"].item() for row in series.rows.values()
    )
    if leaves_out and quantity.is_share and quantity.unsolved_value is not None:
        remark = f"the share leaves out unsolved trials; --outage counts them as {quantity.unsolved_text}."
        return replace(drawing, notes=[*drawing.notes, remark])
    return drawing


def mean_series(view: View, quantity: Quantity, strip_label: str = "") -> Series:
    with_outage, warnings = _with_outage(view, quantity), []

    def read(run: StoredRun, points: list[Point]) -> dict[str, pl.DataFrame]:
        frame = summarize(run, quantity, points).frame
        warnings.extend(left_out_warnings(frame, quantity))
        columns = dict(zip(MEAN, MEAN_WITH_OUTAGE if with_outage else MEAN, strict=True))
        drawn = quantity.named(frame.select(**columns, **_COUNTS))
        return dict(zip(frame["point_id"], drawn.iter_slices(1), strict=True))

    rows, solves = view.gathered(read), any(map(has_solver, view.by_run))
    basis = "over solved trials" if solves else "over the trials that ended ok"
    basis = f"with unsolved trials counted as {quantity.unsolved_text}" if with_outage else basis
    name = quantity.label if quantity.is_share else f"{quantity.statistic.capitalize()} {quantity.name}"
    in_db = " It is the dB of the mean, and not the mean of dB." if quantity.db and not quantity.median else ""
    unit = f"{quantity.unit} of the mean" if in_db else quantity.unit
    label = name if quantity.median else quantity.label
    is_time = quantity.metric.name in TIMES
    return Series(
        rows,
        label=y_title(f"{label} with outage" if with_outage else label, unit),
        strip_label="Counted (%)" if warnings or not solves else strip_label,
        caption=f"{name} {basis}{interval_words(view.plot)}{in_db}",
        warnings=[*warnings, *view.change_warnings()],
        is_share=quantity.is_share and not quantity.db,
        is_time=is_time and not (quantity.db or quantity.is_share),
        is_in_db=quantity.db,
        floor=0.0 if (is_time or quantity.metric.unsolved_value == 0) and not quantity.db else -np.inf,
    )


def draw_comparison(view: View, quantity: Quantity, pairing: Pairing, gain: bool = False) -> Drawing:
    """Draw the paired difference from the baseline, or the per-cent gain over it. The view is of the first run."""
    with_outage = _with_outage(view, quantity)
    pairs = [pair for pair in pairing.pairs if pair.point in view.origins]
    if not pairs:
        raise InputError("--where leaves no point that has a baseline. Choose other values.")
    points, comparison = [pair.point for pair in pairs], compare.compare(replace(pairing, pairs=pairs), quantity)
    frame = comparison.frame
    if gain:
        name, unit = GAIN_NAMES[quantity.more_is_better].capitalize(), "%"
        columns, names = compare.GAIN_WITH_OUTAGE if with_outage else compare.GAIN, compare.GAIN
    else:
        name, unit = (
            "Difference",
            "dB between the means" if quantity.db and not quantity.median else "dB" if quantity.db else quantity.unit,
        )
        columns, names = compare.DIFFERENCE_WITH_OUTAGE if with_outage else compare.DIFFERENCE, compare.DIFFERENCE
    name = f"{f'Median {name.lower()}' if quantity.median else name} in {quantity.name}"
    basis = "over the trials that have a value on both sides"
    basis = f"with unsolved trials counted as {quantity.unsolved_text}" if with_outage else basis
    series = Series(
        dict(zip(points, frame.select(**dict(zip(names, columns)), **_COUNTS).iter_slices(1), strict=True)),  # noqa: B905
        label=y_title(f"{name} with outage" if with_outage else name, unit),
        strip_label="Both\nsolved (%)" if has_solver(pairing.run) else "Counted (%)",
        caption=f"{name}, paired trial by trial, {basis}{interval_words(view.plot)}",
        warnings=comparison.warnings(),
        is_contrast=True,
    )
    return replace(_draw(view.narrowed(points), series), title=_comparison_title(pairing))


def _comparison_title(pairing: Pairing) -> str:
    """Name the two sides by the keys that some grid set, and not by those that follow from these."""
    runs = [pairing.run, *([pairing.other] if pairing.other else [])]
    keys, points = {name: key for run in runs for name, key in run.keys.items()}, [pair.point for pair in pairing.pairs]
    given = {name for run in runs for name in (*run.manifest.given, *run.swept)}
    names = [name for name in pairing.baseline if name in given] or list(pairing.baseline)
    ours = point_name(points[0], [keys[name] for name in names if len(distinct_values(points, name)) == 1])
    theirs = ", ".join(setting_name(keys[name], pairing.baseline[name]) for name in names)
    if pairing.other and not theirs:
        ours, theirs = run_names(runs) if runs[0].folder != runs[1].folder else [runs[0].name] * 2
    elif names and keys[names[0]].words:  # a name of the user's own keeps its spelling
        ours = ours[:1].upper() + ours[1:]
    return f"{ours} against {theirs}" if ours else f"Baseline: {theirs}"


def _with_outage(view: View, quantity: Quantity) -> bool:
    if view.plot.outage and quantity.unsolved_value is None:
        raise InputError(
            f"--outage counts an unsolved trial as 0, which would be wrong for {quantity.metric.name}. "
            "Leave out --outage."
        )
    return bool(view.plot.outage)


def _draw(view: View, series: Series) -> Drawing:
    (arrangement, x_axis, x_series), plot = _with_x_axis(view), view.plot
    notes = list(arrangement.notes)
    values = {point: np.array(rows.row(0), np.float64) for point, rows in series.rows.items()}
    table = np.array(list(values.values()))
    is_short = bool((table[:, 3] < table[:, 4]).any())
    with_strip = (is_short if plot.solved_strip is None else plot.solved_strip) and not isinstance(view.into, Axes)
    if is_short and not with_strip:
        remedy = "`summary` counts them." if isinstance(view.into, Axes) else "Set solved_strip = true under [plot]."
        notes.append(f"some trials are unsolved or have no value, and the figure does not show that. {remedy}")
    is_wide = (series.is_share or series.is_time) and _spans_decades(table[:, :3])
    is_log = plot.y_scale == "log" if plot.y_scale else is_wide
    if is_log and not series.is_share and (table[:, 0] <= 0).any():
        notes.append("a logarithmic axis cannot show values of 0 or less, so they are not drawn.")
    if series.is_in_db and (np.isnan(table[:, 0]) & (table[:, 3] > 0)).any():
        notes.append("a mean of 0 cannot be written in dB, so it is not drawn.")

    figure, made = frames(
        view, arrangement.panels, series.label, series.strip_label if with_strip else "", x_axis.joined
    )
    for frame in made:
        drawn = [_draw_curve(frame, curve, x_axis, values, series, plot.bands) for curve in frame.panel.curves]
        say_if_empty(frame.axes, "No solved trial" if not table[:, 3].any() else "No value to draw", not any(drawn))
        if series.is_contrast:
            frame.axes.axhline(0, color="0.25", linewidth=0.7, zorder=1)
        x_axis.apply(frame.strip or frame.axes, frame.width_in)
    if is_log and (table[:, :3] > 0).any():
        _make_logarithmic(made[0].axes, table, series.is_share)
    elif series.floor == 0 and not series.is_share and not np.nansum(table[:, 0]):
        made[0].axes.set_ylim(0, 1)
    set_limits(made, plot)

    caption = series.caption + (" Below: the share of trials that have a value." if with_strip else "")
    if series.is_share and (table[:, 0] == 0).any():
        notes.append("an arrow marks an upper limit, at a point where the event happened in no trial.")
    numbers = {point: rows.select(x=pl.lit(x_axis.position(point), pl.Float64)) for point, rows in series.rows.items()}
    if x_series:
        caption += f" Along x: {x_series.caption[0].lower()}{x_series.caption[1:]}"
        caption += f" A curve's points differ in {arrangement.x}." if arrangement.x else ""
        numbers = {point: rows[:, :3].rename(_X_COLUMNS) for point, rows in x_series.rows.items()}
    in_order = [
        panel._replace(curves=[curve._replace(points=sorted(curve.points, key=x_axis.order)) for curve in panel.curves])
        for panel in arrangement.panels
    ]
    drawn_numbers = numbers_of(view, in_order, {point: x.hstack(series.rows[point]) for point, x in numbers.items()})
    warnings = list(dict.fromkeys([*series.warnings, *(x_series.warnings if x_series else ())]))
    drawn_numbers = drawn_numbers.sort("panel", "curve", maintain_order=True)
    return Drawing(figure, caption, notes, warnings, drawn_numbers, [frame.axes for frame in made])


def _with_x_axis(view: View) -> tuple[Arrangement, XAxis | ResultAxis, Series | None]:
    """Arrange the points. Where `x` names a result, also return its means."""
    plot = view.plot
    if plot.x in view.keys or not any(plot.x in run.metrics for run in view.by_run):
        arrangement = arrange(view)
        return arrangement, XAxis.of(arrangement.x, view), None
    try:
        quantity = choose(Choice(plot.x, median=bool(plot.median)), *view.by_run)
    except InputError as error:
        raise InputError(str(error).replace("--metric", "--x")) from None
    outage = plot.outage and quantity.unsolved_value is not None
    plain = view.with_plot(x=None, x_min=None, x_max=None, x_scale=None, outage=outage)
    arrangement, series = arrange(plain), mean_series(plain, quantity)
    estimates = {point: np.array(rows.row(0)[:3], np.float64) for point, rows in series.rows.items()}
    table = np.array(list(estimates.values()))
    is_log = plot.x_scale == "log" if plot.x_scale else _spans_decades(table) and not (table[:, 0] <= 0).any()
    has_place = bool((table[:, 0] > 0).any())  # Matplotlib cannot draw an empty logarithmic axis
    axis = ResultAxis(XAxis.of(arrangement.x, plain), series.label.replace("\n", " "), estimates, is_log and has_place)
    if is_log and (table[:, 0] <= 0).any():
        arrangement.notes.append("a logarithmic axis cannot show values of 0 or less, so they are not drawn.")
    return arrangement, axis, series


def _shown_values(table: Reals, is_share: bool) -> Reals:
    """Return the estimates above 0, and the upper limits that stand for shares without an event."""
    values = np.where((table[:, 0] == 0) & is_share, table[:, 2], table[:, 0])
    return values[values > 0]


def _spans_decades(table: Reals) -> bool:
    values = _shown_values(table, True)
    return values.size > 0 and values.max() > _WIDEST_LINEAR_RATIO * values.min()


def _make_logarithmic(axes: Axes, table: Reals, is_share: bool) -> None:
    """Give the y axis a log scale. The estimates set its lower end, since the limit of one event lies far below."""
    axes.set_yscale("log")
    if (values := _shown_values(table, is_share)).size:
        top = 1.3 * max(np.nan_to_num(table[:, 2]).max(), values.max())
        axes.set_ylim(values.min() / max((top / values.min()) ** 0.12, 1.3), top)


def _draw_curve(
    frame: Frame, curve: Curve, x_axis: XAxis | ResultAxis, values: Mapping[Point, Reals], series: Series, bands: bool
) -> bool:
    """Draw a curve with its intervals, and return whether there was anything to draw."""
    points, colour = sorted(curve.points, key=x_axis.order), curve.look.colour
    x = np.array([x_axis.position(point) for point in points], dtype=np.float64)
    mean, low, high, counted, trials = np.array([values[point] for point in points]).T
    low = np.maximum(low, series.floor)
    line: dict[str, Any] = curve.line() | {"markevery": -(-len(x) // _MOST_MARKERS)}
    count = len(frame.panel.curves)
    if not x_axis.joined:
        line |= {"linestyle": "none", "markevery": 1}
    if not x_axis.joined and isinstance(x_axis, XAxis) and curve.name:
        x += (frame.panel.curves.index(curve) - (count - 1) / 2) * 0.6 / max(count, 3)

    no_event = (mean == 0) & series.is_share
    endless = np.isnan(low) & np.isfinite(high) & np.isfinite(mean)  # in dB, a lower limit of 0 or less
    limits, (mean, low) = high[no_event], (np.where(no_event, np.nan, each) for each in (mean, low))
    known = np.pad(np.isfinite(low), 1)
    alone = known[1:-1] & ~((known[:-2] | known[2:]) & x_axis.joined)  # where a band would have no width
    bar: dict[str, Any] = {"fmt": "none", "color": colour, "capsize": 2, "linewidth": 0.8}
    errors = np.abs([mean - low, high - mean])
    if bands and isinstance(x_axis, ResultAxis):
        x_limits = np.array([x_axis.estimates[point][1:] for point in points]).T
        frame.axes.errorbar(x, mean, errors, np.abs(x_limits - x), **bar)
    elif bands:
        if x_axis.joined:
            add_band(frame.axes, x, low, high, curve.look, count)
        if alone.any():
            frame.axes.errorbar(x[alone], mean[alone], errors[:, alone], **bar)
    frame.axes.plot(x, mean, **line)
    for place, limit in zip([*x[no_event], *x[endless]], [*limits, *high[endless]], strict=True):
        frame.axes.plot(place, limit, marker="_", markersize=6, color=colour)
        frame.axes.annotate(
            "", (place, limit), (0, -10), textcoords="offset points", arrowprops={**_ARROW, "color": colour}
        )
    if frame.strip:
        frame.strip.plot(x, 100 * counted / np.where(trials, trials, np.nan), **line, markersize=3, linewidth=0.8)
    return bool(np.isfinite(mean).any() or no_event.any())
