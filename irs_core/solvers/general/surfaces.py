"""How `general` moves each kind of surface: free numbers in, an allowed θ with its channel and noise out.

A form is compiled once for all problems with equal fields and shapes. So its fields hold sizes only. Every other
number reaches its compiled methods through `data`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from irs_core.model.hardware import ActiveSurface, PassiveSurface, StarSurface
from irs_core.model.problem import Problem
from irs_core.units import Complexes, Reals

Data = Mapping[str, Any]


def phasors(angles: Any) -> Any:
    return lax.complex(jnp.cos(angles), jnp.sin(angles))


@dataclass(frozen=True)
class Form:
    """An ideal surface, and the base of the others. The free numbers are the phases in rad, and then any others."""

    elements: int

    @property
    def phase_count(self) -> int:
        """How many of the first free numbers are phases that `phase_bits` makes discrete."""
        return self.elements

    @property
    def size(self) -> int:
        return self.elements

    def data(self, problem: Problem) -> dict[str, Any]:
        return {**problem.links._asdict(), "noise_w": np.full(len(problem.direct), problem.noise_w)}

    def start(self, rng: np.random.Generator, problem: Problem) -> Reals:
        return np.concatenate([rng.uniform(-np.pi, np.pi, self.phase_count), np.zeros(self.size - self.phase_count)])

    def units(self) -> Reals:
        """Return the step of each free number that changes the channel by about its own size."""
        return np.full(self.size, math.sqrt(self.elements))

    def theta(self, x: Any, data: Data) -> Any:
        return phasors(x)

    def channel(self, x: Any, theta: Any, data: Data) -> Any:
        return data["direct"] + (data["irs_to_rx"] * theta) @ data["tx_to_irs"]

    def noise_w(self, theta: Any, data: Data) -> Any:
        return data["noise_w"]


@dataclass(frozen=True)
class Fixed(Form):
    """Any surface whose θ is given. It has no free numbers, so its `elements` are 0."""

    @staticmethod
    def data_at(problem: Problem, theta: Complexes) -> dict[str, Any]:
        return {"theta": theta, "channel": problem.channel(theta), "noise_w": problem.receiver_noise_w(theta)}

    def theta(self, x: Any, data: Data) -> Any:
        return data["theta"]

    def channel(self, x: Any, theta: Any, data: Data) -> Any:
        return data["channel"]


@dataclass(frozen=True)
class Lossy(Form):
    """θₙ = β(φₙ)·exp(jφₙ), with the β of `PassiveSurface.amplitude`."""

    def data(self, problem: Problem) -> dict[str, Any]:
        surface: Any = problem.surface
        curve = np.array([surface.amplitude_min, surface.amplitude_offset_rad, surface.amplitude_exponent], float)
        return super().data(problem) | {"curve": curve}

    def theta(self, x: Any, data: Data) -> Any:
        least, offset_rad, exponent = data["curve"]
        return ((1 - least) * jnp.maximum((jnp.sin(x - offset_rad) + 1) / 2, 1e-300) ** exponent + least) * phasors(x)


@dataclass(frozen=True)
class Star(Form):
    """θ = (cos ψ·exp(jφ_r), sin ψ·exp(jφ_t)). The free numbers are φ_r, φ_t and ψ − π/4."""

    @property
    def phase_count(self) -> int:
        return 2 * self.elements

    @property
    def size(self) -> int:
        return 3 * self.elements

    def data(self, problem: Problem) -> dict[str, Any]:
        return super().data(problem) | {"behind": np.array(problem.row_sides, bool)[:, None]}

    def theta(self, x: Any, data: Data) -> Any:
        angles = x.reshape(3, self.elements)
        split = angles[2] + np.pi / 4  # a negative amplitude adds π to a phase, which keeps it on its grid
        return jnp.stack([jnp.cos(split), jnp.sin(split)]) * phasors(angles[:2])

    def channel(self, x: Any, theta: Any, data: Data) -> Any:
        return super().channel(x, jnp.where(data["behind"], theta[1], theta[0]), data)


@dataclass(frozen=True)
class Active(Form):
    """θₙ = aₙ·exp(jφₙ). The free numbers are φ, the logarithm of each element's gain, and that of a common gain.

    The limit on the surface's power depends on the beams, so it is a constraint of the statement.
    """

    @property
    def size(self) -> int:
        return 2 * self.elements + 1

    def data(self, problem: Problem) -> dict[str, Any]:
        surface: Any = problem.surface
        safe = abs(surface.fixed(np.ones(self.elements), problem.most_power_through_w(problem.tx_to_irs))[0])
        added_w = surface.noise_w * abs(problem.irs_to_rx) ** 2
        return super().data(problem) | {"gains": np.array([safe, 1 / surface.amplitude_cap]), "added_w": added_w}

    def units(self) -> Reals:
        return np.append(super().units()[:-1], 1.0)

    def theta(self, x: Any, data: Data) -> Any:
        safe, inverse_cap = data["gains"]
        amplitudes = safe * jnp.exp(x[self.elements : -1] + x[-1])
        return amplitudes * lax.rsqrt(jnp.sqrt(1 + (amplitudes * inverse_cap) ** 4)) * phasors(x[: self.elements])

    def noise_w(self, theta: Any, data: Data) -> Any:
        return data["noise_w"] + data["added_w"] @ (theta.real**2 + theta.imag**2)


FORMS: Mapping[type, Callable[[Any, int], Form]] = {
    PassiveSurface: lambda surface, elements: Form(elements) if surface.is_ideal else Lossy(elements),
    StarSurface: lambda surface, elements: Star(elements),
    ActiveSurface: lambda surface, elements: Active(elements),
}


def form_of(problem: Problem, theta: Complexes | None) -> tuple[Form, dict[str, Any]]:
    """Return the surface's form with its data. `theta` is given if the solver does not choose it."""
    if theta is not None or not problem.irs_elements:
        return Fixed(0), Fixed.data_at(problem, np.zeros(problem.theta_shape, complex) if theta is None else theta)
    form = FORMS[type(problem.surface)](problem.surface, problem.irs_elements)
    return form, form.data(problem)
