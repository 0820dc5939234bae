"""Sequential quadratic programming from one start."""

import math

import numpy as np

from irs_core.solvers.joint.kernels.algebra import add_scaled, clear, copy, largest
from irs_core.solvers.joint.kernels.compiling import kernel
from irs_core.solvers.joint.kernels.constraints import compute_values
from irs_core.solvers.joint.kernels.curvature import learn, set_diagonal
from irs_core.solvers.joint.kernels.gradients import compute_jacobian
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.line_search import MAX_MOVE, Line, least_goal, new_line, promised_gain, search_line
from irs_core.solvers.joint.kernels.network import Network
from irs_core.solvers.joint.kernels.records import Record, Vector
from irs_core.solvers.joint.kernels.step_problem import StepProblem, new_step_problem, solve_step

MAX_STEPS = 100
_FEASIBLE = 1e-9
_FIRST_PRICE, _LAST_PRICE = 10.0, 1e4  # of a violation, in units of the goal
_COARSE = 1e-4  # the relative gain that ends a start which does not lead


class Ascent(Record):
    """A network, the point that moves in it, and room for the iteration's work."""

    net: Network
    qp: StepProblem
    line: Line
    x: Vector
    weights: Vector  # the multipliers, smoothed
    change: Vector
    # The outcome:
    trace: Vector  # the least goal at the start and after each step
    rate_trace: Vector  # the least rate of an information user at the same points, in nats
    steps: int
    violation: float
    converged: int


def new_ascent(net: Network) -> Ascent:
    functions, variables = net.jacobian.shape
    return Ascent(
        net=net,
        qp=new_step_problem(net.functions.goals, functions, variables),
        line=new_line(functions, variables),
        x=np.zeros(variables),
        weights=np.zeros(functions),
        change=np.zeros(variables),
        trace=np.zeros(MAX_STEPS + 1),
        rate_trace=np.zeros(MAX_STEPS + 1),
        steps=0,
        violation=0.0,
        converged=False,
    )


@kernel
def ascend(work: Ascent, most_steps: int, tolerance: float, rival: float) -> None:
    """Move x until the steps gain less than `tolerance`. A start that cannot reach the goal `rival` ends sooner.

    With no steps, x stays, and its values and derivatives are left in `work`.
    """
    net, line, qp, goals = work.net, work.line, work.qp, work.qp.goals
    net.surface.held = False
    compute_values(net, work.x, line.values)
    net.surface.held = qp.model.frozen >= net.surface.variables
    compute_jacobian(net)
    if most_steps == 0:
        return
    qp.model.stored, line.reach = 0, 1.0
    for j in range(len(line.values)):
        line.prices[j] = line.multipliers[j] = 0.0
        work.weights[j] = 1 / goals if j < goals else 0.05
    price, calm_steps, steps = _FIRST_PRICE, 0, 0
    work.rate_trace[0] = least_goal(net.totals, net.info_users)
    while steps < most_steps and calm_steps < 2:
        work.trace[steps] = goal = least_goal(line.values, goals)
        steps += 1
        _choose_step(work, price)
        gain, unpaid = promised_gain(net, line, qp), price * _shortfall(work)
        work.rate_trace[steps] = work.rate_trace[steps - 1]
        if search_line(net, line, qp, work.x, gain):
            _accept(work)
            work.rate_trace[steps] = least_goal(net.totals, net.info_users)
        elif qp.model.stored:
            qp.model.stored = 0
        else:
            gain = 0.0
        enough = tolerance if goal > rival + _COARSE else max(tolerance, _COARSE, 0.01 * (rival - goal))
        calm_steps = calm_steps + 1 if gain < enough and unpaid == 0 else 0
        if calm_steps and gain < 0.1 * tolerance:
            calm_steps = 2
        if gain < 0.3 * unpaid:  # the price is too low to meet the constraints, or they cannot be met
            if price == _LAST_PRICE and gain < 1e-4 * unpaid:
                calm_steps = 2
            price = min(_LAST_PRICE, 10 * price)
    work.steps, work.converged = steps, calm_steps == 2
    _restore(work)
    work.trace[steps] = least_goal(line.values, goals)


@inner_kernel
def _shortfall(work: Ascent) -> float:
    """Return the violation that the step leaves because removing it costs more than its price."""
    total = 0.0
    for j in range(work.qp.goals, len(work.weights)):
        if work.line.multipliers[j] >= work.qp.limits[j]:
            total -= min(0.0, work.line.model_values[j])
    return total if total > _FEASIBLE else 0.0


@inner_kernel
def _solve_step(work: Ascent, goal_limit: float, price: float) -> None:
    qp, line = work.qp, work.line
    set_diagonal(qp.model, work.net.stiffness, work.weights)
    for j in range(len(qp.limits)):
        qp.limits[j], qp.known[j] = goal_limit if j < qp.goals else price, False
    solve_step(qp, work.net.jacobian, line.values, line.multipliers, line.step)


@inner_kernel
def _choose_step(work: Ascent, price: float) -> None:
    multipliers = work.line.multipliers
    _solve_step(work, math.inf, price)
    if not largest(work.line.step) < 3 * MAX_MOVE:
        # The memory has learnt that some variable is flat, and its long step would leave the others no room.
        work.qp.model.stored = 0
        for j in range(len(multipliers)):
            work.weights[j] = max(work.weights[j], multipliers[j])
        _solve_step(work, math.inf, price)
    for j in range(len(multipliers)):
        work.weights[j] = (work.weights[j] + multipliers[j]) / 2


@inner_kernel
def _accept(work: Ascent) -> None:
    """Move to the line's trial point, and learn from how the Lagrangian's gradient changed on the way."""
    line, jacobian = work.line, work.net.jacobian
    clear(work.change)
    for j in range(len(line.values)):
        add_scaled(work.change, line.multipliers[j], jacobian[j])
    compute_jacobian(work.net)
    for j in range(len(line.values)):
        add_scaled(work.change, -line.multipliers[j], jacobian[j])
        line.values[j] = line.trial_values[j]
    copy(line.step, line.trial)
    add_scaled(line.step, -1.0, work.x)
    copy(work.x, line.trial)
    learn(work.qp.model, line.step, work.change, line.expected_change)


@inner_kernel
def _restore(work: Ascent) -> None:
    """Remove a small violation by Newton's method on the constraints alone."""
    line = work.line
    work.qp.model.stored = 0
    for attempt in range(13):
        work.violation = 0.0
        for j in range(work.qp.goals, len(line.values)):
            work.violation = max(work.violation, -line.values[j]) if math.isfinite(line.values[j]) else math.inf
        if attempt == 12 or not _FEASIBLE < work.violation < 0.2:
            return
        if attempt:
            compute_jacobian(work.net)
        clear(line.multipliers)
        _solve_step(work, 0.0, 1e8)
        if not largest(line.step) < MAX_MOVE:
            return
        add_scaled(work.x, 1.0, line.step)
        compute_values(work.net, work.x, line.values)
        work.rate_trace[work.steps] = least_goal(work.net.totals, work.net.info_users)
