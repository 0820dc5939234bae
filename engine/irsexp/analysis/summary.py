"""One row of statistics for each point of a run.

The trials stream through one aggregation, so memory does not grow with them. Sums are taken in 128-bit fixed point:
integers add up to the same total in any order, which floats do not.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import polars as pl

from irs_core.solvers.solution import Status
from irsexp.analysis.keys import key_columns, table_keys
from irsexp.analysis.statistics import Interval, interval_from_moments

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

UNSOLVED_STATUSES = tuple(status.value for status in Status if status is not Status.OK)
IS_SOLVED = pl.col("status") == Status.OK.value

MEAN = ("mean_bps_hz", "ci_low", "ci_high")
MEAN_WITH_OUTAGE = ("mean_with_outage_bps_hz", "ci_low_with_outage", "ci_high_with_outage")

_MEAN_SCALE = 2**80
_SPREAD_SCALE = 2**40  # squares must fit too; this resolves 1e-12 bps/Hz

_COLUMNS = {
    "trials": pl.Int64,
    "solved": pl.Int64,
    **dict.fromkeys([*MEAN, *MEAN_WITH_OUTAGE, "solved_share"], pl.Float64),
    **dict.fromkeys([*UNSOLVED_STATUSES, "stopped_early"], pl.Int64),
    **dict.fromkeys(["mean_upper_bound_bps_hz", "gap_percent", "mean_iterations"], pl.Float64),
}
_CSI_COLUMNS = dict.fromkeys(["mean_designed_bps_hz", "energy_outage_share", "d2d_outage_share"], pl.Float64)


def summarize(run: StoredRun) -> pl.DataFrame:
    """Return the swept keys and the statistics of each point, in grid order. What cannot be known yet is null."""
    found = run.scan().group_by("point_id").agg(**_totals()).collect(engine="streaming")
    point_ids = pl.DataFrame({"point_id": [point.point_id for point in run.points]}, schema={"point_id": pl.String})
    totals = point_ids.join(found, on="point_id", how="left", maintain_order="left").fill_null(0)
    schema = _COLUMNS | _CSI_COLUMNS if any(point.parameters["csi_error"] for point in run.points) else _COLUMNS
    statistics = pl.DataFrame([_statistics(row) for row in totals.iter_rows(named=True)], schema=schema)
    return pl.DataFrame([*key_columns(run.points, table_keys(run)), *statistics, *point_ids])


def _fixed_point(value: pl.Expr, scale: int) -> pl.Expr:
    """Return value × scale as an integer; a value that is not finite becomes null."""
    return (value.cast(pl.Float64) * float(scale)).round().cast(pl.Int128, strict=False)


def _totals() -> dict[str, pl.Expr]:
    rate, designed, bound = (
        pl.when(IS_SOLVED).then(pl.col(name))
        for name in ("min_rate_bps_hz", "designed_rate_bps_hz", "upper_bound_bps_hz")
    )
    coarse_rate = _fixed_point(rate, _SPREAD_SCALE)
    return {
        "trials": pl.len(),
        "solved": IS_SOLVED.sum(),
        **{status: (pl.col("status") == status).sum() for status in UNSOLVED_STATUSES},
        "stopped_early": (IS_SOLVED & ~pl.col("converged")).sum(),
        "iterations": pl.when(IS_SOLVED).then(pl.col("iterations")).sum(),
        "energy_outages": pl.col("energy_outage").sum(),
        "d2d_outages": pl.col("d2d_outage").sum(),
        "rate": _fixed_point(rate, _MEAN_SCALE).sum(),
        "coarse_rate": coarse_rate.sum(),
        "coarse_square": (coarse_rate * coarse_rate).sum(),
        "designed": _fixed_point(designed, _MEAN_SCALE).sum(),
        "bound": _fixed_point(bound, _MEAN_SCALE).sum(),
        "bounded": bound.is_finite().sum(),
    }


def _statistics(total: Mapping[str, int]) -> dict[str, float | None]:
    trials, solved = total["trials"], total["solved"]
    over_solved, with_outage = _interval(total, solved), _interval(total, trials)
    bound = total["bound"] if total["bounded"] == solved else 0
    return {
        **{count: total[count] for count in ("trials", "solved", *UNSOLVED_STATUSES, "stopped_early")},
        **dict(zip(MEAN, over_solved, strict=True)),
        **dict(zip(MEAN_WITH_OUTAGE, with_outage, strict=True)),
        "solved_share": _ratio(solved, trials),
        "mean_upper_bound_bps_hz": _ratio(bound, solved * _MEAN_SCALE) if bound else None,
        "gap_percent": _ratio(100 * (bound - total["designed"]), bound),
        "mean_iterations": _ratio(total["iterations"], solved),
        "mean_designed_bps_hz": _ratio(total["designed"], solved * _MEAN_SCALE),
        "energy_outage_share": _ratio(total["energy_outages"], solved),
        "d2d_outage_share": _ratio(total["d2d_outages"], solved),
    }


def _interval(total: Mapping[str, int], count: int) -> Interval:
    """The interval of `count` rates: the solved ones, and zeros for the rest."""
    if count == 0:
        return Interval()
    spread = count * total["coarse_square"] - total["coarse_rate"] ** 2
    variance = spread / (count * max(count - 1, 1) * _SPREAD_SCALE**2)
    return interval_from_moments(count, total["rate"] / (count * _MEAN_SCALE), variance)


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
