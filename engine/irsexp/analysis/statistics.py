"""The moments of a sample, and confidence intervals. Every interval that irsexp reports comes from here.

No value is squared before it has been scaled, so values of 1e-200 are as good as values of 1.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, betaincinv, stdtrit

from irsexp_tasks.columns import Reals

CONFIDENCE = 0.95
LEVEL = f"{CONFIDENCE:.0%}"
_Limits = tuple[float, float, float]  # an estimate, its lower limit and its upper limit
_ROUNDING = 1e-14  # an interval that is narrower than this share of its estimate has no width
# Where `Moments.is_carried_by_few` begins. tests/analysis/test_coverage.py measures what they catch.
_EXCESS_VARIATION, _MOST_LEAN = 6.0, 0.15


@dataclass(frozen=True)
class Moments:
    """What is known of a sample without its values. Those of two samples add up to those of both."""

    count: int = 0
    total: float = 0.0
    spread: float = 0.0  # √Σ(x − mean)²
    lean: float = 0.0  # Σ(x − mean)³ / spread³, which is the skewness over √n
    magnitude: float = 0.0  # Σ|x|
    is_zero_or_one: bool = True  # whether every value is
    kept: tuple[Reals, ...] = field(default=(), compare=False)  # the values themselves, where a median needs them

    @classmethod
    def of(cls, values: Reals, keep: bool = False) -> Self:
        if values.size == 0:
            return cls()
        total, spread, lean = float(values.sum()), 0.0, 0.0
        deviations = values - total / values.size
        if scale := float(np.abs(deviations).max()):
            squares = np.square(deviations := deviations / scale)
            spread, lean = scale * math.sqrt(squares.sum()), float((squares * deviations).sum() / squares.sum() ** 1.5)
        magnitude, is_zero_or_one = float(np.abs(values).sum()), bool(((values == 0) | (values == 1)).all())
        return cls(values.size, total, spread, lean, magnitude, is_zero_or_one, (values,) if keep else ())

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def values(self) -> Reals:
        return np.concatenate([np.empty(0), *self.kept])

    @property
    def is_carried_by_few(self) -> bool:
        """Whether a few large values carry the mean, so that Student's interval cannot be trusted.

        Two things must hold. The sizes vary more than exponential ones, such as a Rayleigh link's power, do by chance:
        n·Σx² / (Σ|x|)² > 2 + 6/√n. And there are too few values for their skewness g: |g| > 0.15·√n.
        """
        if abs(self.lean) <= _MOST_LEAN:
            return False
        variation = self.count * (self.spread / self.magnitude) ** 2 + (self.total / self.magnitude) ** 2
        return variation > 2 + _EXCESS_VARIATION / math.sqrt(self.count)

    def __add__(self, other: "Moments") -> "Moments":
        count, total, lean = self.count + other.count, self.total + other.total, 0.0
        if spread := math.hypot(self.spread, other.spread, self.distance(other)):
            for part in (part for part in (self, other) if part.count):
                length, shift = part.spread / spread, (part.mean - total / count) / spread
                lean += part.lean * length**3 + 3 * shift * length**2 + part.count * shift**3
        magnitude, is_zero_or_one = self.magnitude + other.magnitude, self.is_zero_or_one and other.is_zero_or_one
        return Moments(count, total, spread, lean, magnitude, is_zero_or_one, self.kept + other.kept)

    def distance(self, other: "Moments") -> float:
        """Return (mean₂ − mean₁)·√(n₁n₂ / (n₁ + n₂)): what joining two samples adds to their spreads."""
        if not (self.count and other.count):
            return 0.0
        return (other.mean - self.mean) * math.sqrt(self.count * other.count / (self.count + other.count))


@dataclass(frozen=True)
class PairedMoments:
    values: Moments = Moments()
    baseline: Moments = Moments()
    difference: Moments = Moments()
    discord: float = 0.0  # 1 − the correlation: ½‖u − v‖², where u and v are the sides' deviations at unit length
    both: int = 0  # the pairs in which neither side is 0

    @classmethod
    def of(cls, values: Reals, baseline: Reals, keep: bool = False) -> Self:
        x, b, discord = Moments.of(values, keep), Moments.of(baseline, keep), 0.0
        if x.spread and b.spread:
            discord = float(np.square((values - x.mean) / x.spread - (baseline - b.mean) / b.spread).sum()) / 2
        return cls(x, b, Moments.of(values - baseline), discord, int(np.logical_and(values, baseline).sum()))

    def __add__(self, other: "PairedMoments") -> "PairedMoments":
        x, b, discord = self.values + other.values, self.baseline + other.baseline, 0.0
        if x.spread and b.spread:
            apart = self.values.distance(other.values) / x.spread - self.baseline.distance(other.baseline) / b.spread
            discord = apart**2 / 2
            for part in (self, other):
                length_u, length_v = part.values.spread / x.spread, part.baseline.spread / b.spread
                discord += (length_u - length_v) ** 2 / 2 + length_u * length_v * part.discord
        return PairedMoments(x, b, self.difference + other.difference, discord, self.both + other.both)


class Interval(NamedTuple):
    """An estimate and its limits. No sample has no estimate, and a single value has no limits."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def half_width(self) -> float:
        return math.inf if self.low is None or self.high is None else (self.high - self.low) / 2

    def if_it_has_width(self) -> "Interval":
        """Leave out limits that are equal. A sample without spread says nothing of the values that it has not met."""
        return self if 2 * self.half_width > _ROUNDING * abs(self.mean or 0.0) else Interval(self.mean)

    def in_db(self, offset_db: float = 0.0) -> "Interval":
        """Return 10·log10 of the estimate and of its limits, plus `offset_db`. What is not above 0 has no dB."""
        return Interval(*(10 * math.log10(each) + offset_db if each and each > 0 else None for each in self))

    def as_percent_change(self, sign: int = 1) -> "Interval":
        """Return ±100·(ratio − 1), for an interval of a ratio."""
        mean, *limits = (None if each is None else sign * 100 * (each - 1) + 0.0 for each in self)
        return Interval(mean, *limits[::sign])


