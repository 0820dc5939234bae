"""A mean, a paired difference or a gain against a swept key, above the share of trials that it rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from irsexp.analysis import compare
from irsexp.analysis.caveats import left_out_warnings
from irsexp.analysis.compare import Pairing
from irsexp.analysis.keys import axis_label, distinct_values, names_a_method, point_name, setting_name, value_name
from irsexp.analysis.quantity import Quantity, has_solver
from irsexp.analysis.statistics import LEVEL
from irsexp.analysis.summary import MEAN, MEAN_WITH_OUTAGE, summarize
from irsexp.analysis.tables import GAIN_NAMES
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, Frame, add_band, frames, numbers_of, say_if_empty, set_limits
from irsexp.figures.style import lettered, wrapped
from irsexp.figures.view import Curve, View, arrange, run_names
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import Key, Reals
from irsexp_tasks.point import Point

_MAX_TICKS, _TICK_CHARACTERS_AN_INCH = 9, 15
_MOST_NAMES = 3
_LARGE = 1e5  # from here on a tick reads 100k
_CROWDED = 0.11  # values closer than this share of the span need another scale


_MOST_MARKERS = 15
_WIDEST_LINEAR_RATIO = 30  # shares that differ by more get a logarithmic axis
_LABEL_HEIGHT_IN = 2.1
_ARROW = {"arrowstyle": "<|-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 6}
_COUNTS = {"counted": "counted", "trials": "trials"}


@dataclass(frozen=True)
class _Series:
    """What is drawn of each point, and what is said about it."""

    rows: Mapping[Point, pl.DataFrame]  # one row each: the estimate, its two limits, `counted` and `trials`
    label: str
    strip_label: str
    caption: str
    warnings: list[str]
    is_contrast: bool = False  # it is read against 0
    is_share: bool = False
    is_in_db: bool = False
    floor: float = -np.inf  # no value can be below it


def draw_mean(view: View, quantity: Quantity, strip_label: str = "Solved (%)") -> Drawing:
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
    series = _Series(
        rows,
        label=_with_unit(f"{label} with outage" if with_outage else label, unit),
        strip_label="Counted (%)" if warnings or not solves else strip_label,
        caption=f"{name} {basis}, with {LEVEL} confidence intervals.{in_db}",
        warnings=[*warnings, *view.change_warnings()],
        is_share=quantity.is_share and not quantity.db,
        is_in_db=quantity.db,
        floor=0.0 if quantity.metric.unsolved_value == 0 and not quantity.db else -np.inf,
    )
    drawing = _draw(view, series)
    leaves_out = not with_outage and any(row["counted"].item() < row["trials"].item() for row in rows.values())
    if leaves_out and quantity.is_share and quantity.unsolved_value is not None:
        remark = f"the share leaves out unsolved trials; --outage counts them as {quantity.unsolved_text}."
        return replace(drawing, notes=[*drawing.notes, remark])
    return drawing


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
    series = _Series(
        dict(zip(points, frame.select(**dict(zip(names, columns)), **_COUNTS).iter_slices(1), strict=True)),  # noqa: B905
        label=_with_unit(f"{name} with outage" if with_outage else name, unit),
        strip_label="Both\nsolved (%)" if has_solver(pairing.run) else "Counted (%)",
        caption=f"{name}, paired trial by trial, {basis}, with {LEVEL} confidence intervals.",
        warnings=comparison.warnings(),
        is_contrast=True,
    )
    return _draw(view.narrowed(points), series)


def comparison_title(pairing: Pairing) -> str:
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


def _with_unit(name: str, unit: str) -> str:
    whole = f"{name} ({unit})" if unit else name
    return whole if "\n" not in wrapped(whole, _LABEL_HEIGHT_IN) or not unit else f"{name}\n({unit})"


@dataclass(frozen=True)
class XAxis:
    """The x axis: where each value of its key lies, and its ticks.

    `steps` spaces ordered values evenly; `names` does so for values without an order, which no line may join.
    """

    key: Key | None
    scale: Literal["linear", "log", "steps", "names"]
    positions: dict[Any, float]
    ticks: list[str]

    @classmethod
    def of(cls, name: str | None, view: View) -> Self:
        points, plot = view.points, view.plot
        key = view.keys[name] if name else None
        values: list[Any] = distinct_values(points, name) if name else [None]
        scale: Literal["linear", "log", "steps", "names"] = "names"
        if key and key.is_numeric and None not in values and (len(values) > 1 or plot.x_scale):
            named = [value for value, _ in key.words if value in values]
            if len(named) == len(values):  # they are declared in the order of their meaning
                scale, values = "steps", named
            else:
                scale, values = _numeric_scale(sorted(values)), sorted(values)
            if plot.x_scale and all(
                0 < value < np.inf if plot.x_scale == "log" else np.isfinite(value) for value in values
            ):
                scale, values = plot.x_scale, sorted(values)
        if plot.x_scale not in (None, scale):
            raise InputError(f"plot.x_scale: a {plot.x_scale} axis cannot hold every value of {name}. Leave it out.")
        if scale in ("steps", "names") and (plot.x_min, plot.x_max) != (None, None):
            raise InputError(
                "plot.x_min and plot.x_max need a linear or logarithmic x axis. Set plot.x_scale, "
                "or choose the points with plot.where."
            )
        if key is None:
            methods = [each for each in view.keys.values() if names_a_method(each)]
            shared = [each for each in methods if len(distinct_values(points, each.name)) == 1][:_MOST_NAMES]
            return cls(None, "names", {None: 0}, [point_name(points[0], shared)])
        places = values if scale in ("linear", "log") else range(len(values))
        ticks = [_tick(value) if isinstance(value, float) else value_name(key, value) for value in values]
        return cls(key, scale, dict(zip(values, places, strict=True)), ticks)

    @property
    def joined(self) -> bool:
        return self.scale != "names"

    def position(self, point: Point) -> float:
        return self.positions[point.parameters.get(self.key.name) if self.key else None]

    def apply(self, axes: Axes, width_in: float) -> None:
        places = list(self.positions.values())
        axes.set_xlabel(lettered(axis_label(self.key)) if self.key else "")
        if self.scale == "log":
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        axes.update_datalim([(places[0], 0), (places[-1], 0)], updatey=False)
        fitting = int(width_in * _TICK_CHARACTERS_AN_INCH / (max(map(len, self.ticks)) + 1))
        stride = -(-len(places) // min(max(fitting, 1), _MAX_TICKS))
        if not self.joined:
            self._name_the_places(axes, width_in)
        elif self.scale == "steps" or (self.scale == "log" and stride == 1):
            axes.set_xticks(places[::stride], self.ticks[::stride])
        elif self.scale == "log":
            axes.xaxis.set_major_locator(LogLocator(subs=[1] if places[-1] > 300 * places[0] else [1, 2, 5]))
            axes.xaxis.set_major_formatter(_tick)
        else:
            if stride == 1 and not _crowded(places):
                axes.set_xticks(places)
            else:
                axes.xaxis.set_major_locator(MaxNLocator(6, integer=isinstance(places[0], int), steps=[1, 2, 5, 10]))
            if places[-1] >= _LARGE:
                axes.xaxis.set_major_formatter(_tick)

    def _name_the_places(self, axes: Axes, width_in: float) -> None:
        count = len(self.ticks)
        if count > _MAX_TICKS // 2 and max(map(len, self.ticks)) > 6:
            axes.set_xticks(range(count), [wrapped(tick, 1.2) for tick in self.ticks], rotation=45, ha="right")
        else:
            axes.set_xticks(range(count), [wrapped(tick, width_in / count) for tick in self.ticks])
        axes.set_xlim(-0.5, count - 0.5)


def _tick(value: float, _: object = None) -> str:
    return EngFormatter(sep="")(value) if _LARGE <= abs(value) < np.inf else f"{value:.6g}"


def _numeric_scale(values: Sequence[float]) -> Literal["linear", "log", "steps"]:
    if not np.isfinite(values).all():
        return "steps"
    if not _crowded(values):
        return "linear"
    positive = values[1:] if values[0] == 0 else values
    if positive[0] <= 0 or _smallest_share(np.log(positive).tolist()) < 2 * _smallest_share(values):
        return "linear"
    return "steps" if values[0] == 0 else "log"  # a log scale has no place for 0


def _crowded(values: Sequence[float]) -> bool:
    return len(values) > 1 and _smallest_share(values) < _CROWDED


def _smallest_share(values: Sequence[float]) -> float:
    return float(np.diff(values).min() / (values[-1] - values[0]))


def _draw(view: View, series: _Series) -> Drawing:
    arrangement, plot = arrange(view), view.plot
    x_axis, notes = XAxis.of(arrangement.x, view), list(arrangement.notes)
    values = {point: np.array(rows.row(0), np.float64) for point, rows in series.rows.items()}
    table = np.array(list(values.values()))
    is_short = bool((table[:, 3] < table[:, 4]).any())
    with_strip = (is_short or any(map(has_solver, view.by_run))) if plot.solved_strip is None else plot.solved_strip
    if is_short and not with_strip:
        notes.append(
            "some trials are unsolved or have no value, and the figure does not show that. To show it, "
            "set solved_strip = true under [plot]."
        )
    is_log = plot.y_scale == "log" if plot.y_scale else series.is_share and _spans_decades(table)
    if is_log and not series.is_share and (table[:, 0] <= 0).any():
        notes.append("a logarithmic axis cannot show values of 0 or less, so they are not drawn.")
    if series.is_in_db and (np.isnan(table[:, 0]) & (table[:, 3] > 0)).any():
        notes.append("a mean of 0 cannot be written in dB, so it is not drawn.")

    figure, made = frames(
        arrangement.panels, plot, series.label, series.strip_label if with_strip else "", x_axis.joined
    )
    for frame in made:
        drawn = [_draw_curve(frame, curve, x_axis, values, series) for curve in frame.panel.curves]
        say_if_empty(frame.axes, "No solved trial" if not table[:, 3].any() else "No value to draw", not any(drawn))
        if series.is_contrast:
            frame.axes.axhline(0, color="0.25", linewidth=0.7, zorder=1)
        if frame.strip:
            frame.strip.set(ylim=(-12, 114), yticks=[0, 50, 100])
        x_axis.apply(frame.strip or frame.axes, frame.width_in)
    if is_log and (table[:, :3] > 0).any():
        _make_logarithmic(made[0].axes, table, series.is_share)
    elif series.floor == 0 and not series.is_share and not np.nansum(table[:, 0]):
        made[0].axes.set_ylim(0, 1)
    set_limits(made, plot)

    caption = series.caption + (" Below: the share of trials that have a value." if with_strip else "")
    if series.is_share and (table[:, 0] == 0).any():
        notes.append("an arrow marks an upper limit, at a point where the event happened in no trial.")
    numbers = {
        point: rows.select(x=pl.lit(x_axis.position(point), pl.Float64)).hstack(rows)
        for point, rows in series.rows.items()
    }
    numbers_drawn = numbers_of(view, arrangement.panels, numbers).sort("panel", "curve", "x")
    return Drawing(figure, caption, notes, series.warnings, numbers_drawn, [frame.axes for frame in made])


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


def _draw_curve(frame: Frame, curve: Curve, x_axis: XAxis, values: Mapping[Point, Reals], series: _Series) -> bool:
    """Draw a curve with its intervals, and return whether there was anything to draw."""
    points, colour = sorted(curve.points, key=x_axis.position), curve.look.colour
    x = np.array([x_axis.position(point) for point in points], dtype=np.float64)
    mean, low, high, counted, trials = np.array([values[point] for point in points]).T
    low = np.maximum(low, series.floor)
    line: dict[str, Any] = curve.look.line() | {"markevery": -(-len(x) // _MOST_MARKERS)}
    count = len(frame.panel.curves)
    if not x_axis.joined:
        x += (frame.panel.curves.index(curve) - (count - 1) / 2) * 0.6 / max(count, 3)
        line |= {"linestyle": "none", "markevery": 1}

    no_event = (mean == 0) & series.is_share
    endless = np.isnan(low) & np.isfinite(high) & np.isfinite(mean)  # in dB, a lower limit of 0 or less
    limits, (mean, low) = high[no_event], (np.where(no_event, np.nan, each) for each in (mean, low))
    known = np.pad(np.isfinite(low), 1)
    alone = known[1:-1] & ~((known[:-2] | known[2:]) & x_axis.joined)  # where a band would have no width
    bar: dict[str, Any] = {"fmt": "none", "color": colour, "capsize": 2, "linewidth": 0.8}
    if x_axis.joined:
        add_band(frame.axes, x, low, high, curve.look, count)
    if alone.any():
        frame.axes.errorbar(x[alone], mean[alone], np.abs([mean - low, high - mean])[:, alone], **bar)
    frame.axes.plot(x, mean, **line)
    for place, limit in zip([*x[no_event], *x[endless]], [*limits, *high[endless]], strict=True):
        frame.axes.plot(place, limit, marker="_", markersize=6, color=colour)
        frame.axes.annotate(
            "", (place, limit), (0, -10), textcoords="offset points", arrowprops={**_ARROW, "color": colour}
        )
    if frame.strip:
        frame.strip.plot(x, 100 * counted / np.where(trials, trials, np.nan), **line, markersize=3, linewidth=0.8)
    return bool(np.isfinite(mean).any() or no_event.any())
