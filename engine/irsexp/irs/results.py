"""What the default task adds to summaries and comparisons: the gap to the bound, and misses on the true channel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from irs_core.model.keys import HAS_SURFACE, ModelKeys, hardware_warnings
from irs_core.model.objectives import MAX_MIN, MIN_POWER
from irsexp.analysis import tables
from irsexp.analysis.caveats import unrepeatable_results
from irsexp.analysis.compare import Comparison, Pair, Pairing
from irsexp.analysis.quantity import LEFT_OUT, Quantity
from irsexp.analysis.standing import percent_text
from irsexp.analysis.statistics import Moments
from irsexp.analysis.summary import Summary, summarize
from irsexp.analysis.tables import (
    Results,
    in_any_size,
    in_decimals,
    number,
    number_form,
    with_cells,
)
from irsexp.store.reading import StoredRun
from irsexp.text import MISSING, printable
from irsexp_tasks.catalog import default_task
from irsexp_tasks.columns import CHECKSUM_TOLERANCE, DRAW_CHECKSUM, DRAW_DIGEST, OBJECTIVE_VALUE
from irsexp_tasks.fingerprints import CHANNELS, MODEL
from irsexp_tasks.point import Point

STOPPED_EARLY = ~pl.col("converged")

_MISSES_COUNT = "With csi_error, a trial that misses a threshold on the true channel still counts as solved."
_MISS_HEADERS = {
    "energy_outage": "energy\nmiss %",
    "d2d_outage": "D2D\nmiss %",
    "rate_floor_outage": "floor\nmiss %",
    "surface_power_outage": "surface\nmiss %",
    "constraint_outage": "stated\nmiss %",
}
_WHO_MISSES = {"energy_outage": "energy_users", "d2d_outage": "d2d_pairs"}
# A max-min run that is read without a flag has columns that carry their unit, and none that say what they hold.
RATE_NAMES = {
    **{name: f"{name}_bps_hz" for name in ("mean", "mean_with_outage", "mean_designed", "baseline_mean")},
    **{name: f"{name}_bps_hz" for name in ("difference", "difference_with_outage")},
    "mean_bound": "mean_upper_bound_bps_hz",
}
_NOT_FOR_RATES = ("metric", "unit", "counted", "counted_with_outage", "more_is_better", *LEFT_OUT)


# The scenario keys that leave the true channels as they are.
_NOT_IN_CHANNELS = {
    *("preset", "bs_power_dbm", "d2d_power_dbm", "energy_min_dbm", "d2d_rate_min_bps_hz", "harvest_efficiency"),
    *("bandwidth_hz", "noise_dbm_hz", "noise_dbm", "csi_error", "csi_model", *ModelKeys.model_fields),
}


def irs_comparison(comparison: Comparison, without_flags: bool) -> Results:
    pairing, quantity = comparison.pairing, comparison.quantity
    as_rates = _is_plain_rate(quantity, without_flags)
    results = tables.comparison_results(comparison, in_decimals if as_rates else in_any_size)
    notes = [_MISSES_COUNT]
    notes = notes if has_csi_error([point for pair in pairing.pairs for point in pair]) else []
    subject = "" if as_rates else f"{quantity.label}; "
    shown = [replace(each, title=subject + each.title, notes=[*each.notes, *notes]) for each in results.tables]
    return replace(results, frame=_named_as_rates(results.frame) if as_rates else results.frame, tables=shown)


def with_metric_warnings(results: Results, points: Sequence[Point]) -> Results:
    warnings = metric_warnings(results.quantity, points)
    shown = [replace(table, notes=[*table.notes, *warnings]) for table in results.tables]
    return replace(results, tables=shown, warnings=[*results.warnings, *warnings])


def metric_warnings(quantity: Quantity, points: Sequence[Point]) -> list[str]:
    """Say where a metric is not what its name suggests, or rests on hardware that is unfair or not physical."""
    defaults = default_task().defaults  # for the keys that an older run lacks
    hardware = hardware_warnings([defaults | dict(point.parameters) for point in points])
    sentences = [text[0].upper() + text[1:] for text in hardware]
    return [*_estimate_warnings(quantity, points), *_power_warnings(quantity, points), *sentences]


def _power_warnings(quantity: Quantity, points: Sequence[Point]) -> list[str]:
    active = (point.parameters for point in points if point.parameters.get("surface") == "active")
    is_left_out = any(HAS_SURFACE.is_met(values) and not values.get("count_surface_power") for values in active)
    if quantity.metric.name != MIN_POWER.column or not is_left_out:
        return []
    return [
        "This power leaves out what the active surface sends, which is the column surface_power_w. "
        "To include it, launch with count_surface_power = true."
    ]


def _estimate_warnings(quantity: Quantity, points: Sequence[Point]) -> list[str]:
    """Say so if the metric is one of a solver's `extras`, and the solver saw only an estimate."""
    if not quantity.metric.own or quantity.metric.measured or not has_csi_error(points):
        return []
    return [
        f"{printable(quantity.metric.name)} comes from the solver's `extras`, so with csi_error it is on the "
        "estimated channel. To measure a design on the true channel, name a function as `metrics` in the grid."
    ]


