"""Small dense linear algebra. At these sizes a call into BLAS costs more than the work."""

import math
from typing import Any

from numpy.typing import NDArray

from irs_core.solvers.joint.compiling import inner_kernel
from irs_core.units import Reals

TINY = 1e-150


@inner_kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner_kernel
def scaled(factor: float, value: complex) -> complex:
    """Numba would promote the factor and do a full complex product."""
    return complex(factor * value.real, factor * value.imag)


@inner_kernel
def fill(target: NDArray[Any], value: Any) -> None:
    for index in range(target.size):
        target.flat[index] = value


@inner_kernel
def copy(target: Reals, source: Reals) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@inner_kernel
def add_scaled(target: Reals, factor: float, source: Reals) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@inner_kernel
def largest(vector: Reals) -> float:
    result = 0.0
    for index in range(len(vector)):
        result = max(result, abs(vector[index]))
    return result


@inner_kernel
def dot(left: Reals, right: Reals) -> float:
    """For lengths that are multiples of 4. Four sums run side by side, in the same order on every processor."""
    a = b = c = d = 0.0
    for block in range(len(left) // 4):
        index = 4 * block
        a += left[index] * right[index]
        b += left[index + 1] * right[index + 1]
        c += left[index + 2] * right[index + 2]
        d += left[index + 3] * right[index + 3]
    return (a + b) + (c + d)


@inner_kernel
def complex_dot(left_real: Reals, left_imag: Reals, right_real: Reals, right_imag: Reals) -> complex:
    """With no conjugate. The parts come apart, and the sums stay in registers."""
    real = imag = 0.0
    for index in range(len(left_real)):
        real += left_real[index] * right_real[index] - left_imag[index] * right_imag[index]
        imag += left_real[index] * right_imag[index] + left_imag[index] * right_real[index]
    return complex(real, imag)


@inner_kernel
def factorize(matrix: NDArray[Any], size: int, least_pivot: float) -> None:
    """Overwrite the lower triangle of a Hermitian matrix with its Cholesky factor, the diagonal inverted."""
    for row in range(size):
        for column in range(row + 1):
            entry = matrix[row, column]
            for k in range(column):
                entry -= matrix[row, k] * matrix[column, k].conjugate()
            if column < row:
                matrix[row, column] = entry * matrix[column, column]
            else:
                matrix[row, row] = 1 / math.sqrt(max(entry.real, least_pivot))


@inner_kernel
def back_substitute(factor: NDArray[Any], size: int, vector: NDArray[Any]) -> None:
    """Overwrite a vector with matrix⁻¹ · vector."""
    for row in range(size):
        entry = vector[row]
        for k in range(row):
            entry -= factor[row, k] * vector[k]
        vector[row] = entry * factor[row, row]
    for row in range(size - 1, -1, -1):
        entry = vector[row]
        for k in range(row + 1, size):
            entry -= factor[k, row].conjugate() * vector[k]
        vector[row] = entry * factor[row, row]
