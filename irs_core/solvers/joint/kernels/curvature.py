"""A limited-memory BFGS model of the Lagrangian's curvature, over a diagonal that is estimated afresh at each step."""

import numpy as np

from irs_core.solvers.joint.kernels.algebra import add_scaled, clear, dot
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.lanes import WIDTH, load, repeated, store, total
from irs_core.solvers.joint.kernels.records import Indices, Matrix, Record, Vector

MEMORY = 10
_POWELL_SHARE = 0.2  # a stored curvature is at least this share of the one that the model expected,
_DIAGONAL_SHARE = 0.03  # and this share of the diagonal's
_LEAST_STIFFNESS = 1e-6


class Curvature(Record):
    frozen: int  # leading variables that never move; a multiple of four
    stored: int  # how many pairs were stored since the memory was last emptied
    diagonal: Vector
    steps: Matrix  # a ring of the last steps s, (MEMORY, variables)
    changes: Matrix  # and the changes y of the gradient along them
    inverse_products: Vector  # 1 / sᵀy
    shares: Matrix  # scratch, (MEMORY, functions)


def new_curvature(functions: int, variables: int) -> Curvature:
    return Curvature(
        frozen=0,
        stored=0,
        diagonal=np.zeros(variables),
        steps=np.zeros((MEMORY, variables)),
        changes=np.zeros((MEMORY, variables)),
        inverse_products=np.zeros(MEMORY),
        shares=np.zeros((MEMORY, functions)),
    )


@inner_kernel
def set_diagonal(model: Curvature, stiffness: Matrix, weights: Vector) -> None:
    """Weigh each function's stiffness as the Lagrangian does. A variable then moves by about 1 however flat it is."""
    diagonal, least = model.diagonal, 0.0
    clear(diagonal)
    for j in range(len(stiffness)):
        add_scaled(diagonal, weights[j], stiffness[j])
        least += _LEAST_STIFFNESS * weights[j]
    for at in range(0, len(diagonal), WIDTH):
        store(load(diagonal, at) + repeated(least), diagonal, at)


@inner_kernel
def apply_inverse(model: Curvature, vectors: Matrix, rows: Indices, count: int) -> None:
    """Multiply the first `count` of the given rows of `vectors` by the inverse curvature, with the two-loop recursion.

    The rows take turns, so that the processor need not wait for the end of each sum.
    """
    pairs, pair = min(model.stored, MEMORY), model.stored % MEMORY
    for _ in range(pairs):
        pair = (pair if pair else MEMORY) - 1
        for k in range(count):
            model.shares[pair, k] = model.inverse_products[pair] * dot(model.steps[pair], vectors[rows[k]])
        for k in range(count):
            add_scaled(vectors[rows[k]], -model.shares[pair, k], model.changes[pair])
    for k in range(count):
        for at in range(0, vectors.shape[1], WIDTH):
            entries = load(vectors, rows[k], at) / load(model.diagonal, at)
            store(entries if at >= model.frozen else repeated(0.0), vectors, rows[k], at)
    for _ in range(pairs):
        for k in range(count):
            model.shares[pair, k] -= model.inverse_products[pair] * dot(model.changes[pair], vectors[rows[k]])
        for k in range(count):
            add_scaled(vectors[rows[k]], model.shares[pair, k], model.steps[pair])
        pair = pair + 1 if pair + 1 < MEMORY else 0


@inner_kernel
def learn(model: Curvature, step: Vector, change: Vector, expected_change: Vector) -> None:
    """Store a pair. The problem is not concave, so the change is damped to keep the model so."""
    expected, found = dot(step, expected_change), dot(step, change)
    if not (expected > 1e-30 and abs(found) < 1e100):
        return
    trust = 1.0 if found >= _POWELL_SHARE * expected else (1 - _POWELL_SHARE) * expected / (expected - found)
    by_diagonal = repeated(0.0)
    for at in range(0, len(step), WIDTH):
        by_diagonal += load(step, at) * load(step, at) * load(model.diagonal, at)
    top_up = max(0.0, _DIAGONAL_SHARE - (trust * found + (1 - trust) * expected) / total(by_diagonal))
    pair = model.stored % MEMORY
    for at in range(0, len(step), WIDTH):
        damped = repeated(trust) * load(change, at) + repeated(1 - trust) * load(expected_change, at)
        store(damped + repeated(top_up) * load(step, at) * load(model.diagonal, at), model.changes, pair, at)
        store(load(step, at), model.steps, pair, at)
    model.inverse_products[pair] = 1 / dot(step, model.changes[pair])
    model.stored += 1
