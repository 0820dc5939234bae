"""Sequential quadratic programming from one start."""

import math
from typing import NamedTuple

import numpy as np

from irs_core.solvers.joint.algebra import add_scaled, copy, fill, largest
from irs_core.solvers.joint.compiling import inner_kernel, kernel
from irs_core.solvers.joint.constraints import compute_values
from irs_core.solvers.joint.curvature import Curvature, forget, learn, new_curvature, set_diagonal
from irs_core.solvers.joint.gradients import compute_jacobian
from irs_core.solvers.joint.line_search import MAX_MOVE, Line, new_line, promised_gain, search_line, worst_log_rate
from irs_core.solvers.joint.network import Network
from irs_core.solvers.joint.step_problem import StepProblem, limit_multipliers, new_step_problem, solve_step
from irs_core.units import Reals

FEASIBLE = 1e-9
_FIRST_PRICE, _LAST_PRICE = 10.0, 1e4  # of a violation, in log rate
_FINE, _COARSE = 3e-7, 1e-4  # relative gains that end a start which leads, and one which does not


class Ascent(NamedTuple):
    """Room for the iteration's work."""

    qp: StepProblem
    model: Curvature
    line: Line
    stiffness: Reals
    weights: Reals  # the multipliers, smoothed
    change: Reals


def new_ascent(net: Network) -> Ascent:
    constraints, variables = net.size.constraints, net.size.variables
    return Ascent(
        new_step_problem(net.size.info_users, constraints, variables),
        new_curvature(variables),
        new_line(constraints, variables),
        np.zeros((constraints, variables)),
        np.zeros(constraints),
        np.zeros(variables),
    )


def with_frozen_phases(work: Ascent, net: Network) -> Ascent:
    return work._replace(model=work.model._replace(frozen=net.size.elements))


@kernel
def ascend(net: Network, work: Ascent, x: Reals, rival: float, trace: Reals) -> tuple[float, float, int, bool]:
    """Move x to a local optimum, in at most as many steps as `trace` has room for log rates.

    A start that cannot reach the log rate `rival` ends sooner. Return the log of the worst rate, the largest violation,
    the number of steps, and whether they converged.
    """
    line, users = work.line, net.size.info_users
    _begin(net, work, x)
    price, calm_steps, steps = _FIRST_PRICE, 0, 0
    while steps < len(trace) and calm_steps < 2:
        trace[steps] = log_rate = worst_log_rate(line.values, users)
        steps += 1
        _choose_step(work, price)
        gain, unpaid = promised_gain(line, work.qp), price * _shortfall(work)
        if search_line(net, line, work.qp, work.model, x, gain):
            _accept(net, work, x)
        elif work.model.stored[0]:
            forget(work.model)
        else:
            gain = 0.0
        calm = gain < (_FINE if log_rate > rival + _COARSE else max(_COARSE, 0.01 * (rival - log_rate)))
        calm_steps = calm_steps + 1 if calm and unpaid == 0 else 0
        if gain < 0.3 * unpaid:  # the price is too low to meet the constraints, or they cannot be met
            if price == _LAST_PRICE and gain < 1e-4 * unpaid:
                calm_steps = 2
            price = min(_LAST_PRICE, 10 * price)
    _restore(net, work, x)
    return worst_log_rate(line.values, users), _violation(line.values, users), steps, calm_steps == 2


@inner_kernel
def _begin(net: Network, work: Ascent, x: Reals) -> None:
    forget(work.model)
    work.line.reach[0] = 1.0
    fill(work.line.prices, 0.0)
    fill(work.line.multipliers, 0.0)
    for j in range(net.size.constraints):
        work.weights[j] = 1 / net.size.info_users if j < net.size.info_users else 0.05
    compute_values(net, x, work.line.values)
    compute_jacobian(net, work.qp.jacobian, work.stiffness)


@inner_kernel
def _violation(values: Reals, users: int) -> float:
    worst = 0.0
    for j in range(users, len(values)):
        worst = max(worst, -values[j]) if math.isfinite(values[j]) else math.inf
    return worst


@inner_kernel
def _shortfall(work: Ascent) -> float:
    """Return the violation that the step leaves because removing it costs more than its price."""
    total = 0.0
    for j in range(work.qp.users, len(work.weights)):
        if work.line.multipliers[j] >= work.qp.limits[j]:
            total -= min(0.0, work.line.model_values[j])
    return total if total > FEASIBLE else 0.0


@inner_kernel
def _solve_step(work: Ascent) -> None:
    set_diagonal(work.model, work.stiffness, work.weights)
    fill(work.qp.known, False)
    solve_step(work.qp, work.model, work.line.values, work.line.multipliers, work.line.step)


@inner_kernel
def _choose_step(work: Ascent, price: float) -> None:
    multipliers = work.line.multipliers
    limit_multipliers(work.qp, math.inf, price)
    _solve_step(work)
    if not largest(work.line.step) < 3 * MAX_MOVE:
        # The memory has learnt that some variable is flat, and its long step would leave the others no room.
        forget(work.model)
        for j in range(len(multipliers)):
            work.weights[j] = max(work.weights[j], multipliers[j])
        _solve_step(work)
    for j in range(len(multipliers)):
        work.weights[j] = (work.weights[j] + multipliers[j]) / 2


@inner_kernel
def _accept(net: Network, work: Ascent, x: Reals) -> None:
    """Move to the line's trial point, and learn from how the Lagrangian's gradient changed on the way."""
    line = work.line
    fill(work.change, 0.0)
    for j in range(len(line.values)):
        add_scaled(work.change, line.multipliers[j], work.qp.jacobian[j])
    compute_jacobian(net, work.qp.jacobian, work.stiffness)
    for j in range(len(line.values)):
        add_scaled(work.change, -line.multipliers[j], work.qp.jacobian[j])
    for at in range(len(x)):
        line.step[at], x[at] = line.trial[at] - x[at], line.trial[at]
    copy(line.values, line.trial_values)
    learn(work.model, line.step, work.change, line.expected_change)


@inner_kernel
def _restore(net: Network, work: Ascent, x: Reals) -> None:
    """Remove a small violation by Newton's method on the constraints alone."""
    line = work.line
    forget(work.model)
    limit_multipliers(work.qp, 0.0, 1e8)
    for attempt in range(12):
        if not FEASIBLE < _violation(line.values, work.qp.users) < 0.2:
            return
        if attempt:
            compute_jacobian(net, work.qp.jacobian, work.stiffness)
        fill(line.multipliers, 0.0)
        _solve_step(work)
        if not largest(line.step) < MAX_MOVE:
            return
        add_scaled(x, 1.0, line.step)
        compute_values(net, x, line.values)
