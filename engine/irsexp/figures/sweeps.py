"""A mean, a paired difference or a gain against a swept key, above the share of trials that it rests on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from irs_core.units import Reals
from irsexp.analysis import compare
from irsexp.analysis.keys import distinct_values, point_name, setting_name
from irsexp.analysis.pairing import Pairing
from irsexp.analysis.statistics import LEVEL
from irsexp.analysis.summary import MEAN, MEAN_WITH_OUTAGE, summarize
from irsexp.errors import InputError
from irsexp.figures.arrangement import Curve, Roles, arrange
from irsexp.figures.canvas import Drawing, Frame, add_band, add_title, frames, say_if_empty
from irsexp.figures.style import RATE_LABEL, journal_style
from irsexp.figures.x_axis import XAxis
from irsexp_tasks.point import Point

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

_MOST_MARKERS = 15


@dataclass(frozen=True)
class View:
    """What to draw of a run."""

    points: Sequence[Point]
    roles: Roles = field(default_factory=Roles)
    with_outage: bool = False


class _Quantity(NamedTuple):
    label: str
    columns: Sequence[str]  # the estimate and its limits
    share_label: str
    solved_column: str
    is_rate: bool  # a rate cannot be negative; a difference is read against 0


@journal_style()
def draw_rate(run: StoredRun, view: View) -> Drawing:
    if view.with_outage:
        label, columns, basis = "Rate with outage (bps/Hz)", MEAN_WITH_OUTAGE, "with unsolved trials counted as 0"
    else:
        label, columns, basis = RATE_LABEL, MEAN, "over solved trials"
    caption = f"Mean max-min rate {basis}, with {LEVEL} confidence intervals. Below: the share of trials solved."
    share_label = "Solved (%)"
    if any(point.parameters["csi_error"] for point in view.points):
        share_label = "Solved on\nestimate (%)"
        caption += " A design made on an estimate may miss thresholds on the true channel; the summary counts those."
    return _draw(run, view, summarize(run), _Quantity(label, columns, share_label, "solved", True), caption)


@journal_style()
def draw_comparison(
    run: StoredRun, view: View, pairing: Pairing, other: StoredRun | None = None, gain: bool = False
) -> Drawing:
    """Draw the paired difference from the baseline, or the per-cent gain over it."""
    name, unit = ("Gain", "%") if gain else ("Rate difference", "bps/Hz")
    if view.with_outage:
        columns = compare.GAIN_WITH_OUTAGE if gain else compare.DIFFERENCE_WITH_OUTAGE
        label, basis = f"{name}\nwith outage ({unit})", "with unsolved trials counted as 0"
    else:
        columns = compare.GAIN if gain else compare.DIFFERENCE
        label, basis = f"{name} ({unit})", "over the trials that both sides solved"
    wanted = set(view.points)
    paired = View([pair.point for pair in pairing.pairs if pair.point in wanted], view.roles)
    if not paired.points:
        raise InputError("--where leaves no point that has a baseline. Choose other values.")
    drawing = _draw(
        run,
        paired,
        compare.compare_pairs(run, pairing, other),
        _Quantity(label, columns, "Both\nsolved (%)", "both_solved", False),
        f"{name}, paired trial by trial, {basis}, with {LEVEL} confidence intervals.",
    )
    add_title(drawing.figure, _versus(run, paired.points, pairing, other))
    return drawing


def _versus(run: StoredRun, points: Sequence[Point], pairing: Pairing, other: StoredRun | None) -> str:
    keys = list(pairing.baseline) if "preset" not in pairing.baseline else ["preset"]
    ours = point_name(points[0], [key for key in keys if len(distinct_values(points, key)) == 1])
    theirs = ", ".join(setting_name(key, pairing.baseline[key]) for key in keys)
    if other and not theirs:
        ours, theirs = run.folder.name, other.folder.name
    elif ":" not in ours:  # a user's solver keeps its spelling
        ours = ours[:1].upper() + ours[1:]
    return f"{ours} against {theirs}" if ours else f"Baseline: {theirs}"


def _draw(run: StoredRun, view: View, table: pl.DataFrame, quantity: _Quantity, caption: str) -> Drawing:
    arrangement = arrange(view.points, run.swept, view.roles)
    x_axis = XAxis.of(arrangement.x, view.points)
    numbers = table.select(*quantity.columns, share=100 * pl.col(quantity.solved_column) / pl.col("trials")).to_numpy()
    if quantity.is_rate:
        numbers = np.maximum(numbers, 0)
    rows = dict(zip(table["point_id"], numbers, strict=True))
    figure, made = frames(arrangement.panels, quantity.label, quantity.share_label, x_axis.joined)
    for frame in made:
        drawn = [_draw_curve(frame, curve, x_axis, rows) for curve in frame.panel.curves]
        say_if_empty(frame.axes, "No solved trial", not any(drawn))
        if not quantity.is_rate:
            frame.axes.axhline(0, color="0.25", linewidth=0.7, zorder=1)
        if frame.strip:
            frame.strip.set(ylim=(-12, 114), yticks=[0, 50, 100])
            x_axis.apply(frame.strip, frame.width_in)
    if quantity.is_rate and not np.nansum([rows[point.point_id][0] for point in view.points]):
        made[0].axes.set_ylim(0, 1)
    return Drawing(figure, caption, arrangement.notes)


def _draw_curve(frame: Frame, curve: Curve, x_axis: XAxis, rows: Mapping[str, Reals]) -> bool:
    """Return whether there was anything to draw."""
    points = sorted(curve.points, key=x_axis.position)
    x = np.array([x_axis.position(point) for point in points], dtype=np.float64)
    mean, low, high, share = np.array([rows[point.point_id] for point in points]).T
    line: dict[str, Any] = curve.look.line() | {"markevery": -(-len(x) // _MOST_MARKERS)}
    known = np.pad(np.isfinite(low), 1)
    alone = known[1:-1] & ~((known[:-2] | known[2:]) & x_axis.joined)  # where a band would have no width
    count = len(frame.panel.curves)
    if x_axis.joined:
        add_band(frame.axes, x, low, high, curve.look, count)
    else:
        x += (frame.panel.curves.index(curve) - (count - 1) / 2) * 0.6 / max(count, 3)
        line |= {"linestyle": "none", "markevery": 1}
    if alone.any():
        errors = (mean - low)[alone], (high - mean)[alone]
        frame.axes.errorbar(
            x[alone], mean[alone], errors, fmt="none", color=curve.look.colour, capsize=2, linewidth=0.8
        )
    frame.axes.plot(x, mean, **line)
    if frame.strip:
        frame.strip.plot(x, share, **line, markersize=3, linewidth=0.8)
    return bool(np.isfinite(mean).any())
