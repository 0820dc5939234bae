"""One smooth number to lower, made of a statement's objective and constraints at a vector of free numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from irs_core.solvers.general.algebra import MOST_ROWS, log_abs_det
from irs_core.solvers.general.surfaces import Form
from irs_core.solvers.general.variables import Shares, unit_rows
from irs_core.statements.program import Step, apply, function_of
from irs_core.statements.tracing import Traced

_TINY = 1e-150
_KINKS = {lax.reduce_max_p: 1, lax.reduce_min_p: -1, lax.max_p: 1, lax.min_p: -1, lax.abs_p: 1}


class Weights(NamedTuple):
    """What a round of descent holds fixed."""

    objective_weight: Any  # −1 to maximise, 1 to minimise, and 0 to look for a feasible point
    objective_offset: Any
    objective_scale: Any
    penalty: Any
    width: Any  # of each softened kink, relative to the size of its numbers
    multipliers: Any  # for each entry of the constraints
    scales: Any  # the same
    kink_sizes: Any  # for each kink


class Reading(NamedTuple):
    """What the statement gave at a point, with its kinks softened."""

    objective: Any
    small: Any
    large: Any
    kink_sizes: Any


def excesses(reading: Reading, scales: Any, xp: Any = np) -> Any:
    """Return g = asinh(small / scale) − asinh(large / scale), which is at most 0 where a constraint holds.

    Beyond the scale this is the logarithm of the sides' ratio. So it has no unit, and a signal that dies is costly.
    """
    small, large = (xp.arcsinh(xp.clip(side / scales, -1e150, 1e150)) for side in (reading.small, reading.large))
    return small - large


def merit(reading: Reading, weights: Weights, xp: Any = np) -> Any:
    """Return the augmented Lagrangian ±asinh(f / scale) + Σ (μ·h + penalty·h²/2), with h = max(g, −μ / penalty)."""
    objective = xp.arcsinh((reading.objective - weights.objective_offset) / weights.objective_scale)
    if not reading.small.size:
        return weights.objective_weight * objective
    held = xp.maximum(excesses(reading, weights.scales, xp), -weights.multipliers / weights.penalty)
    return weights.objective_weight * objective + (held * (weights.multipliers + weights.penalty / 2 * held)).sum()


@dataclass(frozen=True, eq=False)
class Landscape:
    """A statement as a function of the free numbers: the surface's, and then each variable's."""

    traced: Traced
    surface: Form
    variables: tuple[Shares, ...]

    @cached_property
    def structure(self) -> str:
        sizes = self.traced.shapes, self.traced.problem.bs_antennas
        return f"{self.surface} {self.variables} {sizes} {self.traced.program.structure}"

    @cached_property
    def ends(self) -> Any:
        return np.cumsum([self.surface.size, *(each.size for each in self.variables)])

    @cached_property
    def kinks(self) -> dict[int, int]:
        """Number the minima, maxima and absolute values that depend on variables, by their output's slot."""
        program = self.traced.program
        slots = [step.outputs[0] for step in program.steps if step.primitive in _KINKS]
        return {slot: number for number, slot in enumerate(slot for slot in slots if program.sources[slot])}

    def inputs(self, x: Any, data: Any) -> list[Any]:
        """Return θ, H(θ), the noise, and each variable. `data` is the surface's, and their bounds and sizes."""
        (surface_data, bounds), (own, *parts) = data, jnp.split(x, self.ends[:-1])
        theta = self.surface.theta(own, surface_data)
        channel = self.surface.channel(own, theta, surface_data)
        rows = unit_rows(channel[:, : self.traced.problem.bs_antennas])
        values = [
            size * each.value(part, low, high, rows)
            for each, part, (low, high, size) in zip(self.variables, parts, bounds, strict=True)
        ]
        return [theta, channel, self.surface.noise_w(theta, surface_data), *values]

    def read(self, x: Any, data: Any, known: Any, weights: Weights) -> Reading:
        program, sizes = self.traced.program, [jnp.zeros(())] * len(self.kinks)
        used = {*program.outputs, *(slot for step in program.steps for slot in step.inputs)}

        def softly(step: Step, arguments: Sequence[Any]) -> Any:
            if _is_small_log_det(step, arguments) and step.outputs[0] not in used:
                return None, log_abs_det(arguments[0])
            exact = apply(step, arguments)
            if step.primitive is lax.gather_p and exact.dtype.kind in "fc" and exact.size * arguments[0].size <= 20_000:
                return _picked(step, *arguments)
            if step.primitive is lax.sqrt_p and exact.dtype == float:  # its slope at 0 is infinite
                return jnp.sqrt(jnp.where(arguments[0] == 0, _TINY**2, arguments[0]))
            if step.outputs[0] not in self.kinks or exact.dtype != float or not arguments[0].size:
                return exact
            number, fixed = self.kinks[step.outputs[0]], [not program.sources[slot] for slot in step.inputs]
            soft, size = _softened(step, arguments, fixed, exact, weights.width, weights.kink_sizes[number])
            sizes[number] = jnp.where(jnp.isfinite(size), size, 0).mean()
            return soft

        objective, (small, large), _ = self.traced.split(program.run(known, self.inputs(x, data), softly))
        return Reading(objective, small, large, jnp.array(sizes))