def mean_interval(values: ArrayLike) -> Interval:
    """Return the mean with its Student-t interval. The order of the values does not matter.

    >>> [round(limit, 2) for limit in mean_interval([1.0, 2.0, 3.0])]
    [2.0, -0.48, 4.48]
    """
    return student_interval(Moments.of(np.sort(np.asarray(values, dtype=np.float64))))


def student_interval(sample: Moments) -> Interval:
    """Return mean ± t·s/√n, where s² = Σ(x − mean)² / (n − 1), and t is Student's quantile for n − 1 degrees."""
    if sample.count < 2:
        return Interval(sample.mean if sample.count else None)
    half_width = sample.spread * _half_width_per_spread(sample.count)
    return Interval(sample.mean, sample.mean - half_width, sample.mean + half_width)


def share_interval(events: int, count: int) -> Interval:
    """Return events / count with its Clopper–Pearson interval, which holds however rare the event is.

    At the lower limit, `events` or more have a binomial probability of 2.5 %; at the upper, `events` or fewer do.
    """
    return Interval(*_clopper_pearson(events, count)) if count else Interval()


def median_interval(values: ArrayLike) -> Interval:
    """Return the median, between the kth smallest and the kth largest value. This holds for any distribution.

    k is the largest count for which a Binomial(n, ½) number is below k with a chance under (1 − CONFIDENCE) / 2.
    Where those two values are equal, the limits move out to the nearest other values.

    >>> median_interval(range(1, 11))
    Interval(mean=5.5, low=2.0, high=9.0)
    """
    sample = np.sort(np.asarray(values, dtype=np.float64))
    if sample.size == 0:
        return Interval()
    k = int((bdtr(np.arange(sample.size), sample.size, 0.5) < (1 - CONFIDENCE) / 2).sum())
    median = float(np.median(sample))
    if not k:
        return Interval(median)
    low, high = sample[k - 1], sample[-k]
    if low == high:
        smaller, larger = sample[sample < low], sample[sample > high]
        low, high = smaller[-1] if smaller.size else low, larger[0] if larger.size else high
    return Interval(median, float(low), float(high))


def median_ratio_interval(values: Reals, baseline: Reals) -> Interval:
    """Return the median of the paired ratios. Two zeros have the ratio 1, and negative values have none."""
    if (values < 0).any() or (baseline < 0).any():
        return Interval()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        interval = median_interval(np.where(values == baseline, 1.0, values / baseline))
    return (
        Interval() if interval.mean == math.inf else Interval(interval.mean) if interval.high == math.inf else interval
    )


def gain_interval(values: ArrayLike, baseline: ArrayLike) -> Interval:
    """Return the per-cent gain of one mean over another, from paired samples."""
    pairs = PairedMoments.of(np.asarray(values, dtype=np.float64), np.asarray(baseline, dtype=np.float64))
    return ratio_interval(pairs).as_percent_change()


