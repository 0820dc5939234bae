"""A limited-memory BFGS model of the Lagrangian's curvature, over a diagonal that is estimated afresh at each step."""

from typing import NamedTuple

import numpy as np

from irs_core.solvers.joint.algebra import add_scaled, copy, dot, fill
from irs_core.solvers.joint.compiling import inner_kernel
from irs_core.solvers.joint.network import Indices
from irs_core.units import Reals

MEMORY = 20
_POWELL_SHARE = 0.2  # a stored curvature is at least this share of the one that the model expected,
_DIAGONAL_SHARE = 0.03  # and this share of the diagonal's
_LEAST_STIFFNESS = 1e-6


class Curvature(NamedTuple):
    frozen: int  # leading variables that never move
    inverse_diagonal: Reals
    steps: Reals  # a ring of the last steps s, (MEMORY, variables)
    changes: Reals  # and the changes y of the gradient along them
    inverse_products: Reals  # 1 / sᵀy
    shares: Reals  # scratch
    stored: Indices  # one number: how many pairs were ever stored


def new_curvature(variables: int) -> Curvature:
    steps, changes = np.zeros((2, MEMORY, variables))
    products, shares = np.zeros((2, MEMORY))
    return Curvature(0, np.zeros(variables), steps, changes, products, shares, np.zeros(1, np.int64))


@inner_kernel
def forget(model: Curvature) -> None:
    model.stored[0] = 0


@inner_kernel
def set_diagonal(model: Curvature, stiffness: Reals, weights: Reals) -> None:
    """Weigh each function's stiffness as the Lagrangian does. A variable then moves by about 1 however flat it is."""
    diagonal, total = model.inverse_diagonal, 0.0
    fill(diagonal, 0.0)
    for j in range(len(weights)):
        add_scaled(diagonal, weights[j], stiffness[j])
        total += weights[j]
    for at in range(len(diagonal)):
        diagonal[at] = 1 / (diagonal[at] + _LEAST_STIFFNESS * total) if at >= model.frozen else 0.0


@inner_kernel
def apply_inverse(model: Curvature, vector: Reals, result: Reals) -> None:
    """The two-loop recursion."""
    count = min(model.stored[0], MEMORY)
    pair = model.stored[0] % MEMORY
    copy(result, vector)
    for _ in range(count):
        pair = (pair if pair else MEMORY) - 1
        model.shares[pair] = model.inverse_products[pair] * dot(model.steps[pair], result)
        add_scaled(result, -model.shares[pair], model.changes[pair])
    for at in range(len(result)):
        result[at] *= model.inverse_diagonal[at]
    for _ in range(count):
        share = model.shares[pair] - model.inverse_products[pair] * dot(model.changes[pair], result)
        add_scaled(result, share, model.steps[pair])
        pair = pair + 1 if pair + 1 < MEMORY else 0


@inner_kernel
def learn(model: Curvature, step: Reals, change: Reals, expected_change: Reals) -> None:
    """Store a pair. The problem is not concave, so the change is damped to keep the model so."""
    expected, found = dot(step, expected_change), dot(step, change)
    if not (expected > 1e-30 and abs(found) < 1e100):
        return
    trust = 1.0 if found >= _POWELL_SHARE * expected else (1 - _POWELL_SHARE) * expected / (expected - found)
    by_diagonal = 0.0
    for at in range(model.frozen, len(step)):
        by_diagonal += step[at] * step[at] / model.inverse_diagonal[at]
    top_up = max(0.0, _DIAGONAL_SHARE - (trust * found + (1 - trust) * expected) / by_diagonal)
    pair = model.stored[0] % MEMORY
    copy(model.steps[pair], step)
    for at in range(model.frozen, len(step)):
        damped = trust * change[at] + (1 - trust) * expected_change[at]
        model.changes[pair, at] = damped + top_up * step[at] / model.inverse_diagonal[at]
    model.inverse_products[pair] = 1 / dot(step, model.changes[pair])
    model.stored[0] += 1
