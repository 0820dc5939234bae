"""Confidence intervals. Every interval that irsexp reports comes from here."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, betaincinv, stdtrit

CONFIDENCE = 0.95
LEVEL = f"{CONFIDENCE:.0%}"


class Interval(NamedTuple):
    """An estimate and its limits. No sample has no estimate, and a single value has no limits."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def half_width(self) -> float:
        return math.inf if self.low is None or self.high is None else (self.high - self.low) / 2


def mean_interval(values: ArrayLike) -> Interval:
    """Return the mean with its Student-t interval. The order of the values does not matter.

    >>> [round(limit, 2) for limit in mean_interval([1.0, 2.0, 3.0])]
    [2.0, -0.48, 4.48]
    """
    sample = np.sort(np.asarray(values, dtype=np.float64))
    if sample.size == 0:
        return Interval()
    return interval_from_moments(sample.size, float(sample.mean()), float(sample.var(ddof=min(1, sample.size - 1))))


def interval_from_moments(count: int, mean: float, variance: float) -> Interval:
    """Return mean ± t·√(variance / count), where `variance` is the sample variance (divided by count − 1)."""
    if count < 2:
        return Interval(mean if count else None)
    half_width = _t_quantile(count - 1) * math.sqrt(variance / count)
    return Interval(mean, mean - half_width, mean + half_width)


def share_interval(events: int, count: int) -> Interval:
    """Return events / count with its Clopper–Pearson interval, which holds however rare the event is."""
    if count == 0:
        return Interval()
    tail = (1 - CONFIDENCE) / 2
    low = float(betaincinv(events, count - events + 1, tail)) if events else 0.0
    high = float(betaincinv(events + 1, count - events, 1 - tail)) if events < count else 1.0
    return Interval(events / count, low, high)


def gain_interval(values: ArrayLike, baseline: ArrayLike) -> Interval:
    """Return the per-cent gain of one mean over another, from paired samples, with Fieller's interval.

    The interval holds the ratios r for which mean(values − r·baseline) passes the t-test of being 0. So it leaves out
    a gain of 0 exactly when the paired difference does. It is unbounded, and left out, if the baseline may be 0.
    """
    above, below = np.asarray(values, dtype=np.float64), np.asarray(baseline, dtype=np.float64)
    if below.size == 0 or below.mean() <= 0:
        return Interval()
    ratio = float(above.mean() / below.mean())
    gain = 100 * (ratio - 1)
    if below.size < 2:
        return Interval(gain)
    # With r = ratio + d, the limits solve (1 − c_bb)·d² + 2·c_eb·d − c_ee = 0, which has no cancellation.
    residual_and_baseline = np.array([above - ratio * below, below]) / below.mean()
    (c_ee, c_eb), (_, c_bb) = np.cov(residual_and_baseline) * _t_quantile(below.size - 1) ** 2 / below.size
    if c_bb >= 1:
        return Interval(gain)
    root = math.sqrt(c_eb**2 + (1 - c_bb) * c_ee)
    return Interval(gain, *(float(gain + 100 * (side - c_eb) / (1 - c_bb)) for side in (-root, root)))


@lru_cache(maxsize=4096)
def _t_quantile(degrees_of_freedom: int) -> float:
    return float(stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2))


def median_interval(values: ArrayLike) -> Interval:
    """Return the median, between the kth smallest and the kth largest value. This holds for any distribution.

    k is the largest count for which a Binomial(n, ½) number is below k with a chance under (1 − CONFIDENCE) / 2.

    >>> median_interval(range(1, 11))
    Interval(mean=5.5, low=2.0, high=9.0)
    """
    sample = np.sort(np.asarray(values, dtype=np.float64))
    if sample.size == 0:
        return Interval()
    k = int((bdtr(np.arange(sample.size), sample.size, 0.5) < (1 - CONFIDENCE) / 2).sum())
    return Interval(float(np.median(sample)), *([float(sample[k - 1]), float(sample[-k])] if k else []))
