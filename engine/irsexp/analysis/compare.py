"""Paired differences and gains between points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from irs_core.units import Reals
from irsexp.analysis.keys import key_columns, table_keys
from irsexp.analysis.pairing import Pairing, pair_points
from irsexp.analysis.samples import aligned, read_rates, solved_by_all, with_outage
from irsexp.analysis.selection import Settings
from irsexp.analysis.statistics import gain_interval, mean_interval

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

DIFFERENCE = ("difference_bps_hz", "ci_low", "ci_high")
GAIN = ("gain_percent", "gain_ci_low", "gain_ci_high")
DIFFERENCE_WITH_OUTAGE = ("difference_with_outage_bps_hz", "ci_low_with_outage", "ci_high_with_outage")
GAIN_WITH_OUTAGE = ("gain_with_outage_percent", "gain_ci_low_with_outage", "gain_ci_high_with_outage")

_MEANS = ("mean_bps_hz", "baseline_mean_bps_hz")
_SCHEMA = (
    dict.fromkeys(["trials", "both_solved"], pl.Int64)
    | dict.fromkeys([*DIFFERENCE, *GAIN, *DIFFERENCE_WITH_OUTAGE, *GAIN_WITH_OUTAGE, *_MEANS], pl.Float64)
    | dict.fromkeys(["point_id", "baseline_point_id"], pl.String)
)


def compare(run: StoredRun, baseline: Settings = None, other: StoredRun | None = None) -> pl.DataFrame:
    """Return each point's rate minus its baseline's, trial by trial, with intervals: one row a compared point.

    `baseline` is "KEY=VALUE", several of those, or a mapping. With `other`, the baseline points are that run's.
    """
    return compare_pairs(run, pair_points(run, baseline, other), other)


def compare_pairs(run: StoredRun, pairing: Pairing, other: StoredRun | None = None) -> pl.DataFrame:
    rates = read_rates(run)
    baseline_rates = read_rates(other) if other else rates
    rows = []
    for point, baseline in pairing.pairs:
        both = aligned(rates[point.point_id], baseline_rates[baseline.point_id])
        solved = solved_by_all(both)
        statistics = [*_contrast(solved), *_contrast(with_outage(both)), *(mean_interval(side).mean for side in solved)]
        rows.append((both.shape[1], solved.shape[1], *statistics, point.point_id, baseline.point_id))
    keys = key_columns([pair.point for pair in pairing.pairs], table_keys(run))
    return pl.DataFrame([*keys, *pl.DataFrame(rows, schema=_SCHEMA, orient="row")])


def _contrast(both: Reals) -> tuple[float | None, ...]:
    return *mean_interval(both[0] - both[1]), *gain_interval(both[0], both[1])
