"""Linear algebra for small matrices in plain loops. A call to LAPACK would keep the descent from being one kernel."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

MOST_ROWS = 24  # beyond which LAPACK is faster all the same


def solve_positive(matrices: Any, right: Any) -> Any:
    """Solve A·x = b for each positive definite A, (count, n, n), and b, (count, n), by Gauss–Jordan elimination."""
    if (size := matrices.shape[-1]) > MOST_ROWS:
        return jnp.linalg.solve(matrices, right[..., None])[..., 0]

    def eliminate(index: Any, a: Any) -> Any:
        row, column = (lax.dynamic_slice_in_dim(a, index, 1, axis) for axis in (1, 2))
        is_pivot = jnp.arange(size) == index
        row = jnp.where(is_pivot, 1, row) * (1 / lax.dynamic_slice_in_dim(row, index, 1, 2).real)
        return jnp.where(is_pivot[:, None], row, jnp.where(is_pivot, 0, a) - column * row)

    inverses = lax.fori_loop(0, size, eliminate, lax.stop_gradient(matrices))
    return lax.custom_linear_solve(
        lambda x: (matrices * x[:, None]).sum(2),
        right,
        lambda _, b: (inverses * b[:, None]).sum(2),
        lambda _, b: (inverses * b[:, :, None]).sum(1),
    )


@jax.custom_jvp
def log_abs_det(matrices: Any) -> Any:
    """Return log |det A| for each A, (..., n, n)."""
    return _invert(matrices)[1]


@log_abs_det.defjvp
def _log_abs_det_slope(primals: Any, tangents: Any) -> tuple[Any, Any]:
    inverses, value = _invert(primals[0])
    return value, (inverses.mT * tangents[0]).real.sum((-2, -1))


def _invert(matrices: Any) -> tuple[Any, Any]:
    """Return A⁻¹ and log |det A|. Each column's pivot is its largest entry in the rows that have not had one."""
    size = matrices.shape[-1]
    numbers = jnp.arange(size)[:, None]

    def eliminate(index: Any, state: Any) -> Any:
        a, order, total = state  # order: the column for which each row was the pivot, or −1
        column = lax.dynamic_slice_in_dim(a, index, 1, -1)
        squares = jnp.where(order < 0, column.real**2 + column.imag**2, -1)
        largest = squares.max(-2, keepdims=True)
        is_pivot = numbers == jnp.where(squares == largest, numbers, size).min(-2, keepdims=True)
        row = jnp.where(is_pivot, a, 0).sum(-2, keepdims=True)
        row *= lax.dynamic_slice_in_dim(row, index, 1, -1).conj() * (1 / largest)
        return jnp.where(is_pivot, row, a - column * row), jnp.where(is_pivot, index, order), total + jnp.log(largest)

    both = jnp.concatenate([matrices, jnp.broadcast_to(jnp.eye(size), matrices.shape)], -1)
    first = both, jnp.full((*matrices.shape[:-1], 1), -1), jnp.zeros((*matrices.shape[:-2], 1, 1))
    both, order, total = lax.fori_loop(0, size, eliminate, first)
    inverses = jnp.where((order.mT == numbers)[..., None], both[..., None, :, size:], 0).sum(-2)
    return inverses, total[..., 0, 0] / 2
