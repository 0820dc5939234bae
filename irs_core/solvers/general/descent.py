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

MOST_DENSE = 360  # free numbers
_PAIRS = 30
_MOST_GROWTH = 1.25  # of H in one step
_LONGEST_STEP = 2.0  # of any free number: phases are in rad, and sizes are logarithms
_SHORTEST_STEP = 1e-11


class _Pairs(NamedTuple):
    """The latest pairs in a ring, for the compact form of Byrd, Nocedal and Schnabel (1994)."""

    steps: Any  # S, with a row for each pair
    changes: Any  # Y
    inverse: Any  # R⁻¹, where R holds sᵢ·yⱼ if pair i is not newer than pair j
    curvatures: Any  # sᵢ·yᵢ
    log_scale: Any  # of the first guess of H
    place: Any  # of the next pair


def empty_memory(size: int) -> Any:
    """Return the space for what the descent learns."""
    if size <= MOST_DENSE:
        return np.zeros((size, size))
    rows = _PAIRS + 1
    return _Pairs(*(np.zeros(shape) for shape in [(rows, size), (rows, size), (rows, rows), (rows,), (), ()]))


def _forgotten(memory: Any, forget: Any, units: Any) -> Any:
    if isinstance(memory, _Pairs):
        return _Pairs(*(jnp.where(forget, 0, each) for each in memory))
    return jnp.where(forget, jnp.eye(len(units)) * units**2, memory)


def _learn_matrix(matrix: Any, s: Any, y: Any, learns: Any, slope: Any, state: "_State") -> tuple[Any, Any]:
    """Take in one pair, if `learns`. Return H and the next direction, −H·slope."""
    inverse = jnp.where(learns, 1 / (s @ y), 0)
    # BFGS is quick to shrink H and slow to enlarge it. So all of H grows when the step was too short.
    growth = jnp.clip(-state.length * (state.slope @ s) * inverse, 1, _MOST_GROWTH)
    h_slope = growth * (matrix @ slope)
    h_y = h_slope + growth * state.direction
    u = inverse * ((1 + inverse * (y @ h_y)) / 2 * s - h_y)
    return growth * matrix + s[:, None] * u + u[:, None] * s, -(h_slope + s * (u @ slope) + u * (s @ slope))


def _learn_pairs(pairs: _Pairs, s: Any, y: Any, learns: Any, slope: Any, units: Any) -> tuple[_Pairs, Any]:
    """Do the same with pairs. One that is not learnt goes to a spare row, which R⁻¹ ignores."""
    place = jnp.where(learns, pairs.place, _PAIRS).astype(int)
    steps, changes = (
        lax.dynamic_update_index_in_dim(*each, place, 0) for each in ((pairs.steps, s), (pairs.changes, y))
    )
    is_new, curvature = jnp.arange(_PAIRS + 1) == place, s @ y
    kept = jnp.where(is_new[:, None] | is_new, 0, pairs.inverse)
    inverse = jnp.where(is_new & learns, ((is_new - kept @ (steps @ y)) / curvature)[:, None], kept)
    log_scale = jnp.where(learns, jnp.log(curvature / ((units * y) ** 2).sum()), pairs.log_scale)
    following = jnp.where(learns, jnp.where(place + 1 < _PAIRS, place + 1, 0), pairs.place)
    pairs = _Pairs(steps, changes, inverse, jnp.where(is_new, curvature, pairs.curvatures), log_scale, following)
    alphas = inverse @ (steps @ slope)
    inner = jnp.exp(log_scale) * units**2 * (slope - alphas @ changes)
    return pairs, -(inner + ((pairs.curvatures * alphas - changes @ inner) @ inverse) @ steps)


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
        learns = curvature > -1e-6 * expected
        if isinstance(state.memory, _Pairs):
            memory, direction = _learn_pairs(state.memory, s, y, learns, slope, units)
        else:
            memory, direction = _learn_matrix(state.memory, s, y, learns, slope, state)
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
