"""The rule that turns paired trials into a verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from irs_core.units import Reals
from irsexp.analysis.statistics import Interval, gain_interval, mean_interval
from irsexp.irs.paper.samples import solved_by_all, with_outage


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
