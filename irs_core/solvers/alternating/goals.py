"""What a sub-problem is asked for, and how each objective asks it."""

from typing import NamedTuple

import numpy as np

from irs_core.solvers.alternating.iterate import Iterate, reciprocal
from irs_core.units import Reals


class Goal(NamedTuple):
    """outcome ≥ target × (1 + gain) where `grows`, and outcome ≥ target elsewhere. The one gain is maximised.

    With `weights`, each outcome has a gain of its own instead: outcome ≥ target + gain × its current value, and
    gain ≥ 0. Then Σ weights·gains − price·P/P̄ is maximised, where P̄ is the current mean power.
    """

    targets: Reals
    grows: Reals
    weights: Reals | None = None
    price: float = 0.0

    def relative_to(self, point: Iterate) -> tuple[Reals, Reals, Reals]:
        """Return `demand` and `growth` of: outcome / current outcome ≥ demand + growth·gain; and the gains' weights."""
        demand = self.targets * reciprocal(point.outcomes)
        if self.weights is None:
            return demand, demand * self.grows, np.ones(())
        return demand, self.grows, self.weights


def objective_goal(point: Iterate, margin: float) -> Goal:
    """Return the goal that raises the objective, and keeps each outcome `margin` above its threshold.

    For a ratio, the weights and the price are those of Dinkelbach's method: maximise benefit − (current ratio)·cost.
    """
    network, aim = point.network, point.network.aim
    targets = network.thresholds * (1 + margin)
    if aim.weights is None:
        return Goal(np.where(network.is_info, point.worst_rate_nats, targets), network.is_info.astype(float))
    weights = np.zeros(len(targets))
    weights[network.is_info] = aim.smooth_benefit(point.info_rates)[1]
    return Goal(targets, np.ones(len(targets)), weights, aim.cost_share(point.mean_power))


def surface_goal(point: Iterate, margin: float) -> Goal:
    """θ does not change the power. So where only power counts, ask for the surplus that lets the next round save most.

    If user k's rate t·ln(1 + s) rises by 1 %, its beam can lose ln(1 + s)·(1 + s)/s per cent of its power.
    If every harvest rises by 1 %, the energy beams can lose 1 % of theirs.
    """
    goal, layout = objective_goal(point, margin), point.network.layout
    if goal.weights is None or goal.weights.any():
        return goal
    shares, sinrs = point.beam_energies / point.mean_power, point.info_sinrs
    weights = np.zeros(len(goal.targets))
    weights[: layout.info_users] = shares[: layout.info_users] * np.log1p(sinrs) * (1 + 1 / sinrs)
    weights[len(layout.links) :] = shares[layout.info_users :].sum() / max(layout.energy_users, 1)
    return goal._replace(weights=weights)
