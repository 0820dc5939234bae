"""The problem that the baselines solve: information users alone, served all the time.

The noise is 1, and so is the base station's budget. There are I users, M antennas and N elements. The functions also
take stacks of matrices, with the stack along the leading axes. In `bd` and `wmmse`, each user has A rows and A beams.

`gains[i, j]` is the power that user i receives from beam j at the full budget, (I, I). With F[i, j] = gains[i, j] /
gains[i, i] off the diagonal and uᵢ = 1 / gains[i, i], all users have the SINR γ when the powers are q = γ·(F·q + u).
"""

import math
from copy import copy
from typing import Any, Self

import numpy as np

from irs_core.model.problem import Design, Problem, normalize
from irs_core.model.protocol import INFO_SLOT, SCHEDULES
from irs_core.solvers.method import Method
from irs_core.units import NATS_PER_BIT, Complexes, Reals, power_of

_LEAST_GAIN = 1e-60  # a user whom nothing reaches must not divide by zero


class Downlink:
    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method = problem, method
        links, users, antennas = normalize(problem).links, problem.info_rows, problem.bs_antennas
        self.direct = links.direct[users, :antennas]  # (I, M)
        self.irs_to_users = links.irs_to_rx[users]  # (I, N)
        self.bs_to_irs = links.tx_to_irs[:, :antennas]  # (N, M)
        self.sinr_min = math.expm1(problem.info_rate_min_bps_hz * NATS_PER_BIT)
        # The baselines meet an active surface only once its θ is fixed.
        output = problem.surface.amplifier(problem.tx_to_irs, np.zeros(problem.theta_shape, np.complex128))
        self.to_output = output.gains[:, :antennas] if output else np.zeros((0, antennas), np.complex128)
        self.output_noise_w = output.noise_w if output else 0.0

    def channel(self, theta: Complexes) -> Complexes:
        """Return H(θ) = direct + irs_to_users·diag(θ)·bs_to_irs, (I, M), for a noise and a budget of 1."""
        return self.direct + (self.irs_to_users * theta) @ self.bs_to_irs

    def at(self, channel: Complexes) -> Self:
        """Return the downlink that has this channel and no elements."""
        fixed = copy(self)
        fixed.direct, fixed.irs_to_users, fixed.bs_to_irs = channel, self.irs_to_users[:, :0], self.bs_to_irs[:0]
        return fixed

    def phase_slopes(self, theta: Complexes, by_channel: Complexes) -> Reals:
        """Return the slope along each phase, (N,), of a function that changes by 2·Re tr(by_channelᴴ·dH)."""
        slopes: Reals = -2 * (theta * (self.irs_to_users * (by_channel.conj() @ self.bs_to_irs.T)).sum(0)).imag
        return slopes

    def sent_w(self, beams: Complexes) -> tuple[Reals, Reals]:
        """Return the power that leaves the base station, and that which leaves an active surface."""
        bs, surface = (power_of(each).sum((-2, -1)) for each in (beams, self.to_output @ beams))
        return self.problem.bs_power_w * bs, self.problem.bs_power_w * surface + self.output_noise_w

    def paths(self, beams: Complexes) -> Complexes:
        """Return c, (N, I, I): user i receives beam j with the amplitude (direct·beams)[i, j] + Σₙ θₙ·c[n, i, j]."""
        return self.irs_to_users.T[:, :, None] * (self.bs_to_irs @ beams)[:, None, :]

    def sum_rate_bps_hz(self, sinrs: Reals) -> Reals:
        """Return Σᵢ weightᵢ·log2(1 + SINRᵢ)."""
        return np.log1p(sinrs) @ self.problem.weights / NATS_PER_BIT

    def design(self, beams: Complexes, theta: Complexes, **account: Any) -> Design:
        """Return the design in watts. `account` holds the keyword fields of `Design`."""
        problem, times = self.problem, np.zeros(len(SCHEDULES[self.method.protocol].slots))
        times[INFO_SLOT] = 1
        no_energy = np.zeros((problem.bs_antennas, problem.energy_users), np.complex128)
        w = beams * math.sqrt(problem.bs_power_w)
        return Design(w, no_energy, np.zeros(problem.d2d_pairs), times, theta, **account)


