"""How an energy user turns received power into harvested power.

A record's fields have the names of their keys in a grid's `[scenario]` and in a problem file.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from irs_core.units import Reals

HarvesterName = Literal["linear", "logistic"]

_LEVELS = np.concatenate([[0.0], np.geomspace(1e-4, 1, 400)])


@dataclass(frozen=True)
class LinearHarvester:
    """The received power P gives the harvest η·P, where η is the problem's `harvest_efficiency`."""

    name: ClassVar[str] = "linear"

    def harvested_w(self, received_w: Reals, time: float, efficiency: float) -> Reals:
        """Return the mean harvest tₑ·η·P in W, for each received power P. The energy slot has the share tₑ = `time`."""
        return time * efficiency * received_w

    def most_efficiency(self, most_received_w: float, efficiency: float) -> float:
        """Bound the output over the input, for inputs up to `most_received_w`."""
        return efficiency


@dataclass(frozen=True)
class LogisticHarvester:
    """The received power P gives M·(s(P) − s(0)) / (1 − s(0)), with s(P) = 1 / (1 + exp(−a·(P − b))).

    That equals M·(1 − exp(−a·P))·s(P), which keeps its precision for a weak input.
    """

    name: ClassVar[str] = "logistic"
    harvest_saturation_w: float = 0.02  # M
    harvest_steepness_per_w: float = 6400.0  # a
    harvest_midpoint_w: float = 0.003  # b

    def __post_init__(self) -> None:
        if not (0 < self.harvest_saturation_w < math.inf and 0 < self.harvest_steepness_per_w < math.inf):
            raise ValueError("harvest_saturation_w and harvest_steepness_per_w must be finite and above 0")
        if not 0 <= self.harvest_midpoint_w < math.inf:
            raise ValueError("harvest_midpoint_w must be finite and at least 0")

    def harvested_w(self, received_w: Reals, time: float, efficiency: float) -> Reals:
        """Return the mean harvest tₑ·M·(1 − exp(−a·P))·s(P) in W, for each received power P. `efficiency` is unused."""
        return time * self.harvest_saturation_w * self._onset(received_w) * self._sigmoid(received_w)

    def most_efficiency(self, most_received_w: float, efficiency: float) -> float:
        """(1 − exp(−a·P)) / P falls and s(P) rises, so each interval of P takes the first at its left end."""
        inputs_w = max(most_received_w, 1e-100) * _LEVELS
        falling = np.concatenate([[self.harvest_steepness_per_w], self._onset(inputs_w[1:-1]) / inputs_w[1:-1]])
        return self.harvest_saturation_w * float((falling * self._sigmoid(inputs_w[1:])).max())

    def _onset(self, received_w: Reals) -> Reals:
        return -np.expm1(-self.harvest_steepness_per_w * received_w)

    def _sigmoid(self, received_w: Reals) -> Reals:
        return np.exp(-np.logaddexp(0, self.harvest_steepness_per_w * (self.harvest_midpoint_w - received_w)))


Harvester = LinearHarvester | LogisticHarvester

LINEAR_HARVESTER = LinearHarvester()
HARVESTERS: dict[str, type[Harvester]] = {"linear": LinearHarvester, "logistic": LogisticHarvester}
