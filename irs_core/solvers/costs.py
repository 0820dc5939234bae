"""What the power of a design costs under each objective, in the units of `joint` and `alternating`."""

from typing import NamedTuple

from irs_core.model.hardware import ActiveSurface
from irs_core.model.objectives import ENERGY_EFFICIENCY, MIN_POWER
from irs_core.model.problem import Problem


class Costs(NamedTuple):
    """An objective is a benefit over the cost bs·P + surface·S + fixed.

    P is the base station's mean power and S is what leaves an active surface, each as a share of its budget.
    """

    bs: float = 0.0
    surface: float = 0.0
    fixed: float = 1.0


def costs_of(problem: Problem, objective: str) -> Costs:
    if objective == MIN_POWER.name:
        return Costs(problem.bs_power_w, problem.transmit_power_w(0.0, _surface_budget_w(problem)), 0.0)
    if objective == ENERGY_EFFICIENCY.name:
        efficiency = problem.amplifier_efficiency
        return Costs(problem.bs_power_w / efficiency, _surface_budget_w(problem) / efficiency, problem.circuit_power_w)
    return Costs()


def _surface_budget_w(problem: Problem) -> float:
    if isinstance(problem.surface, ActiveSurface):
        return problem.surface.power_w
    output = problem.surface.amplifier(problem.tx_to_irs, problem.tx_to_irs[:, 0])  # a fixed θ is part of the surface
    return output.power_w if output else 0.0
