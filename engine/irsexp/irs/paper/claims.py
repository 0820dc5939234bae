"""The paper's claims, each as checks on one bundled study, and the rule that turns paired trials into a verdict."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from irs_core.units import Reals
from irsexp.analysis.keys import distinct_values, setting_name
from irsexp.analysis.quantity import IS_SOLVED
from irsexp.analysis.selection import matching
from irsexp.analysis.statistics import Interval, gain_interval, mean_interval
from irsexp.analysis.traces import iterations_to_settle, read_traces
from irsexp.irs.convergence import objective_trace
from irsexp.store.reading import StoredRun


@dataclass(frozen=True, eq=False)
class Sample:
    """One value for each finished trial of a point, in trial order; NaN where the trial is unsolved."""

    trials: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    values: Reals = field(default_factory=lambda: np.empty(0))


def read_rates(run: StoredRun) -> Mapping[str, Sample]:
    """Return the sample of each point_id; it is empty for a point without trials."""
    value = pl.when(IS_SOLVED).then(pl.col("min_rate_bps_hz"))
    return samples_of(run.scan().select("point_id", "trial", value=value).collect(engine="streaming"))


def samples_of(frame: pl.DataFrame) -> Mapping[str, Sample]:
    """Split a frame of point_id, trial and value."""
    samples: defaultdict[str, Sample] = defaultdict(Sample)
    for (point_id,), rows in frame.group_by("point_id"):
        ordered = rows.select("trial", pl.col("value").cast(pl.Float64)).sort("trial")
        samples[point_id] = Sample(ordered["trial"].to_numpy(), ordered["value"].to_numpy())
    return samples


def aligned(*samples: Sample) -> Reals:
    """Return the values of the trials that every sample has: a row for each sample, a column for each trial."""
    shared = reduce(lambda a, b: np.intersect1d(a, b, assume_unique=True), (sample.trials for sample in samples))
    return np.array([sample.values[np.searchsorted(sample.trials, shared)] for sample in samples])


def solved_by_all(values: Reals) -> Reals:
    return values[:, ~np.isnan(values).any(axis=0)]


def with_outage(values: Reals) -> Reals:
    return np.nan_to_num(values, nan=0.0)


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Check:
    """A paired interval, and the range in which a claim puts it."""

    subject: str
    unit: str
    interval: Interval  # over the trials that every side solved
    trials: int
    interval_with_outage: Interval
    claimed: tuple[float, float] = (0.0, math.inf)

    @property
    def margin(self) -> float:
        """How many half-widths the interval's middle is inside the claimed range; below 0 it is outside."""
        if self.interval.low is None or self.interval.high is None:
            return 0.0
        middle = (self.interval.low + self.interval.high) / 2
        inside = min(middle - self.claimed[0], self.claimed[1] - middle)
        return inside / max(self.interval.half_width, 1e-12)

    @property
    def verdict(self) -> Verdict:
        """A claim holds if the whole interval is inside its range, and does not if the whole interval is outside."""
        return Verdict.HOLDS if self.margin > 1 else Verdict.FAILS if self.margin < -1 else Verdict.UNDECIDED


def deciding(checks: Sequence[Check]) -> Check:
    """A claim needs all of its checks, so the weakest gives its verdict."""
    return min(checks, key=lambda check: check.margin)


def contrast(subject: str, sides: Reals, weights: Sequence[float] = (1, -1), unit: str = "bps/Hz") -> Check:
    """Check that a weighted sum of the sides, by default the first minus the second, is above 0."""
    solved = solved_by_all(sides)
    outage = mean_interval(np.dot(weights, with_outage(sides))) if unit == "bps/Hz" else Interval()
    return Check(subject, unit, mean_interval(np.dot(weights, solved)), solved.shape[1], outage)


def gain(subject: str, sides: Reals, claimed: tuple[float, float]) -> Check:
    """Check that the per-cent gain of the first side over the second is in a range."""
    solved = solved_by_all(sides)
    return Check(subject, "%", gain_interval(*solved), solved.shape[1], gain_interval(*with_outage(sides)), claimed)


ABOUT_22_PERCENT = (17.0, 27.0)
MUCH_PERCENT = (10.0, math.inf)

_NOTA, _OTA = ({"protocol": protocol, "phases": "optimized"} for protocol in ("nota", "ota"))
_RANDOM = {"phases": "random"}
_SCHEMES = (_NOTA, _NOTA | _RANDOM, _OTA, _OTA | _RANDOM)
_THRESHOLD = "d2d_rate_min_bps_hz"


