"""The rounds of Algorithms 1 and 2: from a feasible point, solve the two sub-problems in turn."""

from functools import partial
from typing import NamedTuple

import numpy as np

from irs_core.solvers.alternating.appendix import penalty
from irs_core.solvers.alternating.conic import ConicError
from irs_core.solvers.alternating.goals import Goal, objective_goal, surface_goal
from irs_core.solvers.alternating.iterate import Iterate, reciprocal
from irs_core.solvers.alternating.method import AlternatingMethod
from irs_core.solvers.alternating.steps import MARGIN, checked_step
from irs_core.solvers.alternating.surface import improve_surface
from irs_core.solvers.alternating.transmit import improve_transmitters


class Ascent(NamedTuple):
    points: list[Iterate]  # the start, then one for each round
    trouble: str = ""  # why it stopped before converging


def ascend(point: Iterate, eta: float, method: AlternatingMethod) -> Ascent:
    """Maximise value + eta·Ω(θ), until a round gains at most `tolerance` × the value."""
    points, objective = [point], partial(penalized_objective, eta)
    if point.value == 0:  # nothing reaches the users who count, so no design is better
        return Ascent(points)
    for round_number in range(1, method.max_rounds + 1):
        try:
            solve = partial(improve_transmitters, point, objective_goal(point, 2 * MARGIN))
            point = checked_step(point, solve, objective, point.value)
            gained = objective(point) - objective(points[-1])
            if len(point.theta):
                before, goal = point, surface_goal(point, MARGIN)
                merit = partial(_surface_merit, eta, goal, before)
                solve = partial(improve_surface, point, goal, eta / point.value)
                point = checked_step(point, solve, merit, point.value)
                gained += merit(point) - merit(before)
        except ConicError as error:
            trouble = f"a conic solve failed in round {round_number} ({error}); kept the last checked point"
            return Ascent([*points, point], trouble)
        points.append(point)
        if gained <= method.tolerance * point.value:
            return Ascent(points)
    return Ascent(points, f"stopped at max_rounds = {method.max_rounds}")


def penalized_objective(eta: float, point: Iterate) -> float:
    return point.value + eta * penalty(point.theta) if point.feasible else -np.inf


def _surface_merit(eta: float, goal: Goal, before: Iterate, point: Iterate) -> float:
    """Return the penalised objective, with the power that a surplus will save counted as saved already."""
    if goal.weights is None or not point.feasible:
        return penalized_objective(eta, point)
    rises = (point.outcomes - before.outcomes) * reciprocal(before.outcomes)
    return float(before.value * (1 + goal.weights @ rises) + eta * penalty(point.theta))
