"""How free numbers become each kind of variable, always within its range, and where a start puts them."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax, nn

from irs_core.solvers.general.algebra import solve_positive
from irs_core.statements.model import Variable
from irs_core.units import Reals

_TINY = 1e-300
_DEEP_NULL, _OPEN_NULL = 7.0, 4.0  # log λ, beyond the least of its beam


@dataclass(frozen=True)
class Start:
    """What the variables of one start share."""

    rng: np.random.Generator
    snrs: Reals  # of each row, if it got the whole budget
    aimed: bool  # whether beam k starts as row k's own
    spread: float  # how far the other variables start from the middle of their ranges
    favourite: int | None = None  # the beam that starts with most of the power, counted round and round


@dataclass(frozen=True)
class Shares:
    """exp(x) / Σ exp(x)."""

    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def start(self, start: Start) -> Reals:
        return start.spread * start.rng.standard_normal(self.size)

    def loosened(self, x: Reals, snrs: Reals) -> Reals:
        return x

    def inside(self, x: Reals, depth: float) -> Reals:
        """Keep each entry at least the share `depth` of its range away from the ends of that range."""
        return np.maximum(x, float(x.max()) + math.log(depth))

    def value(self, x: Any, low: Any, high: Any, rows: Any) -> Any:
        return _softmax(x)


@dataclass(frozen=True)
class Real(Shares):
    """A logistic curve between two bounds, exp(x) from one bound, and sinh(x) without any."""

    is_bounded: bool

    def start(self, start: Start) -> Reals:
        """Half of the starts lie near the low bound, since the best power may be many decades below its limit."""
        depth = start.rng.uniform(0, 18) if start.spread >= 1 and start.rng.random() < 0.5 else 0.0
        return super().start(start) - depth * self.is_bounded

    def inside(self, x: Reals, depth: float) -> Reals:
        return np.clip(x, math.log(depth), -math.log(depth))

    def value(self, x: Any, low: Any, high: Any, rows: Any) -> Any:
        x = x.reshape(self.shape)
        if self.is_bounded:
            return low + (high - low) * nn.sigmoid(x)
        has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
        low, high, growth = jnp.where(has_low, low, 0), jnp.where(has_high, high, 0), jnp.exp(jnp.clip(x, -300, 300))
        above = low + jnp.where(has_high, (high - low) * nn.sigmoid(x), growth * jnp.where(low == 0, 1, abs(low)))
        below = high - growth * jnp.where(high == 0, 1, abs(high))
        return jnp.where(has_low, above, jnp.where(has_high, below, (growth - 1 / growth) / 2))


@dataclass(frozen=True)
class Complex(Shares):
    """Real and imaginary parts, times one factor exp(x) that finds their unit."""

    @property
    def size(self) -> int:
        return 2 * math.prod(self.shape) + 1

    def start(self, start: Start) -> Reals:
        return np.append(start.rng.standard_normal(self.size - 1) * math.sqrt(0.5), 0.0)

    def inside(self, x: Reals, depth: float) -> Reals:
        return x

    def value(self, x: Any, low: Any, high: Any, rows: Any) -> Any:
        return jnp.exp(x[-1]) * lax.complex(*x[:-1].reshape(2, *self.shape))


@dataclass(frozen=True)
class Beams(Shares):
    """Beams that follow the channel: beam k points along (I + Σᵣ λₖᵣ·aᵣᴴ·aᵣ)⁻¹·(Σᵣ cₖᵣ·aᵣᴴ + zₖ).

    The aᵣ are the channel's rows with length 1. A large λₖᵣ keeps beam k away from row r while θ moves, and z lets
    it point anywhere. The free numbers are log λ, c and z of each beam, the logarithms of the beams' shares of the
    power, and u, which leaves the share exp(−u²) of the budget in use.
    """

    rows: int
    first_row: int  # the one that the first beam is aimed at

    @property
    def size(self) -> int:
        antennas, count = self.shape
        return count * (3 * self.rows + 2 * antennas + 1) + 1

    def start(self, start: Start) -> Reals:
        (antennas, count), rng = self.shape, start.rng
        log_snrs = np.log(np.clip(start.snrs / max(count, 1), 0.3, 1e12))
        numbers = self.first_row + np.arange(count)
        own = np.eye(self.rows)[numbers % self.rows]
        if start.spread >= 1:  # a beam for which no row is left may be meant for all, as a common stream is
            own[numbers >= self.rows] = 1
        c = rng.standard_normal((2, count, self.rows))
        if start.aimed:
            log_weights = np.where(own, 0, log_snrs) - start.spread * rng.random((count, self.rows))
            c = 0.05 * start.spread * c + np.array([own, 0 * own])
        else:
            log_weights = log_snrs * rng.random((count, self.rows))
            c /= math.sqrt(self.rows)
        z = 0.01 * rng.standard_normal(2 * count * antennas)
        log_shares, u = start.spread * rng.standard_normal(count), 0.2 + 0.4 * start.spread * rng.random(1)
        if start.favourite is not None and count:
            log_shares[start.favourite % count] = log_shares.max() + 3
        return np.concatenate([log_weights.ravel(), c.ravel(), z, log_shares, u])

    def loosened(self, x: Reals, snrs: Reals) -> Reals:
        """Lower λ to the SNR of the power in use, if that is far below the budget. A needless null has no slope."""
        count, log_share = self.shape[1], -(x[-1] ** 2)
        caps = np.tile(np.maximum(np.log(snrs + _TINY) + log_share - 1, 0), count)
        if log_share > -3 or not (x[: len(caps)] > caps + 3).any():
            return x
        return np.concatenate([np.minimum(x[: len(caps)], caps), x[len(caps) :]])

    def inside(self, x: Reals, depth: float) -> Reals:
        return np.append(x[:-1], math.copysign(max(abs(x[-1]), math.sqrt(depth)), x[-1]))

    def opened(self, x: Reals) -> Reals:
        """Make each deep null a shallow one."""
        log_weights = x[: self.shape[1] * self.rows].reshape(-1, self.rows)
        least = np.maximum(log_weights.min(1, keepdims=True), 0)
        lowered = np.where(log_weights > least + _DEEP_NULL, least + _OPEN_NULL, log_weights)
        return np.append(lowered, x[lowered.size :])

    def value(self, x: Any, low: Any, high: Any, rows: Any) -> Any:
        antennas, count = self.shape
        if not count:
            return jnp.zeros(self.shape, complex)
        log_weights, c, z, log_shares, u = jnp.split(x, count * np.cumsum([self.rows, 2 * self.rows, 2 * antennas, 1]))
        weights = jnp.exp(jnp.minimum(log_weights, 28)).reshape(count, self.rows)
        c, z = lax.complex(*c.reshape(2, count, self.rows)), lax.complex(*z.reshape(2, count, antennas))
        directions = _filtered(rows, weights, c, z)
        powers_w = high * jnp.exp(-(u**2)) * _softmax(log_shares)
        return (directions * (jnp.sqrt(powers_w + _TINY) * lax.rsqrt(_norms(directions)))[:, None]).T * (high > 0)


def _filtered(rows: Any, weights: Any, c: Any, z: Any) -> Any:
    """Return (I + Aᴴ·Λₖ·A)⁻¹·(Aᴴ·cₖ + zₖ) for each beam, (count, M), by solving the smaller of two systems."""
    count, antennas = rows.shape
    if count > antennas:
        matrices = np.eye(antennas) + jnp.einsum("kr,rm,rn->kmn", weights, rows.conj(), rows)
        return solve_positive(matrices, c @ rows.conj() + z)
    matrices = rows @ rows.conj().T + np.eye(count) / weights[:, None]
    return z + solve_positive(matrices, c / weights - z @ rows.T) @ rows.conj()


def _norms(vectors: Any) -> Any:
    return (vectors.real**2 + vectors.imag**2).sum(1) + 1e-150


def _softmax(x: Any) -> Any:
    powers = jnp.exp(x - lax.stop_gradient(x.max()))
    return powers / powers.sum()


def unit_rows(channel: Any) -> Any:
    return channel * lax.rsqrt(_norms(channel))[:, None]


def forms_of(variables: tuple[Variable, ...], rows: int) -> tuple[Shares, ...]:
    """Aim the beams at the rows in turn, through all the variables."""
    forms, aimed_rows = list[Shares](), 0
    for variable in variables:
        if variable.kind == "beams":
            forms.append(Beams(variable.shape, rows, aimed_rows))
            aimed_rows += variable.shape[1]
        elif variable.kind == "real":
            forms.append(Real(variable.shape, bool(np.isfinite(variable.high - variable.low).all())))
        else:
            forms.append((Shares if variable.kind == "shares" else Complex)(variable.shape))
    return tuple(forms)