def _is_small_log_det(step: Step, arguments: Sequence[Any]) -> bool:
    is_slogdet = step.primitive.name == "custom_jvp_call" and function_of(step.params["call_jaxpr"]).startswith(
        "_slogdet"
    )
    return is_slogdet and 0 < arguments[0].shape[-1] <= MOST_ROWS


def _picked(step: Step, array: Any, indices: Any) -> Any:
    """Index a small array by a masked sum. The slope of real indexing would keep the descent from being one kernel."""
    numbers = np.arange(array.size).astype(array.dtype)
    places = apply(step, [numbers.reshape(array.shape), indices])
    return jnp.where(places[..., None] == numbers, array.ravel(), 0).sum(-1)


def _softened(step: Step, arguments: Sequence[Any], fixed: list[bool], exact: Any, width: Any, size: Any) -> Any:
    """Round a kink off, and return it with the size of its numbers. `size` is what that was when the round began.

    A maximum becomes τ·log Σ exp(x / τ), where τ is `width` times the numbers' size. |x| becomes x² / √(x² + τ²).
    """
    sign = _KINKS[step.primitive]
    if step.primitive is lax.abs_p:
        square = arguments[0].real ** 2 + arguments[0].imag ** 2
        return square * lax.rsqrt(square + (width * size) ** 2 + _TINY), lax.stop_gradient(exact)
    peak = lax.stop_gradient(exact)
    if "axes" in step.params:
        axes, tau = step.params["axes"], width * (jnp.minimum(abs(exact), 1 / _TINY) + 0.1 * size) + _TINY
        gaps = _gaps(sign * (arguments[0] - jnp.expand_dims(peak, axes)), jnp.expand_dims(tau, axes))
        return peak + sign * tau * jnp.log(jnp.exp(gaps).sum(axes)), abs(peak)
    a, b = arguments
    # Against a constant 0 the numbers have no size of their own at the kink.
    against_zero = sum(side == 0 for side, is_fixed in zip(arguments, fixed, strict=True) if is_fixed)
    tau = width * (jnp.minimum(jnp.minimum(abs(a), abs(b)), 1 / _TINY) + against_zero * size) + _TINY
    total = sum(jnp.exp(_gaps(sign * (side - peak), tau)) for side in arguments)
    return peak + sign * tau * jnp.log(total), lax.stop_gradient(abs(a - b))


def _gaps(differences: Any, tau: Any) -> Any:
    """Return differences / τ, where one that is far below 0, or infinite, counts as −50 and has no slope."""
    is_near = differences > -50 * tau
    return jnp.where(is_near, jnp.where(is_near, differences, 0) / tau, jnp.where(differences < 0, -50.0, 0.0))
