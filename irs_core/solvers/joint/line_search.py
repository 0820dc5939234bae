"""How far to go along a step. Points are compared by their merit: the worst rate less the price of each violation."""

import math
from typing import NamedTuple

import numpy as np

from irs_core.solvers.joint.algebra import add_scaled, copy, dot, fill, largest
from irs_core.solvers.joint.compiling import inner_kernel
from irs_core.solvers.joint.constraints import compute_values
from irs_core.solvers.joint.curvature import Curvature
from irs_core.solvers.joint.network import Network
from irs_core.solvers.joint.step_problem import StepProblem, solve_step
from irs_core.units import Reals

MAX_MOVE = 4.0  # of any variable in one step; they are logs and angles
_ENOUGH = 0.02  # of the promised gain
_SHRINK = 0.4
_REGROWTH = 4.0  # in a valley the short steps come in runs, so a search starts near the length of the last
_MAX_ATTEMPTS = 12


class Line(NamedTuple):
    reach: Reals  # one number: the longest share of the next step that is worth trying
    # One entry a constraint:
    values: Reals
    multipliers: Reals
    prices: Reals
    model_values: Reals  # the linearised values after the step
    trial_values: Reals
    corrected_multipliers: Reals
    # One entry a variable:
    step: Reals
    corrected_step: Reals
    trial: Reals
    expected_change: Reals  # of the Lagrangian's gradient on the way to `trial`, by the curvature model


def new_line(constraints: int, variables: int) -> Line:
    return Line(np.ones(1), *np.zeros((6, constraints)), *np.zeros((4, variables)))


@inner_kernel
def worst_log_rate(values: Reals, users: int) -> float:
    worst = math.inf
    for j in range(users):
        worst = min(worst, values[j])
    return worst


@inner_kernel
def merit(line: Line, values: Reals, users: int) -> float:
    total = worst_log_rate(values, users)
    for j in range(len(values)):
        if not math.isfinite(values[j]):
            return -math.inf
        if j >= users:
            total += line.prices[j] * min(values[j], 0.0)
    return total


@inner_kernel
def promised_gain(line: Line, qp: StepProblem) -> float:
    """Keep each price above its multiplier, which makes the step an ascent, and return what it gains to first order."""
    for j in range(len(line.values)):
        wanted = 2 * line.multipliers[j]
        line.prices[j] = min(qp.limits[j], max(wanted, (line.prices[j] + wanted) / 2))
        line.model_values[j] = line.values[j] + dot(qp.jacobian[j], line.step)
    return merit(line, line.model_values, qp.users) - merit(line, line.values, qp.users)


@inner_kernel
def search_line(net: Network, line: Line, qp: StepProblem, model: Curvature, x: Reals, gain: float) -> bool:
    """Look for a better `trial` at the end of the step, then along the arc into which a correction bends it."""
    here, length = merit(line, line.values, qp.users), min(line.reach[0], MAX_MOVE / largest(line.step))
    line.reach[0] = 1.0
    _straighten(line)
    for attempt in range(_MAX_ATTEMPTS):
        bend = length * length
        for at in range(len(x)):
            line.trial[at] = x[at] + length * line.step[at] + bend * (line.corrected_step[at] - line.step[at])
        compute_values(net, line.trial, line.trial_values)
        if merit(line, line.trial_values, qp.users) > here + max(0.0, _ENOUGH * length * gain):
            line.reach[0] = min(1.0, _REGROWTH * length)
            fill(line.expected_change, 0.0)
            for j in range(len(line.values)):
                share = (length - bend) * line.multipliers[j] + bend * line.corrected_multipliers[j]
                add_scaled(line.expected_change, share, qp.jacobian[j])
            return True
        if attempt > 0 or not _correct(line, qp, model, length):
            length *= _SHRINK
    return False


@inner_kernel
def _straighten(line: Line) -> None:
    copy(line.corrected_step, line.step)
    copy(line.corrected_multipliers, line.multipliers)


@inner_kernel
def _correct(line: Line, qp: StepProblem, model: Curvature, length: float) -> bool:
    """Solve the step again, with the second-order error seen at `trial` added to the values. Say if it is usable."""
    for j in range(len(line.values)):
        error = line.trial_values[j] - line.values[j] - length * (line.model_values[j] - line.values[j])
        line.model_values[j] = line.values[j] + error / (length * length)
        if not abs(error) < 1e6:
            return False
    solve_step(qp, model, line.model_values, line.corrected_multipliers, line.corrected_step)
    limit = 2 * largest(line.step) / length
    for at in range(len(line.step)):
        if not abs(line.corrected_step[at] - line.step[at]) <= limit:
            _straighten(line)
            return False
    return True