def ratio_interval(pairs: PairedMoments) -> Interval:
    """Return mean(x) / mean(b), for paired values x and baseline values b, with Fieller's interval.

    The interval holds the ratios r for which mean(x − r·b) passes the t-test of being 0. So it leaves out 1 exactly
    when the paired difference leaves out 0. It is unbounded, and left out, if the baseline's mean may be 0.
    """
    x, b = pairs.values, pairs.baseline
    if b.count == 0 or b.mean <= 0:
        return Interval()
    ratio = x.mean / b.mean
    if b.count < 2:
        return Interval(ratio)
    # With r = ratio + d and e = x − ratio·b, the limits solve (1 − c_bb)·d² + 2·c_eb·d − c_ee = 0, where c is the
    # covariance of the means times (t / mean(b))². This form has no cancellation.
    width_x, width_b = (side.spread / b.mean * _half_width_per_spread(b.count) for side in (x, b))
    if width_b >= 1:
        return Interval(ratio)
    c_bb, c_eb = width_b**2, width_b * (width_x * (1 - pairs.discord) - ratio * width_b)
    c_ee = max((width_x - ratio * width_b) ** 2 + 2 * ratio * width_x * width_b * pairs.discord, 0.0)
    root = math.sqrt(c_eb**2 + (1 - c_bb) * c_ee)
    return Interval(ratio, *(ratio + (side - c_eb) / (1 - c_bb) for side in (-root, root)))


def share_difference_interval(only_first: int, only_second: int, count: int) -> Interval:
    """Return the difference of two paired shares, from the trials in which only one side had the event.

    It joins the Clopper–Pearson intervals of those two shares, so it has a width even if no trial differs.
    """
    if count == 0:
        return Interval()
    first, second = _clopper_pearson(only_first, count), _clopper_pearson(only_second, count)
    _, low, high = _difference(first, second, _correlation(only_first, only_second, count))
    return Interval((only_first - only_second) / count, max(low, -1.0), min(high, 1.0))


def share_ratio_interval(only_first: int, only_second: int, both: int) -> Interval:
    """Return the ratio of two paired shares.

    Among the trials in which either side had the event, the two shares have the same ratio as among all trials.
    Their Clopper–Pearson intervals are joined on a logarithmic scale.
    """
    either = only_first + only_second + both
    if only_second + both == 0:
        return Interval()
    first, second = _clopper_pearson(only_first + both, either), _clopper_pearson(only_second + both, either)
    if only_first + both == 0:
        return Interval(0.0, 0.0, first[2] / second[1])
    logs = np.log([first, second]).tolist()
    _, low, high = _difference(logs[0], logs[1], _correlation(only_first, only_second, either))
    return Interval((only_first + both) / (only_second + both), math.exp(low), math.exp(high))


def _clopper_pearson(events: int, count: int) -> _Limits:
    """Return k/n and its exact limits: the α/2 quantile of Beta(k, n − k + 1), and 1 − α/2 of Beta(k + 1, n − k)."""
    tail = (1 - CONFIDENCE) / 2
    low = float(betaincinv(events, count - events + 1, tail)) if events else 0.0
    high = float(betaincinv(events + 1, count - events, 1 - tail)) if events < count else 1.0
    return events / count, low, high


def _difference(first: _Limits, second: _Limits, correlation: float) -> _Limits:
    """The method of variance estimates recovery (MOVER): each arm is √(a² + b² − 2ρab), of the arms that act on it."""

    def arm(a: float, b: float) -> float:
        return math.sqrt(a * a + b * b - 2 * correlation * a * b)

    middle = first[0] - second[0]
    below, above = arm(first[0] - first[1], second[2] - second[0]), arm(first[2] - first[0], second[0] - second[1])
    return middle, middle - below, middle + above


def _correlation(a: int, b: int, count: int) -> float:
    """Of the counts of two outcomes that exclude each other: −√(ab / ((n − a)(n − b)))."""
    return -math.sqrt(a * b / ((count - a) * (count - b))) if a and b else 0.0


@lru_cache(maxsize=4096)
def _half_width_per_spread(count: int) -> float:
    """Return t / √(n·(n − 1)), with Student's t for n − 1 degrees of freedom. It multiplies √Σ(x − mean)²."""
    return float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) / math.sqrt(count * (count - 1))
