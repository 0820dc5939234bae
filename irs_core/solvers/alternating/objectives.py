"""Each objective as a ratio of a benefit to a cost: the one form that the starts and the rounds work with."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irs_core.model.problem import Problem
from irs_core.units import Reals

_SHARPNESS = 20  # of the smooth stand-in for the least rate


class Ratio(NamedTuple):
    """The objective benefit / cost, where benefit = fixed_benefit + Σ weights·rates and cost = fixed_cost + price·P.

    Rates are in nats, and P is the base station's mean power as a share of its budget. The output of an
    active surface may add to the cost: see `Iterate.cost`.
    """

    weights: Reals | None  # (info_users,); with None, the benefit is the least rate
    fixed_benefit: float = 0.0
    fixed_cost: float = 1.0
    price: float = 0.0

    def benefit(self, rates: Reals) -> float:
        return float(rates.min() if self.weights is None else self.fixed_benefit + self.weights @ rates)

    def smooth_benefit(self, rates: Reals) -> tuple[float, Reals]:
        """Return the benefit and ∂ ln benefit / ∂ ln rate, with (Σ rate⁻²⁰)^(−1/20) in place of the least rate."""
        if self.weights is None:
            terms = (rates.min() / rates) ** _SHARPNESS
            return rates.min() / terms.sum() ** (1 / _SHARPNESS), terms / terms.sum()
        return self.benefit(rates), self.weights * rates / self.benefit(rates)


RATIOS: dict[str, Callable[[Problem], Ratio]] = {
    "max-min": lambda problem: Ratio(weights=None),
    "sum-rate": lambda problem: Ratio(problem.weights),
    "min-power": lambda problem: Ratio(
        np.zeros(problem.info_users), fixed_benefit=1.0, fixed_cost=0.0, price=problem.bs_power_w
    ),
    "energy-efficiency": lambda problem: Ratio(
        problem.weights, fixed_cost=problem.circuit_power_w, price=problem.bs_power_w / problem.amplifier_efficiency
    ),
}
