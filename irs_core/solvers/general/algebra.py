"""Linear algebra for many small matrices."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve


def solve_positive(matrices: Any, right: Any) -> Any:
    """Solve A·x = b for each positive definite A, (count, n, n), and b, (count, n)."""
    factors = lax.linalg.cholesky(lax.stop_gradient(matrices), symmetrize_input=False)

    def solve(_: Any, b: Any) -> Any:
        return cho_solve((factors, True), b[..., None])[..., 0]

    return lax.custom_linear_solve(
        lambda x: (matrices * x[:, None]).sum(2), right, solve, lambda _, b: jnp.conj(solve(_, jnp.conj(b)))
    )
