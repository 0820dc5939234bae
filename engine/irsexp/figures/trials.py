"""Figures with a curve for each point: convergence, and the distribution of the rate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import MaxNLocator

from irs_core.units import Reals
from irsexp.analysis.convergence import iterations_to_settle, mean_traces, traced_trials
from irsexp.analysis.samples import read_rates, with_outage
from irsexp.analysis.statistics import LEVEL
from irsexp.analysis.summary import MEAN
from irsexp.figures.arrangement import arrange
from irsexp.figures.canvas import Drawing, add_band, frames, say_if_empty, spaced_markers
from irsexp.figures.style import RATE_LABEL, journal_style
from irsexp.figures.sweeps import View

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

_CDF_STEPS = 1000


@journal_style()
def draw_convergence(run: StoredRun, view: View) -> Drawing:
    arrangement = arrange(view.points, run.swept, view.roles, with_x=False)
    traces = {key: rows.select(MEAN).to_numpy() for (key,), rows in mean_traces(run).group_by("point_id")}
    estimated = any(point.parameters["csi_error"] for point in view.points)  # a solver sees only the estimate
    figure, made = frames(arrangement.panels, "Designed rate (bps/Hz)" if estimated else RATE_LABEL)
    for panel, axes, *_ in made:
        curves = [(curve, traces[key]) for curve in panel.curves if (key := curve.points[0].point_id) in traces]
        last = _last_iteration([trace[:, 0] for _, trace in curves])
        for index, (curve, trace) in enumerate(curves):
            mean, low, high = np.maximum(trace[np.minimum(np.arange(last + 1), len(trace) - 1)], 0).T
            add_band(axes, np.arange(last + 1), low, high, curve.look, len(curves))
            axes.plot(mean, **curve.look.line(), markevery=spaced_markers(index, len(curves)))
        say_if_empty(axes, "No solved trial with a trace", not curves)
        axes.set_xlabel("Iteration")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    caption = (
        f"Mean rate of the solved trials (among the first {traced_trials(run)}) after each iteration, "
        f"with {LEVEL} confidence intervals. A trial that has ended keeps its rate."
    )
    if any(point.parameters["solver"] == "joint" for point in view.points):
        caption += " The joint solver's early iterates may break constraints, so its curve can start too high."
    if any(point.parameters["phase_bits"] and point.parameters["phases"] == "optimized" for point in view.points):
        caption += " With discrete phases, a curve drops where the phases are rounded."
    bare = sum(point.point_id not in traces for point in view.points)
    notes = [f"no curve for {bare} of the points, which have no solved trial with a trace."] if bare else []
    return Drawing(figure, caption, [*arrangement.notes, *notes])


def _last_iteration(means: list[Reals]) -> int:
    """End the axis a little after every mean has settled; a few slow trials would otherwise squeeze the rest."""
    settled = max((iterations_to_settle(mean.tolist(), within=0.001) for mean in means), default=0)
    return max(min(settled + settled // 4 + 2, max(map(len, means), default=1) - 1), 1)


@journal_style()
def draw_cdf(run: StoredRun, view: View) -> Drawing:
    """Unsolved trials count as 0, so a curve starts at the unsolved share."""
    arrangement = arrange(view.points, run.swept, view.roles, with_x=False)
    samples = read_rates(run)
    rates = {point.point_id: np.sort(with_outage(samples[point.point_id].values)) for point in view.points}
    ends = [float(end) for values in rates.values() for end in (*values[:1], *values[-1:])] or [0.0]
    x = np.linspace(0.97 * min(ends), 1.03 * max(ends) or 1.0, _CDF_STEPS)
    figure, made = frames(arrangement.panels, "Cumulative probability")
    for panel, axes, *_ in made:
        curves = [(curve, values) for curve in panel.curves if (values := rates[curve.points[0].point_id]).size]
        for index, (curve, values) in enumerate(curves):
            share = np.searchsorted(values, x, side="right") / values.size
            axes.plot(x, share, **curve.look.line(), markevery=spaced_markers(index, len(curves)))
        say_if_empty(axes, "No solved trial", not any(values.any() for _, values in curves))
        axes.set(xlabel=RATE_LABEL, xlim=(x[0], x[-1]), ylim=(-0.03, 1.03))
    caption = "Distribution of the rate over all trials. Unsolved trials count as 0, so a curve starts at their share."
    return Drawing(figure, caption, arrangement.notes)
