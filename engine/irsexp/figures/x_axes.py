"""The x axis of a sweep: a swept key with ticks that suit its values, or the mean of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from irsexp.analysis.keys import axis_label, distinct_values, names_a_method, point_name, value_name
from irsexp.errors import InputError
from irsexp.figures.style import lettered, wrapped
from irsexp.figures.view import View
from irsexp_tasks.columns import Key, Reals
from irsexp_tasks.point import Point

_MAX_TICKS, _TICK_CHARACTERS_AN_INCH = 9, 15
_MOST_NAMES = 3
_LARGE = 1e5  # from here on a tick reads 100k
_CROWDED = 0.11  # values closer than this share of the span need another scale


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

    order = position  # of the points along a curve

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


@dataclass(frozen=True)
class ResultAxis:
    """The x axis of a trade-off. A point lies at its mean, and a curve joins its points along a swept key."""

    along: XAxis
    label: str
    estimates: Mapping[Point, Reals]  # the mean and its two limits
    is_log: bool

    @property
    def joined(self) -> bool:
        return self.along.joined

    def position(self, point: Point) -> float:
        return float(self.estimates[point][0])

    def order(self, point: Point) -> float:
        return self.along.position(point)

    def apply(self, axes: Axes, width_in: float) -> None:
        axes.set_xlabel(lettered(self.label))
        if self.is_log:
            axes.set_xscale("log")


def _tick(value: float, _: object = None) -> str:
    return EngFormatter(sep="")(value) if _LARGE <= abs(value) < np.inf else f"{value:.6g}".replace("-", "−")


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