def has_csi_error(points: Sequence[Point]) -> bool:
    return any(point.parameters.get("csi_error") for point in points)


def _is_plain_rate(quantity: Quantity, without_flags: bool) -> bool:
    return without_flags and quantity.metric.name == MAX_MIN.column


def _named_as_rates(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.drop(_NOT_FOR_RATES, strict=False).rename(RATE_NAMES, strict=False)


def irs_summary(run: StoredRun, quantity: Quantity, points: Sequence[Point], without_flags: bool) -> Results:
    as_rates = _is_plain_rate(quantity, without_flags)
    rounding, companions = in_decimals if as_rates else in_any_size, _companions(run, quantity, points)
    summary = summarize(run, quantity, points, companions)
    results, added = tables.summary_results(summary, rounding), _solver_columns(summary, list(companions))

    (table,), cells = results.tables, {}
    basis, csi_notes = table.notes[0], []
    if "gap_percent" in added.columns:
        cells["gap\n%"] = [number(gap, ".1f") for gap in added["gap_percent"]]
        side = "below its upper" if quantity.more_is_better else "above its lower"
        basis += f" The gap is how far the designed {'rate' if as_rates else 'value'} is {side} bound."
    if has_csi_error(points):
        csi_notes = ["A miss is a threshold missed on the true channel.", _MISSES_COUNT]
        if "mean_designed" in added.columns:
            form = number_form(summary, rounding)
            cells["designed\nmean"] = [number(mean, form) for mean in added["mean_designed"]]
            csi_notes[0] = (
                "The designed mean is on the estimated channel; a miss is a threshold missed on the true one."
            )
        nobody = [name for name, count in _WHO_MISSES.items() if not any(each.parameters[count] for each in points)]
        for name in (name for name in _MISS_HEADERS if name in companions and name not in nobody):
            cells[_MISS_HEADERS[name]] = [number(share and 100 * share, ".1f") for share in added[f"{name}_share"]]
        if most := max(
            (share for name in companions if name in _MISS_HEADERS for share in added[f"{name}_share"].drop_nulls()),
            default=0,
        ):
            csi_notes[1] += f" One is missed in up to {percent_text(most)} % of a point's trials."
    stopped = [_mean(tally.moments["stopped_early"]) for tally in summary.tallies]
    converged = pl.Series("converged_share", [None if share is None else 1 - share for share in stopped], pl.Float64)
    notes = [basis, *csi_notes, *table.notes[1:]]
    if stopped_early := added["stopped_early"].sum():
        cells["conv.\n%"] = [MISSING if share is None else percent_text(share) for share in converged]
        notes.append(
            f"The solver stopped before converging in {stopped_early} of the solved trials. "
            "The column conv. has the share that converged."
        )

    columns, place = results.frame.get_columns(), results.frame.get_column_index("point_id")
    frame = pl.DataFrame([*columns[:place], *added, *columns[place:], converged])
    shown = [replace(with_cells(table, cells), notes=notes)]
    return replace(results, frame=_named_as_rates(frame) if as_rates else frame, tables=shown)


def _companions(run: StoredRun, quantity: Quantity, points: Sequence[Point]) -> dict[str, pl.Expr]:
    companions = {"stopped_early": STOPPED_EARLY, "iterations": pl.col("iterations")}
    records, name = run.manifest.records(), quantity.metric.name
    if quantity.statistic == "mean" and all(records[point.point_id].objective == name for point in points):
        # The first release stored these for the max-min rate alone.
        companions["designed"] = pl.col("designed_rate_bps_hz" if name == MAX_MIN.column else "designed_objective")
    if "designed" in companions and name != OBJECTIVE_VALUE:  # a stated problem has no bound
        companions["bound"] = pl.col("upper_bound_bps_hz" if name == MAX_MIN.column else "objective_bound")
    return companions | {miss: pl.col(miss) for miss in miss_columns(run, points)}


def miss_columns(run: StoredRun, points: Sequence[Point]) -> list[str]:
    """Name the columns that can be true at these points. Only a design that is made on an estimate can miss."""
    if not has_csi_error(points):
        return []
    records = run.manifest.records()
    if all(records[point.point_id].objective == OBJECTIVE_VALUE for point in points):
        return ["constraint_outage"]
    can_be_true = {
        "rate_floor_outage": any(point.parameters.get("info_rate_min_bps_hz") for point in points),
        "surface_power_outage": any(point.parameters.get("surface") == "active" for point in points),
        "constraint_outage": any(record.objective == OBJECTIVE_VALUE for record in run.manifest.points),
    }
    return [name for name in _MISS_HEADERS if name in run.metrics and can_be_true.get(name, True)]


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
    if "designed" in companions and has_csi_error(summary.points):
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


def draws_fault(pairing: Pairing, other: StoredRun, fault_of_sources: str) -> str:
    """Equal digests prove equal draws, and close checksums prove that only the rounding differs.

    Where sizes differ, the seeds and the sources of the channels must agree.
    """
    run = pairing.run
    if not (differing := _with_other_digests(run, other, pairing.pairs)):
        return ""
    # A generator may take options, which then shape its channels.
    shaping = ("scenario", "options") if run.inputs.channel_source() else ("scenario",)
    if any(_shaping(run, pair.point, shaping) == _shaping(other, pair.baseline, shaping) for pair in differing):
        is_random = any(DRAW_DIGEST in unrepeatable_results(each, points) for each, points in pairing.by_run.items())
        remedy = (
            "The generator must take its random numbers from `rng`"
            if is_random
            else "Launch both with the same versions"
        )
        return fault_of_sources or f"the same settings gave different channels. {remedy}."
    return fault_of_sources


def _with_other_digests(run: StoredRun, other: StoredRun, pairs: Sequence[Pair]) -> list[Pair]:
    def draws(each: StoredRun) -> pl.LazyFrame:
        checksum = pl.col(DRAW_CHECKSUM) if DRAW_CHECKSUM in each.metrics else pl.lit(None, pl.Float64)
        return each.scan().select("point_id", "trial", digest=DRAW_DIGEST, checksum=checksum)

    links = pl.LazyFrame([(a.point_id, b.point_id) for a, b in pairs], schema=["point_id", "partner"], orient="row")
    both = (
        draws(run)
        .join(links, on="point_id")
        .join(draws(other).rename({"point_id": "partner"}), on=["partner", "trial"])
    )
    is_close = (pl.col("checksum") - pl.col("checksum_right")).abs() <= CHECKSUM_TOLERANCE
    # Older rows have no checksum. The same code of the built-in model can only have rounded differently.
    is_rounding = is_close.fill_null(_have_one_model(run, other))
    differing = both.filter(pl.col("digest") != pl.col("digest_right"), ~is_rounding).select("point_id").unique()
    point_ids = set(differing.collect(engine="streaming")["point_id"])
    return [pair for pair in pairs if pair.point.point_id in point_ids]


def _have_one_model(run: StoredRun, other: StoredRun) -> bool:
    codes = [code for each in (run, other) for code in each.manifest.codes.values()]
    versions = {(code.irsexp.get(CHANNELS), code.irsexp.get(MODEL), code.libraries.get("numpy")) for code in codes}
    is_built_in = not any(code.channels for code in codes)
    return is_built_in and run.seed == other.seed and len(versions) == 1 and all(*versions)


def _shaping(run: StoredRun, point: Point, in_tables: Sequence[str]) -> dict[str, Any]:
    """Return the point's settings that shape its channels."""
    return {
        name: value
        for name, value in point.parameters.items()
        if value is not None and run.keys[name].table in in_tables and name not in _NOT_IN_CHANNELS
    }
