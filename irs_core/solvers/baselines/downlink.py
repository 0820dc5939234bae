"""The problem that the baselines solve: information users alone, served all the time.

The noise is 1, and so is the base station's budget. There are I users, M antennas and N elements. The functions also
take stacks of matrices, with the stack along the leading axes.
"""

import math
from typing import Any

import numpy as np

from irs_core.model.normalized import normalize
from irs_core.model.problem import Design, Problem
from irs_core.model.protocol import INFO_SLOT, SCHEDULES
from irs_core.solvers.method import Method
from irs_core.units import NATS_PER_BIT, Complexes, Reals, power_of


class Downlink:
    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method = problem, method
        links, users, antennas = normalize(problem).links, problem.info_rows, problem.bs_antennas
        self.direct = links.direct[users, :antennas]  # (I, M)
        self.irs_to_users = links.irs_to_rx[users]  # (I, N)
        self.bs_to_irs = links.tx_to_irs[:, :antennas]  # (N, M)
        self.sinr_min = math.expm1(problem.info_rate_min_bps_hz * NATS_PER_BIT)

    def channel(self, theta: Complexes) -> Complexes:
        """Return H(θ) = direct + irs_to_users·diag(θ)·bs_to_irs, (I, M), for a noise and a budget of 1."""
        return self.direct + (self.irs_to_users * theta) @ self.bs_to_irs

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
