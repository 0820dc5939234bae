"""Summaries and comparisons as users get them: the general ones, and what the IRS task adds to those."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from irs_core.model.objectives import MAX_MIN
from irsexp.analysis import tables
from irsexp.analysis.caveats import points_of_other_shards
from irsexp.analysis.compare import compare
from irsexp.analysis.quantity import LEFT_OUT, Choice, Quantity, choose
from irsexp.analysis.selection import PointFilter
from irsexp.analysis.statistics import Moments
from irsexp.analysis.summary import Summary, summarize
from irsexp.analysis.tables import (
    Results,
    in_any_size,
    in_decimals,
    number,
    number_form,
    with_cells,
    without_other_shards,
)
from irsexp.irs.same_draws import checked_pairing
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import SECONDS
from irsexp_tasks.irs.task import IRS
from irsexp_tasks.point import Point

STOPPED_EARLY = ~pl.col("converged")

_MISSES_COUNT = "With csi_error, a trial that misses a threshold on the true channel still counts as solved."
_MISS_HEADERS = {
    "energy_outage": "energy\nmiss %",
    "d2d_outage": "D2D\nmiss %",
    "rate_floor_outage": "floor\nmiss %",
    "surface_power_outage": "surface\nmiss %",
}
# A max-min run that is read without a flag has columns that carry their unit, and none that say what they hold.
_RATE_NAMES = {
    **{name: f"{name}_bps_hz" for name in ("mean", "mean_with_outage", "mean_designed", "baseline_mean")},
    **{name: f"{name}_bps_hz" for name in ("difference", "difference_with_outage")},
    "mean_bound": "mean_upper_bound_bps_hz",
}
_NOT_FOR_RATES = ("metric", "unit", "counted", "counted_with_outage", "more_is_better", *LEFT_OUT)


def summary_results(run: StoredRun, choice: Choice | None = None) -> Results:
    choice = choice or Choice()
    return _summary(run, choose(choice, run), run.points, choice == Choice())


def results_by_objective(run: StoredRun) -> list[Results]:
    """Summarise each point by what it optimises. Unlike `summary_results`, this needs no choice from the user."""
    objectives, records = run.objectives() or [SECONDS], run.manifest.records()
    if len(objectives) == 1:
        return [summary_results(run)]
    groups = [[point for point in run.points if records[point.point_id].objective == each.name] for each in objectives]
    return [_summary(run, Quantity(each), points, False) for each, points in zip(objectives, groups, strict=True)]


def frame_by_objective(run: StoredRun) -> pl.DataFrame:
    """Return the rows of `results_by_objective` as one frame, in grid order."""
    frame = pl.concat([results.frame for results in results_by_objective(run)], how="diagonal")
    return frame.sort(pl.col("point_id").cast(pl.Enum([point.point_id for point in run.points])))


def comparison_results(
    run: StoredRun, baseline: PointFilter = None, other: StoredRun | None = None, choice: Choice | None = None
) -> Results:
    """`baseline` is "KEY=VALUE", several of those, or a mapping. With `other`, the baseline points are that run's."""
    choice = choice or Choice()
    quantity = choose(choice, run, *([other] if other else []))
    pairing, as_rates = checked_pairing(run, baseline, other), _is_plain_rate(run, quantity, choice == Choice())
    results = tables.comparison_results(compare(pairing, quantity), in_decimals if as_rates else in_any_size)
    notes = [f"{_MISSES_COUNT} The summary has their share."]
    notes = notes if has_csi_error(run, [point for pair in pairing.pairs for point in pair]) else []
    subject = "" if as_rates else f"{quantity.label}; "
    shown = [replace(each, title=subject + each.title, notes=[*each.notes, *notes]) for each in results.tables]
    return replace(results, frame=_named_as_rates(results.frame) if as_rates else results.frame, tables=shown)


def has_csi_error(run: StoredRun, points: Sequence[Point]) -> bool:
    return run.task == IRS and any(point.parameters.get("csi_error") for point in points)


def _is_plain_rate(run: StoredRun, quantity: Quantity, without_flags: bool) -> bool:
    return without_flags and run.task == IRS and quantity.metric.name == MAX_MIN.column


