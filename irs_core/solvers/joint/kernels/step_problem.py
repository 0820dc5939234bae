"""One step's quadratic programme, solved through its dual, which has one variable for each function.

With J the Jacobian and H the inverse curvature, the step is H·Jᵀy. The multipliers y minimise ½·yᵀ(J·H·Jᵀ)y + yᵀvalues
over 0 ≤ y ≤ limits, while those of the goals sum to 1. A limit is the price of breaking a constraint, so that a step
exists even where the linearised constraints conflict.
"""

import math

import numpy as np

from irs_core.solvers.joint.kernels.algebra import add_scaled, back_substitute, clear, copy, dot, factorize
from irs_core.solvers.joint.kernels.curvature import Curvature, apply_inverse, new_curvature
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.lanes import padded
from irs_core.solvers.joint.kernels.records import Indices, Matrix, Record, Vector

SUM_STIFFNESS = 100.0  # the sum is held by a penalty, exact once the steps vanish; only bounds are then left


class StepProblem(Record):
    goals: int
    model: Curvature
    limits: Vector
    directions: Matrix  # rows of J·H, computed only for constraints that become active
    gram: Matrix  # the same rows of the dual's Hessian
    known: Indices  # whether those rows are computed
    is_free: Indices
    listed: Indices  # scratch
    factor: Matrix
    linear: Vector
    slopes: Vector
    move: Vector


def new_step_problem(goals: int, functions: int, variables: int) -> StepProblem:
    return StepProblem(
        goals=goals,
        model=new_curvature(functions, variables),
        limits=np.zeros(functions),
        directions=np.zeros((functions, variables)),
        gram=np.zeros((functions, padded(functions))),
        known=np.zeros(functions, np.int64),
        is_free=np.zeros(functions, np.int64),
        listed=np.zeros(functions, np.int64),
        factor=np.zeros((functions, functions)),
        linear=np.zeros(padded(functions)),
        slopes=np.zeros(padded(functions)),
        move=np.zeros(functions),
    )


@inner_kernel
def solve_step(qp: StepProblem, jacobian: Matrix, values: Vector, y: Vector, step: Vector) -> None:
    """An active-set method that starts from the multipliers it is given."""
    worst = values[0]
    for j in range(qp.goals):
        worst = min(worst, values[j])
    for j in range(len(y)):
        qp.linear[j] = values[j] - worst - SUM_STIFFNESS if j < qp.goals else values[j]
        y[j] = min(y[j], qp.limits[j]) if math.isfinite(y[j]) else 0.0
        qp.is_free[j] = 0 < y[j] < qp.limits[j]
    reached = False
    for _ in range(10 + 4 * len(y)):
        _compute_rows(qp, jacobian, y)
        copy(qp.slopes, qp.linear)
        for j in range(len(y)):
            if y[j] > 0:
                add_scaled(qp.slopes, y[j], qp.gram[j])
        if not reached:
            reached = _move_free(qp, y)
        elif _free_most_wanted(qp, y):
            _compute_rows(qp, jacobian, y)
            reached = _move_free(qp, y)
        else:
            break
    clear(step)
    for j in range(len(y)):
        if y[j] > 0:
            add_scaled(step, y[j], qp.directions[j])


@inner_kernel
def _compute_rows(qp: StepProblem, jacobian: Matrix, y: Vector) -> None:
    """Compute the missing rows of the multipliers that are free or above 0."""
    count = 0
    for j in range(len(y)):
        if (qp.is_free[j] or y[j] > 0) and not qp.known[j]:
            copy(qp.directions[j], jacobian[j])
            qp.listed[count] = j
            count += 1
    if count:
        apply_inverse(qp.model, qp.directions, qp.listed, count)
    for index in range(count):
        j = qp.listed[index]
        for k in range(len(y)):
            if qp.known[k]:
                qp.gram[j, k] = qp.gram[k, j]
            else:
                qp.gram[j, k] = dot(qp.directions[j], jacobian[k]) + (SUM_STIFFNESS if max(j, k) < qp.goals else 0.0)
        qp.known[j] = True


@inner_kernel
def _move_free(qp: StepProblem, y: Vector) -> bool:
    """Take Newton's step in the free multipliers. If a bound blocks it, fix that multiplier and return False."""
    count, free, move = 0, qp.listed, qp.move
    for j in range(len(y)):
        if qp.is_free[j]:
            free[count], move[count] = j, -qp.slopes[j]
            for k in range(count + 1):
                qp.factor[count, k] = qp.gram[j, free[k]]
            qp.factor[count, count] *= 1 + 1e-13  # active constraints may be dependent
            count += 1
    factorize(qp.factor, count, 1e-14)
    back_substitute(qp.factor, count, move)
    length, blocker = 1.0, -1
    for k in range(count):
        room = y[free[k]] if move[k] < 0 else qp.limits[free[k]] - y[free[k]]
        if length * abs(move[k]) > room:
            length, blocker = room / abs(move[k]), k
    for k in range(count):
        j = free[k]
        y[j] = min(max(y[j] + length * move[k], 0.0), qp.limits[j])
        if k == blocker:
            y[j], qp.is_free[j] = 0.0 if move[k] < 0 else qp.limits[j], False
    return blocker < 0


@inner_kernel
def _free_most_wanted(qp: StepProblem, y: Vector) -> bool:
    """Free the fixed multiplier that most wants to leave its bound. Say whether there was one."""
    chosen, strongest = -1, 1e-11
    for j in range(len(y)):
        pull = -qp.slopes[j] if y[j] == 0 else qp.slopes[j]
        if not qp.is_free[j] and qp.limits[j] > 0 and pull > strongest:
            chosen, strongest = j, pull
    if chosen >= 0:
        qp.is_free[chosen] = True
    return chosen >= 0
