"""What an interval needs to know of a sample. Moments add up, so a sample can be read a block at a time.

No value is squared before it has been scaled, so values of 1e-200 are as good as values of 1.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from irs_core.units import Reals


@dataclass(frozen=True)
class Moments:
    count: int = 0
    total: float = 0.0
    spread: float = 0.0  # √Σ(x − mean)²

    @classmethod
    def of(cls, values: Reals) -> Self:
        if values.size == 0:
            return cls()
        total = float(values.sum())
        deviations = values - total / values.size
        scale = float(np.abs(deviations).max())
        return cls(values.size, total, scale and scale * math.sqrt(np.square(deviations / scale).sum()))

    @property
    def mean(self) -> float:
        return self.total / self.count

    def __add__(self, other: "Moments") -> "Moments":
        spread = math.hypot(self.spread, other.spread, self.distance(other))
        return Moments(self.count + other.count, self.total + other.total, spread)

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
    def of(cls, values: Reals, baseline: Reals) -> Self:
        x, b, discord = Moments.of(values), Moments.of(baseline), 0.0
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
