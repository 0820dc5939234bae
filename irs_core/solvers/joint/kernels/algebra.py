"""Small dense linear algebra. At these sizes a call into BLAS costs more than the work.

The vectors of `clear`, `copy`, `add_scaled` and `dot` are padded to a multiple of four entries.
"""

import math
from typing import Any

from numpy.typing import NDArray

from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.lanes import WIDTH, load, repeated, store, total
from irs_core.solvers.joint.kernels.records import Vector

TINY = 1e-150


@inner_kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner_kernel
def scaled(factor: float, value: complex) -> complex:
    """Numba would promote the factor and do a full complex product."""
    return complex(factor * value.real, factor * value.imag)


@inner_kernel
def clear(target: Vector) -> None:
    for index in range(len(target)):
        target[index] = 0.0


@inner_kernel
def copy(target: Vector, source: Vector) -> None:
    for at in range(0, len(target), WIDTH):
        store(load(source, at), target, at)


@inner_kernel
def add_scaled(target: Vector, factor: float, source: Vector) -> None:
    for at in range(0, len(target), WIDTH):
        store(load(target, at) + repeated(factor) * load(source, at), target, at)


@inner_kernel
def dot(left: Vector, right: Vector) -> float:
    sums = repeated(0.0)
    for at in range(0, len(left), WIDTH):
        sums += load(left, at) * load(right, at)
    return total(sums)


@inner_kernel
def largest(vector: Vector) -> float:
    result = 0.0
    for index in range(len(vector)):
        result = max(result, abs(vector[index]))
    return result


@inner_kernel
def factorize(matrix: NDArray[Any], size: int, least_pivot: float) -> None:
    """Overwrite the lower triangle of a Hermitian matrix with its Cholesky factor, the diagonal inverted."""
    for column in range(size):
        pivot = 0.0
        for row in range(column, size):
            entry = matrix[row, column]
            for k in range(column):
                entry -= matrix[row, k] * matrix[column, k].conjugate()
            if row == column:
                matrix[row, row] = pivot = 1 / math.sqrt(max(entry.real, least_pivot))
            else:
                matrix[row, column] = entry * pivot


@inner_kernel
def back_substitute(factor: NDArray[Any], size: int, vector: NDArray[Any]) -> None:
    """Overwrite a vector with matrix⁻¹ · vector."""
    for row in range(size):
        vector[row] = entry = vector[row] * factor[row, row]
        for k in range(row + 1, size):
            vector[k] -= factor[k, row] * entry
    for row in range(size - 1, -1, -1):
        vector[row] = entry = vector[row] * factor[row, row]
        for k in range(row):
            vector[k] -= factor[row, k].conjugate() * entry
