"""How far to go along a step. Points are compared by their merit: the least goal less the price of each violation."""

import math

import numpy as np

from irs_core.solvers.joint.kernels.algebra import add_scaled, clear, copy, dot, largest
from irs_core.solvers.joint.kernels.constraints import compute_values
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.network import Network
from irs_core.solvers.joint.kernels.records import Record, Vector
from irs_core.solvers.joint.kernels.step_problem import StepProblem, solve_step

MAX_MOVE = 4.0  # of any variable in one step; they are logs and angles
_ENOUGH = 0.02  # of the promised gain
_SHRINK = 0.4
_REGROWTH = 4.0  # in a valley the short steps come in runs, so a search starts near the length of the last
_MAX_ATTEMPTS = 12


class Line(Record):
    reach: float  # the longest share of the next step that is worth trying
    # One entry a function:
    values: Vector
    multipliers: Vector
    prices: Vector
    model_values: Vector  # the linearised values after the step
    trial_values: Vector
    corrected_multipliers: Vector
    # One entry a variable:
    step: Vector
    correction: Vector
    trial: Vector
    expected_change: Vector  # of the Lagrangian's gradient on the way to `trial`, by the curvature model


def new_line(functions: int, variables: int) -> Line:
    per_function, per_variable = np.zeros(functions), np.zeros(variables)
    return Line(
        reach=1.0,
        values=per_function,
        multipliers=per_function,
        prices=per_function,
        model_values=per_function,
        trial_values=per_function,
        corrected_multipliers=per_function,
        step=per_variable,
        correction=per_variable,
        trial=per_variable,
        expected_change=per_variable,
    )


@inner_kernel
def least_goal(values: Vector, goals: int) -> float:
    worst = math.inf
    for j in range(goals):
        worst = min(worst, values[j])
    return worst


@inner_kernel
def merit(line: Line, values: Vector, goals: int) -> float:
    total = least_goal(values, goals)
    for j in range(len(values)):
        if not math.isfinite(values[j]):
            return -math.inf
        if j >= goals:
            total += line.prices[j] * min(values[j], 0.0)
    return total


@inner_kernel
def promised_gain(net: Network, line: Line, qp: StepProblem) -> float:
    """Keep each price above its multiplier, which makes the step an ascent, and return what it gains to first order."""
    for j in range(len(line.values)):
        wanted = 2 * line.multipliers[j]
        line.prices[j] = min(qp.limits[j], max(wanted, (line.prices[j] + wanted) / 2))
        line.model_values[j] = line.values[j] + dot(net.jacobian[j], line.step)
    return merit(line, line.model_values, qp.goals) - merit(line, line.values, qp.goals)


@inner_kernel
def search_line(net: Network, line: Line, qp: StepProblem, x: Vector, gain: float) -> bool:
    """Look for a better `trial` at the end of the step, then along the arc into which a correction bends it."""
    here, length = merit(line, line.values, qp.goals), min(line.reach, MAX_MOVE / largest(line.step))
    line.reach, corrected = 1.0, False
    for attempt in range(_MAX_ATTEMPTS):
        bend = length * length if corrected else 0.0
        copy(line.trial, x)
        add_scaled(line.trial, length, line.step)
        if corrected:
            add_scaled(line.trial, bend, line.correction)
        compute_values(net, line.trial, line.trial_values)
        if merit(line, line.trial_values, qp.goals) > here + max(0.0, _ENOUGH * length * gain):
            line.reach = min(1.0, _REGROWTH * length)
            clear(line.expected_change)
            for j in range(len(line.values)):
                share = (length - bend) * line.multipliers[j]
                if corrected:
                    share += bend * line.corrected_multipliers[j]
                add_scaled(line.expected_change, share, net.jacobian[j])
            return True
        if attempt == 0 and _correct(net, line, qp, length):
            corrected = True
        else:
            length *= _SHRINK
    return False


@inner_kernel
def _correct(net: Network, line: Line, qp: StepProblem, length: float) -> bool:
    """Solve the step again, with the second-order error seen at `trial` added to the values. Say if it is usable."""
    for j in range(len(line.values)):
        error = line.trial_values[j] - line.values[j] - length * (line.model_values[j] - line.values[j])
        line.model_values[j] = line.values[j] + error / (length * length)
        line.corrected_multipliers[j] = line.multipliers[j]
        if not abs(error) < 1e6:
            return False
    solve_step(qp, net.jacobian, line.model_values, line.corrected_multipliers, line.correction)
    add_scaled(line.correction, -1.0, line.step)
    return largest(line.correction) <= 2 * largest(line.step) / length
