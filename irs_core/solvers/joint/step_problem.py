"""One step's quadratic programme, solved through its dual, which has one variable for each constraint.

With J the Jacobian and H the inverse curvature, the step is H·Jᵀy. The multipliers y minimise ½·yᵀ(J·H·Jᵀ)y + yᵀvalues
over 0 ≤ y ≤ limits, while those of the users' rates sum to 1. A limit is the price of breaking a constraint, so that a
step exists even where the linearised constraints conflict.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.solvers.joint.algebra import add_scaled, back_substitute, dot, factorize, fill
from irs_core.solvers.joint.compiling import inner_kernel
from irs_core.solvers.joint.curvature import Curvature, apply_inverse
from irs_core.solvers.joint.network import Indices
from irs_core.units import Reals

SUM_STIFFNESS = 100.0  # the sum is held by a penalty, exact once the steps vanish; only bounds are then left


class StepProblem(NamedTuple):
    users: int
    jacobian: Reals
    limits: Reals
    directions: Reals  # rows of J·H, computed only for constraints that become active
    gram: Reals  # the same rows of the dual's Hessian
    known: NDArray[np.bool_]
    free: Indices
    is_free: NDArray[np.bool_]
    factor: Reals
    linear: Reals
    slopes: Reals
    move: Reals


def new_step_problem(users: int, constraints: int, variables: int) -> StepProblem:
    jacobian, directions = np.zeros((2, constraints, variables))
    gram, factor = np.zeros((2, constraints, constraints))
    limits, linear, slopes, move = np.zeros((4, constraints))
    known, is_free = np.zeros((2, constraints), np.bool_)
    free = np.zeros(constraints, np.int64)
    return StepProblem(users, jacobian, limits, directions, gram, known, free, is_free, factor, linear, slopes, move)


@inner_kernel
def limit_multipliers(qp: StepProblem, of_rates: float, of_constraints: float) -> None:
    for j in range(len(qp.limits)):
        qp.limits[j] = of_rates if j < qp.users else of_constraints


@inner_kernel
def solve_step(qp: StepProblem, model: Curvature, values: Reals, y: Reals, step: Reals) -> None:
    """An active-set method that starts from the multipliers it is given."""
    worst = values[0]
    for j in range(qp.users):
        worst = min(worst, values[j])
    for j in range(len(y)):
        qp.linear[j] = values[j] - worst - SUM_STIFFNESS if j < qp.users else values[j]
        y[j] = min(y[j], qp.limits[j]) if math.isfinite(y[j]) else 0.0
        qp.is_free[j] = 0 < y[j] < qp.limits[j]
        if y[j] > 0:
            _compute_row(qp, model, j)
    _compute_slopes(qp, y)
    for _ in range(10 + 4 * len(y)):
        reached = _move_free(qp, y)
        _compute_slopes(qp, y)
        if reached:
            entering = _most_wanted(qp, y)
            if entering < 0:
                break
            qp.is_free[entering] = True
            _compute_row(qp, model, entering)
    fill(step, 0.0)
    for j in range(len(y)):
        if y[j] > 0:
            add_scaled(step, y[j], qp.directions[j])


@inner_kernel
def _compute_row(qp: StepProblem, model: Curvature, j: int) -> None:
    if qp.known[j]:
        return
    apply_inverse(model, qp.jacobian[j], qp.directions[j])
    for k in range(len(qp.known)):
        if qp.known[k]:
            qp.gram[j, k] = qp.gram[k, j]
        else:
            qp.gram[j, k] = dot(qp.directions[j], qp.jacobian[k]) + (SUM_STIFFNESS if max(j, k) < qp.users else 0.0)
    qp.known[j] = True


@inner_kernel
def _compute_slopes(qp: StepProblem, y: Reals) -> None:
    for j in range(len(y)):
        qp.slopes[j] = qp.linear[j]
    for j in range(len(y)):
        if y[j] > 0:
            add_scaled(qp.slopes, y[j], qp.gram[j])


@inner_kernel
def _move_free(qp: StepProblem, y: Reals) -> bool:
    """Take Newton's step in the free multipliers. If a bound blocks it, fix that multiplier and return False."""
    count = 0
    for j in range(len(y)):
        if qp.is_free[j]:
            qp.free[count], qp.move[count] = j, -qp.slopes[j]
            for k in range(count + 1):
                qp.factor[count, k] = qp.gram[j, qp.free[k]]
            qp.factor[count, count] *= 1 + 1e-13  # active constraints may be dependent
            count += 1
    factorize(qp.factor, count, 1e-14)
    back_substitute(qp.factor, count, qp.move)
    length, blocker = 1.0, -1
    for k in range(count):
        j = qp.free[k]
        room = y[j] if qp.move[k] < 0 else qp.limits[j] - y[j]
        if length * abs(qp.move[k]) > room:
            length, blocker = room / abs(qp.move[k]), k
    for k in range(count):
        j = qp.free[k]
        y[j] = min(max(y[j] + length * qp.move[k], 0.0), qp.limits[j])
        if k == blocker:
            y[j], qp.is_free[j] = 0.0 if qp.move[k] < 0 else qp.limits[j], False
    return blocker < 0


@inner_kernel
def _most_wanted(qp: StepProblem, y: Reals) -> int:
    """Return the fixed multiplier that most wants to leave its bound, or −1."""
    chosen, strongest = -1, 1e-11
    for j in range(len(y)):
        pull = -qp.slopes[j] if y[j] == 0 else qp.slopes[j]
        if not qp.is_free[j] and qp.limits[j] > 0 and pull > strongest:
            chosen, strongest = j, pull
    return chosen
