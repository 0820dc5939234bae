"""Lowers a smooth function by quasi-Newton steps, in one compiled loop with one evaluation in each pass.

BFGS learns the inverse of the curvature from the steps s and the changes y of the slope. With few free numbers it
keeps the whole matrix. With many it keeps the latest pairs (s, y), which is L-BFGS.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular

MOST_DENSE = 360  # free numbers
_PAIRS = 30
_LONGEST_STEP = 2.0  # of any free number: phases are in rad, and sizes are logarithms
_SHORTEST_STEP = 1e-11


def empty_memory(size: int) -> Any:
    """Return the space for what the descent learns."""
    return np.zeros((size, size)) if size <= MOST_DENSE else (np.zeros((2 * _PAIRS, size)), np.zeros((_PAIRS, _PAIRS)))


def _forgotten(memory: Any, forget: Any, units: Any) -> Any:
    if isinstance(memory, tuple):
        return tuple(jnp.where(forget, 0, each) for each in memory)
    return jnp.where(forget, jnp.diag(units**2), memory)


def _times(memory: Any, units: Any, vector: Any) -> Any:
    """Return H·vector. From pairs, H has the compact form of Byrd, Nocedal and Schnabel (1994)."""
    if not isinstance(memory, tuple):
        return memory @ vector
    pairs, products = memory  # the rows s and then y, oldest first; and sᵢ·yⱼ for i ≤ j
    steps, changes, curvatures = pairs[:_PAIRS], pairs[_PAIRS:], jnp.diag(products)
    upper = products + jnp.diag(curvatures == 0)
    scale = jnp.where(curvatures[-1] > 0, curvatures[-1] / (((units * changes[-1]) ** 2).sum() + 1e-300), 1)
    alphas = solve_triangular(upper, steps @ vector)
    inner = scale * units**2 * (vector - alphas @ changes)
    return inner + solve_triangular(upper, curvatures * alphas - changes @ inner, trans=1) @ steps


def _learn(memory: Any, units: Any, s: Any, y: Any, learns: Any, slope: Any, direction: Any) -> tuple[Any, Any]:
    """Take in one pair, if `learns`. Return the memory and the next direction, −H·slope."""
    if isinstance(memory, tuple):
        pairs, products = memory
        steps = jnp.concatenate([pairs[1:_PAIRS], s[None]])
        pairs = jnp.concatenate([steps, pairs[_PAIRS + 1 :], y[None]])
        products = jnp.concatenate([jnp.pad(products[1:, 1:], ((0, 1), (0, 0))), (steps @ y)[:, None]], 1)
        memory = tuple(jnp.where(learns, new, old) for new, old in zip((pairs, products), memory, strict=True))
        return memory, -_times(memory, units, slope)
    h_slope = memory @ slope
    h_y, inverse = h_slope + direction, jnp.where(learns, 1 / (s @ y), 0)
    u = inverse * ((1 + inverse * (y @ h_y)) / 2 * s - h_y)
    return memory + s[:, None] * u + u[:, None] * s, -(h_slope + s * (u @ slope) + u * (s @ slope))


class _State(NamedTuple):
    x: Any
    value: Any
    slope: Any
    reading: Any
    memory: Any
    direction: Any
    length: Any  # of the next trial step, as a multiple of the direction
    progress: Any  # a fading sum of the latest gains
    evaluations: Any


def descend(
    function: Callable[[Any], tuple[Any, Any]],
    reading_size: int,
    x: Any,
    units: Any,
    memory: Any,
    forget: Any,
    tolerance: Any,
    most_evaluations: Any,
) -> _State:
    """Lower `function`, which returns its value and a vector to keep. A free number whose unit is 0 stays put.

    The first pass evaluates x itself. It ends when the latest steps gained less than `tolerance` together.
    """

    def step(state: _State) -> _State:
        is_first, s = state.evaluations == 0, state.length * state.direction
        (value, reading), slope = jax.value_and_grad(function, has_aux=True)(state.x + s)
        expected, gain, is_finite = state.slope @ s, state.value - value, jnp.isfinite(value + slope.sum())
        accepted = is_first | (is_finite & (gain >= -1e-4 * expected))
        slope = jnp.where(accepted, slope, state.slope)
        y = slope - state.slope
        curvature = s @ y
        memory, direction = _learn(state.memory, units, s, y, curvature > -1e-6 * expected, slope, state.direction)
        # Go further where the slope hardly eased, and back to the lowest point of a parabola where the value rose.
        further = jnp.where(curvature < -0.1 * expected, jnp.maximum(3 * state.length, 1), 1)
        back = state.length * jnp.where(is_finite, jnp.clip(expected / (2 * (gain + expected)), 0.1, 0.5), 0.2)
        length = jnp.minimum(jnp.where(accepted, further, back), _LONGEST_STEP / abs(direction).max())
        promise = -(slope @ direction)
        progress = jnp.where(is_first, promise + 2 * tolerance, 0.7 * state.progress + gain)
        progress = jnp.where(accepted, progress, state.progress)
        is_stuck = ~(promise > 1e-6 * tolerance) | (length * abs(direction).max() < _SHORTEST_STEP)
        return _State(
            jnp.where(accepted, state.x + s, state.x),
            jnp.where(accepted, value, state.value),
            slope,
            jnp.where(accepted, reading, state.reading),
            memory,
            direction,
            length,
            jnp.where(is_stuck, 0, jnp.maximum(progress, promise)),
            state.evaluations + 1,
        )

    def goes_on(state: _State) -> Any:
        return (state.progress > tolerance) & (state.evaluations < most_evaluations)

    zeros, memory = jnp.zeros_like(x), _forgotten(memory, forget, units)
    first = _State(x, 0.0, zeros, jnp.zeros(reading_size), memory, zeros, 1.0, jnp.inf, 0)
    last: _State = lax.while_loop(goes_on, step, first)
    return last