def _named_as_rates(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.drop(_NOT_FOR_RATES, strict=False).rename(_RATE_NAMES, strict=False)


def _summary(run: StoredRun, quantity: Quantity, points: Sequence[Point], without_flags: bool) -> Results:
    if run.task == IRS:
        results = _irs_summary(run, quantity, points, without_flags)
    else:
        results = tables.summary_results(summarize(run, quantity, points))
    return without_other_shards(results, points_of_other_shards(run))


def _irs_summary(run: StoredRun, quantity: Quantity, points: Sequence[Point], without_flags: bool) -> Results:
    as_rates = _is_plain_rate(run, quantity, without_flags)
    rounding, companions = in_decimals if as_rates else in_any_size, _companions(run, quantity, points)
    summary = summarize(run, quantity, points, companions)
    results, added = tables.summary_results(summary, rounding), _solver_columns(summary, list(companions))

    (table,), cells = results.tables, {}
    basis, csi_notes = table.notes[0], []
    if "gap_percent" in added.columns:
        cells["gap\n%"] = [number(gap, ".1f") for gap in added["gap_percent"]]
        side = "below its upper" if quantity.more_is_better else "above its lower"
        basis += f" The gap is how far the designed {'rate' if as_rates else 'value'} is {side} bound."
    if has_csi_error(run, points):
        csi_notes = ["A miss is a threshold missed on the true channel.", _MISSES_COUNT]
        if "mean_designed" in added.columns:
            form = number_form(summary, rounding)
            cells["designed\nmean"] = [number(mean, form) for mean in added["mean_designed"]]
            csi_notes[0] = (
                "The designed mean is on the estimated channel; a miss is a threshold missed on the true one."
            )
        for name in (name for name in _MISS_HEADERS if name in companions):
            cells[_MISS_HEADERS[name]] = [number(share and 100 * share, ".1f") for share in added[f"{name}_share"]]
    notes = [basis, *csi_notes, *table.notes[1:]]
    if stopped_early := added["stopped_early"].sum():
        notes.append(f"The solver stopped before converging in {stopped_early} of the solved trials.")

    frame = pl.DataFrame([*results.frame.drop("point_id"), *added, results.frame["point_id"]])
    shown = [replace(with_cells(table, cells), notes=notes)]
    return replace(results, frame=_named_as_rates(frame) if as_rates else frame, tables=shown)


def _companions(run: StoredRun, quantity: Quantity, points: Sequence[Point]) -> dict[str, pl.Expr]:
    companions = {"stopped_early": STOPPED_EARLY, "iterations": pl.col("iterations")}
    records, name = run.manifest.records(), quantity.metric.name
    if quantity.below is None and all(records[point.point_id].objective == name for point in points):
        # The first release stored these for the max-min rate alone.
        companions["designed"] = pl.col("designed_rate_bps_hz" if name == MAX_MIN.column else "designed_objective")
        companions["bound"] = pl.col("upper_bound_bps_hz" if name == MAX_MIN.column else "objective_bound")
    if has_csi_error(run, points):
        misses = ["energy_outage", "d2d_outage"]
        if any(point.parameters.get("info_rate_min_bps_hz") for point in points):
            misses.append("rate_floor_outage")
        if any(point.parameters.get("surface") == "active" for point in points):
            misses.append("surface_power_outage")
        companions |= {miss: pl.col(miss) for miss in misses}
    return companions


def _solver_columns(summary: Summary, companions: Sequence[str]) -> pl.DataFrame:
    quantity, moments = summary.quantity, [tally.moments for tally in summary.tallies]
    columns: dict[str, list[float | None]] = {}
    if "bound" in companions:
        # A mean bound is known only if every solved trial has one.
        bounds = [each["bound"] if each["bound"].count == each["value"].count else Moments() for each in moments]
        columns["mean_bound"] = [quantity.interval(bound).mean if bound.total else None for bound in bounds]
        columns["gap_percent"] = [
            _gap_percent(each["designed"].total, bound.total, bool(quantity.more_is_better))
            for each, bound in zip(moments, bounds, strict=True)
        ]
    columns["mean_iterations"] = [_mean(each["iterations"]) for each in moments]
    if "designed" in companions and has_csi_error(summary.run, summary.points):
        columns["mean_designed"] = [quantity.interval(each["designed"]).mean for each in moments]
    for name in (name for name in _MISS_HEADERS if name in companions):
        columns[f"{name}_share"] = [_mean(each[name]) for each in moments]
    stopped_early = pl.Series("stopped_early", [round(each["stopped_early"].total) for each in moments], pl.Int64)
    return pl.DataFrame([stopped_early, *(pl.Series(name, values, pl.Float64) for name, values in columns.items())])


def _gap_percent(designed: float, bound: float, more_is_better: bool) -> float | None:
    """Return 100·(1 − designed / bound) under an upper bound, and 100·(1 − bound / designed) over a lower one."""
    larger, smaller = (bound, designed) if more_is_better else (designed, bound)
    return 100 * (larger - smaller) / larger if bound and larger else None


def _mean(sample: Moments) -> float | None:
    return sample.mean if sample.count else None
