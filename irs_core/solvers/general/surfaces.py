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

from irs_core.model.hardware import ActiveSurface, BeyondDiagonalSurface, PassiveSurface, StarSurface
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

    def grid(self, phase_bits: int) -> Reals:
        """Return, for each free number, the step of which it must end as a whole multiple; 0 if it is continuous."""
        return (np.arange(self.size) < self.phase_count) * (2 * np.pi / 2**phase_bits if phase_bits else 0.0)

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
class Switching(Star):
    """The last free numbers are ψ itself. It moves freely at first, and ends as a multiple of π/2."""

    def start(self, rng: np.random.Generator, problem: Problem) -> Reals:
        return super().start(rng, problem) + self._on_splits(np.pi / 4)

    def grid(self, phase_bits: int) -> Reals:
        return super().grid(phase_bits) + self._on_splits(np.pi / 2)

    def theta(self, x: Any, data: Data) -> Any:
        return super().theta(x - self._on_splits(np.pi / 4), data)

    def _on_splits(self, value: float) -> Reals:
        return np.repeat([0, 0, value], self.elements)


@dataclass(frozen=True)
class Coupled(Star):
    """θ = (cos ψ, j·sin ψ)·exp(jφ), so the sign of tan ψ chooses ±π/2. The free numbers are φ and ψ − π/4."""

    @property
    def phase_count(self) -> int:
        return self.elements

    @property
    def size(self) -> int:
        return 2 * self.elements

    def start(self, rng: np.random.Generator, problem: Problem) -> Reals:
        return np.append(rng.uniform(-np.pi, np.pi, self.elements), rng.integers(2, size=self.elements) * np.pi / 2)

    def theta(self, x: Any, data: Data) -> Any:
        angles, splits = x.reshape(2, self.elements)
        return super().theta(jnp.concatenate([angles, angles + np.pi / 2, splits]), data)


@dataclass(frozen=True)
class Connected(Form):
    """A beyond-diagonal surface. Each block is conj(V)·diag(C, 1)·Vᴴ for a fixed unitary V, and only the core C moves.

    The first `rank` columns of V span all that the group receives, and all that the receivers can see of it. So the
    core needs no more rows than H has rows and columns together, however large the group is. The free numbers are the
    parts of a complex matrix, whose rows are made orthonormal. That gives X, and C is X or, if symmetric, X·Xᵀ.
    """

    group_size: int
    rank: int
    symmetric: bool

    @classmethod
    def of(cls, problem: Problem) -> "Connected":
        surface: Any = problem.surface
        elements, group_size = problem.theta_shape
        return cls(elements, group_size, min(group_size, sum(problem.direct.shape)), bool(surface.symmetric))

    @property
    def groups(self) -> int:
        return self.elements // self.group_size

    @property
    def phase_count(self) -> int:
        return 0

    @property
    def size(self) -> int:
        return 2 * self.groups * self.rank**2

    def data(self, problem: Problem) -> dict[str, Any]:
        data = super().data(problem)
        arriving, leaving = (
            each.reshape(self.groups, self.group_size, -1) for each in (problem.tx_to_irs, problem.irs_to_rx.T)
        )
        whole = np.linalg.qr(np.concatenate([arriving, leaving], axis=2), mode="complete").Q.conj()
        basis, rest = whole[..., : self.rank], whole[..., self.rank :]
        return data | {
            "basis": basis,
            "rest": rest @ rest.swapaxes(1, 2),
            "into_core": basis.swapaxes(1, 2) @ arriving,
            "from_core": (leaving.swapaxes(1, 2) @ basis).swapaxes(0, 1).reshape(len(problem.direct), -1),
        }

    def start(self, rng: np.random.Generator, problem: Problem) -> Reals:
        unitary = np.linalg.qr(rng.standard_normal((self.groups, self.rank, self.rank, 2)) @ [1, 1j]).Q
        unitary = unitary * np.exp(2j * np.pi * rng.random((self.groups, 1, self.rank)))
        return np.array([unitary.real, unitary.imag]).ravel()

    def units(self) -> Reals:
        return np.full(self.size, math.sqrt(self.groups))

    def theta(self, x: Any, data: Data) -> Any:
        blocks = data["basis"] @ self._cores(x) @ data["basis"].swapaxes(1, 2) + data["rest"]
        return blocks.reshape(self.elements, self.group_size)

    def channel(self, x: Any, theta: Any, data: Data) -> Any:
        passed = _products(self._cores(x), data["into_core"])
        return data["direct"] + data["from_core"] @ passed.reshape(self.groups * self.rank, -1)

    def _cores(self, x: Any) -> Any:
        unitary = _orthonormal(lax.complex(*x.reshape(2, self.groups, self.rank, self.rank)))
        return _products(unitary, unitary.swapaxes(1, 2)) if self.symmetric else unitary


def _products(left: Any, right: Any) -> Any:
    """Multiply two stacks of matrices. For small ones, a library call would cost more than the arithmetic."""
    return (left[..., None] * right[:, None]).sum(2) if left.shape[-1] <= 8 else left @ right


def _orthonormal(matrices: Any) -> Any:
    """Make the rows of each matrix orthonormal, by the method of Gram and Schmidt."""

    def next_row(remaining: Any, index: Any) -> tuple[Any, Any]:
        row = remaining[:, index]
        row *= lax.rsqrt((row.real**2 + row.imag**2).sum(1, keepdims=True))
        return remaining - (remaining * row.conj()[:, None]).sum(2, keepdims=True) * row[:, None], row

    return lax.scan(next_row, matrices, np.arange(matrices.shape[1]))[1].swapaxes(0, 1)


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


_STAR_FORMS = {"splitting": Star, "switching": Switching, "coupled": Coupled}
FORMS: Mapping[type, Callable[[Any, Problem], Form]] = {
    PassiveSurface: lambda surface, problem: (Form if surface.is_ideal else Lossy)(problem.irs_elements),
    StarSurface: lambda surface, problem: _STAR_FORMS[surface.star_mode](problem.irs_elements),
    ActiveSurface: lambda surface, problem: Active(problem.irs_elements),
    BeyondDiagonalSurface: lambda surface, problem: Connected.of(problem),
}


def form_of(problem: Problem, theta: Complexes | None) -> tuple[Form, dict[str, Any]]:
    """Return the surface's form with its data. `theta` is given if the solver does not choose it."""
    if theta is not None or not problem.irs_elements:
        return Fixed(0), Fixed.data_at(problem, np.zeros(problem.theta_shape, complex) if theta is None else theta)
    form = FORMS[type(problem.surface)](problem.surface, problem)
    return form, form.data(problem)
