"""Which point is compared with which, and whether their trials saw the same draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import polars as pl

from irsexp.analysis.keys import distinct_values, values_of
from irsexp.analysis.provenance import channel_source
from irsexp.analysis.selection import Settings, matching, resolve, settings_text
from irsexp.errors import InputError
from irsexp.text import value_text
from irsexp_tasks.irs.task import irs_task
from irsexp_tasks.point import Point

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

# The scenario keys that leave the true channels as they are.
_NOT_IN_CHANNELS = {
    *("preset", "bs_power_dbm", "d2d_power_dbm", "energy_min_dbm", "d2d_rate_min_bps_hz", "harvest_efficiency"),
    *("bandwidth_hz", "noise_dbm_hz", "noise_dbm", "csi_error"),
}


class Pair(NamedTuple):
    point: Point
    baseline: Point


@dataclass(frozen=True)
class Pairing:
    pairs: list[Pair]
    baseline: dict[str, Any]  # the settings that every baseline point has and that set it apart
    unpaired: int  # points left out for want of a partner


def pair_points(run: StoredRun, baseline: Settings, other: StoredRun | None = None) -> Pairing:
    """Give each point of `run` the baseline point that agrees with it in every other swept key.

    The baseline points are those of `other`, or else of `run` itself, that have the `baseline` settings.
    """
    chosen = resolve(baseline, (other or run).points, "--baseline")
    if other is None and not chosen:
        raise InputError(f"Say what to compare with: --baseline KEY=VALUE{_example(run)}, or a second run.")
    candidates = matching((other or run).points, chosen)
    own_baseline = set() if other else set(candidates)
    points = [point for point in run.points if point not in own_baseline]
    if not points:
        raise InputError(f"--baseline: every point has {settings_text(chosen)}. Choose a swept key{_example(run)}.")

    apart = chosen | _set_apart(points, candidates)
    keys = [key for key in dict.fromkeys([*run.swept, *(other or run).swept]) if key not in apart]
    partners = {values_of(point, keys): point for point in candidates}
    pairs = [Pair(point, partners[values]) for point in points if (values := values_of(point, keys)) in partners]
    if not pairs:
        raise InputError(
            f"No point agrees with a baseline point in {', '.join(keys)}. "
            "Choose the baseline's value of such a key with --baseline KEY=VALUE."
        )
    if other:
        _require_same_draws(run, other, pairs)
    return Pairing(pairs, apart, len(points) - len(pairs))


def _example(run: StoredRun) -> str:
    if not run.swept:
        return ""
    key = "phases" if "phases" in run.swept else run.swept[-1]
    return f" (such as {key}={value_text(run.points[-1].parameters[key])})"


def _set_apart(points: Sequence[Point], candidates: Sequence[Point]) -> dict[str, Any]:
    """Find the keys whose one baseline value no other point has, as on a zipped axis. They cannot be matched."""
    values = {key: distinct_values(candidates, key) for key in candidates[0].parameters if key in points[0].parameters}
    return {key: found[0] for key, found in values.items() if len(found) == 1 and not matching(points, {key: found[0]})}


def _require_same_draws(run: StoredRun, other: StoredRun, pairs: Sequence[Pair]) -> None:
    """Equal digests prove it. Where sizes or propagation differ, so do digests, and seed and source must agree."""
    reason = ""
    if channel_source(run) != channel_source(other):
        reason = "their channels come from different sources. Launch both with the same [channels]."
    elif run.seed != other.seed:
        reason = f"their seeds are {run.seed} and {other.seed}. Launch one of them again with the other's seed."
    for pair in _with_other_digests(run, other, pairs):
        if reason or _channel_settings(pair.point) == _channel_settings(pair.baseline):
            reason = reason or "the same settings gave different channels. Launch both with the same versions."
            raise InputError(f"{run.folder} and {other.folder} cannot be paired: {reason}")


def _with_other_digests(run: StoredRun, other: StoredRun, pairs: Sequence[Pair]) -> list[Pair]:
    columns = ["point_id", "trial", "channel_digest"]
    links = pl.LazyFrame([(a.point_id, b.point_id) for a, b in pairs], schema=["point_id", "partner"], orient="row")
    theirs = other.scan().select(columns).rename({"point_id": "partner", "channel_digest": "partner_digest"})
    both = run.scan().select(columns).join(links, on="point_id").join(theirs, on=["partner", "trial"])
    differing = both.filter(pl.col("channel_digest") != pl.col("partner_digest")).select("point_id").unique()
    point_ids = set(differing.collect(engine="streaming")["point_id"])
    return [pair for pair in pairs if pair.point.point_id in point_ids]


def _channel_settings(point: Point) -> dict[str, Any]:
    return irs_task().settings("scenario", point.parameters).model_dump(exclude=_NOT_IN_CHANNELS)  # type: ignore[no-any-return]