class PaperStudy:
    """A run of a bundled grid, whose points are asked for by their settings."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run

    def axis(self, key: str) -> list[Any]:
        return sorted(distinct_values(self.run.points, key))

    def name(self, settings: Mapping[str, Any]) -> str:
        return ", ".join(setting_name(self.run.keys[key], value) for key, value in settings.items())

    def rates(self, *sides: Mapping[str, Any]) -> Reals:
        return aligned(*(self._sample(self._rates, side) for side in sides))

    def settling_iterations(self, *sides: Mapping[str, Any]) -> Reals:
        traces = read_traces(self.run, objective_trace(self.run))
        counts = pl.Series([iterations_to_settle(trace) for trace in traces["trace"].to_list()], dtype=pl.Int64)
        samples = samples_of(traces.with_columns(value=counts))
        return aligned(*(self._sample(samples, side) for side in sides))

    @cached_property
    def _rates(self) -> Mapping[str, Sample]:
        return read_rates(self.run)

    def _sample(self, samples: Mapping[str, Sample], settings: Mapping[str, Any]) -> Sample:
        points = matching(self.run.points, settings)
        return samples[points[0].point_id] if len(points) == 1 else Sample()


class Claim(NamedTuple):
    text: str
    study: str
    checks: Callable[[PaperStudy], list[Check]]


def _trend(key: str, rising: bool, study: PaperStudy) -> list[Check]:
    """For each scheme, compare the two ends of the axis."""
    values = study.axis(key)
    better, worse = (values[-1], values[0]) if rising else (values[0], values[-1])
    return [
        contrast(
            f"{study.name(scheme)}: rate at {better:g} minus rate at {worse:g} {study.run.keys[key].unit}".strip(),
            study.rates(scheme | {key: better}, scheme | {key: worse}),
        )
        for scheme in _SCHEMES
    ]


def _largest_nota_gain(study: PaperStudy) -> list[Check]:
    gains = [
        gain(
            f"largest gain, at {study.name({'bs_power_dbm': power})}",
            study.rates(_NOTA | {"bs_power_dbm": power}, _NOTA | _RANDOM | {"bs_power_dbm": power}),
            ABOUT_22_PERCENT,
        )
        for power in study.axis("bs_power_dbm")
    ]
    return [max(gains, key=lambda check: -math.inf if check.interval.mean is None else check.interval.mean)]


def _ota_gain(study: PaperStudy) -> list[Check]:
    optimized = _OTA | {"bs_power_dbm": 20.0}
    return [gain("gain at 20 dBm", study.rates(optimized, optimized | _RANDOM), MUCH_PERCENT)]


def _ota_converges_faster(study: PaperStudy) -> list[Check]:
    return [contrast("N-OTA minus OTA, to settle", study.settling_iterations(_NOTA, _OTA), unit="iterations")]


def _ota_wins_at_low_threshold(study: PaperStudy) -> list[Check]:
    return [contrast("OTA minus N-OTA", study.rates(_OTA | {_THRESHOLD: 0.4}, _NOTA | {_THRESHOLD: 0.4}))]


def _ota_loses_at_high_thresholds(study: PaperStudy) -> list[Check]:
    return [
        contrast(
            f"N-OTA minus OTA at {rate:g} bps/Hz", study.rates(_NOTA | {_THRESHOLD: rate}, _OTA | {_THRESHOLD: rate})
        )
        for rate in sorted({0.7, *study.axis(_THRESHOLD)})
        if rate >= 0.7
    ]


def _nota_rises_faster(study: PaperStudy) -> list[Check]:
    sizes = study.axis("irs_elements")
    sides = [scheme | {"irs_elements": size} for scheme in (_NOTA, _OTA) for size in (sizes[-1], sizes[0])]
    subject = f"N-OTA's rise from {sizes[0]} to {sizes[-1]} elements minus OTA's"
    return [contrast(subject, study.rates(*sides), weights=(1, -1, -1, 1))]


CLAIMS = (
    Claim("The rate rises with BS power", "power", partial(_trend, "bs_power_dbm", True)),
    Claim("The rate rises with the surface's elements, N", "elements", partial(_trend, "irs_elements", True)),
    Claim("The rate rises with the BS antennas, M", "antennas", partial(_trend, "bs_antennas", True)),
    Claim("The rate falls with the D2D threshold", "threshold", partial(_trend, _THRESHOLD, False)),
    Claim("The rate falls with the D2D pairs, K", "pairs", partial(_trend, "d2d_pairs", False)),
    Claim("N-OTA gains up to 22 % over random phases", "power", _largest_nota_gain),
    Claim("OTA gains much over random phases", "power", _ota_gain),
    Claim("OTA converges faster than N-OTA", "convergence", _ota_converges_faster),
    Claim("OTA beats N-OTA at a threshold of 0.4 bps/Hz", "threshold", _ota_wins_at_low_threshold),
    Claim("OTA loses to N-OTA from 0.7 bps/Hz", "threshold", _ota_loses_at_high_thresholds),
    Claim("N-OTA rises faster with N than OTA", "elements", _nota_rises_faster),
)