def adjoint(matrix: Complexes) -> Complexes:
    """Return the conjugate transpose."""
    return matrix.conj().swapaxes(-1, -2)


def unit_columns(matrix: Complexes) -> Complexes:
    """Scale each column to the norm 1. A column of zeros stays as it is."""
    norms = np.sqrt(power_of(matrix).sum(-2, keepdims=True))
    columns: Complexes = matrix / np.where(norms > 0, norms, 1)
    return columns


def sinrs_of(received: Reals) -> Reals:
    """Return SINRᵢ = received[i, i] / (1 + Σ received[i, j] over j ≠ i), from powers of shape (I, I)."""
    interference = (received * (1 - np.eye(received.shape[-1]))).sum(-1)
    sinrs: Reals = received.diagonal(axis1=-2, axis2=-1) / (1 + interference)
    return sinrs


def balanced_powers(gains: Reals) -> Reals:
    """Return the powers, summing to 1, that maximise the least SINR: the leading eigenvector of F + u·1ᵀ."""
    coupling, noise = _coupling(gains)
    matrix = coupling + noise[..., None]
    values, vectors = np.linalg.eig(matrix)
    leading = np.take_along_axis(vectors, values.real.argmax(-1)[..., None, None], axis=-1)
    powers: Reals = (matrix @ np.abs(leading))[..., 0]  # one more product makes the smallest entries accurate
    powers /= powers.sum(-1, keepdims=True)
    return powers


def least_powers(gains: Reals, sinr_min: float) -> Reals:
    """Return q = γ·(I − γ·F)⁻¹·u, the least powers that give each user the SINR γ. They are NaN if no powers do."""
    return _floor(gains, sinr_min)[0]


def least_equal_power(gains: Reals, sinr_min: float) -> Reals:
    """Return the least power that, given to every user, brings each to the SINR γ, (..., 1). It is NaN if none does."""
    coupling, noise = _coupling(gains)
    margins = 1 - sinr_min * coupling.sum(-1)
    power: Reals = (sinr_min * noise / np.where(margins > 0, margins, np.nan)).max(-1, keepdims=True)
    return power


def spread_powers(gains: Reals, sinr_min: float, shares: Reals) -> Reals:
    """Bring each user to the SINR γ, and give user i the share `shares[i]` of the budget that is left.

    A user's share includes what keeps the others at γ, so it follows column i of (I − γ·F)⁻¹. The shares that are at
    least 0 and sum to at most 1 give exactly the powers that meet the floor and the budget. NaN means that none do.
    """
    if not sinr_min:
        return np.broadcast_to(shares, np.broadcast_shapes(shares.shape, gains.shape[:-1]))
    least, response = _floor(gains, sinr_min)
    spare = 1 - least.sum(-1, keepdims=True)
    added = (response / response.sum(-2, keepdims=True) * shares[..., None, :]).sum(-1)
    return np.where(spare >= 0, least + spare * added, np.nan)


def _coupling(gains: Reals) -> tuple[Reals, Reals]:
    """Return F, (..., I, I), and u, (..., I), as the module's docstring defines them."""
    noise = 1 / np.maximum(gains.diagonal(axis1=-2, axis2=-1), _LEAST_GAIN)
    return gains * (1 - np.eye(gains.shape[-1])) * noise[..., None], noise


def _floor(gains: Reals, sinr_min: float) -> tuple[Reals, Reals]:
    """Return the least powers q = γ·(1 − γ·F)⁻¹·u, (..., I), and that inverse. q is NaN if γ is out of reach."""
    coupling, noise = _coupling(gains)
    try:
        response = np.linalg.inv(np.eye(gains.shape[-1]) - sinr_min * coupling)
    except np.linalg.LinAlgError:  # interference alone holds the users at exactly γ
        response = np.full(gains.shape, np.nan)
    powers = sinr_min * (response @ noise[..., None])[..., 0]
    return np.where((powers > 0).all(-1, keepdims=True), powers, np.nan), np.asarray(response)
