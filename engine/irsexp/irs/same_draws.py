"""Whether the trials of two runs saw the same draws, so that they may be paired."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from irs_core.model.keys import ModelKeys
from irsexp.analysis.compare import Pair, Pairing, pair_points
from irsexp.analysis.selection import PointFilter
from irsexp.errors import InputError
from irsexp.irs.provenance import channel_source
from irsexp.store.reading import StoredRun
from irsexp_tasks.irs.task import IRS
from irsexp_tasks.point import Point

# The scenario keys that leave the true channels as they are.
_NOT_IN_CHANNELS = {
    *("preset", "bs_power_dbm", "d2d_power_dbm", "energy_min_dbm", "d2d_rate_min_bps_hz", "harvest_efficiency"),
    *("bandwidth_hz", "noise_dbm_hz", "noise_dbm", "csi_error", *ModelKeys.model_fields),
}


def checked_pairing(run: StoredRun, baseline: PointFilter, other: StoredRun | None = None) -> Pairing:
    """Equal digests prove equal draws. Where sizes differ, or there are no digests, seed and source must agree."""
    pairing = pair_points(run, baseline, other)
    if other is None:
        return pairing
    reason = ""
    if channel_source(run) != channel_source(other):
        reason = "their channels come from different sources. Launch both with the same [channels]."
    elif run.seed != other.seed:
        reason = f"their seeds are {run.seed} and {other.seed}. Launch one of them again with the other's seed."
    if run.task == other.task == IRS:
        differing = _with_other_digests(run, other, pairing.pairs)
        if not differing:
            return pairing
        # A generator may take options, which then shape its channels.
        tables = ("scenario", "options") if channel_source(run) else ("scenario",)
        if any(_shaping(run, pair.point, tables) == _shaping(other, pair.baseline, tables) for pair in differing):
            reason = reason or "the same settings gave different channels. Launch both with the same versions."
    if reason:
        raise InputError(f"{run.folder} and {other.folder} cannot be paired: {reason}")
    return pairing


def _with_other_digests(run: StoredRun, other: StoredRun, pairs: Sequence[Pair]) -> list[Pair]:
    columns = ["point_id", "trial", "channel_digest"]
    links = pl.LazyFrame([(a.point_id, b.point_id) for a, b in pairs], schema=["point_id", "partner"], orient="row")
    theirs = other.scan().select(columns).rename({"point_id": "partner", "channel_digest": "partner_digest"})
    both = run.scan().select(columns).join(links, on="point_id").join(theirs, on=["partner", "trial"])
    differing = both.filter(pl.col("channel_digest") != pl.col("partner_digest")).select("point_id").unique()
    point_ids = set(differing.collect(engine="streaming")["point_id"])
    return [pair for pair in pairs if pair.point.point_id in point_ids]


def _shaping(run: StoredRun, point: Point, tables: Sequence[str]) -> dict[str, Any]:
    """Return the point's settings that shape its channels."""
    return {
        name: value
        for name, value in point.parameters.items()
        if value is not None and run.keys[name].table in tables and name not in _NOT_IN_CHANNELS
    }
