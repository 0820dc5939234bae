"""Regularised zero-forcing: like matched beams where the noise dominates, and like zero-forcing where it is weak."""

import numpy as np

from irs_core.model.problem import Design, Problem
from irs_core.solvers.baselines.downlink import adjoint
from irs_core.solvers.baselines.linear import solve_with_directions
from irs_core.solvers.method import Method
from irs_core.units import Complexes


def directions(channel: Complexes) -> Complexes:
    """Return Hᴴ·(H·Hᴴ + α·1)⁻¹, (..., M, I), for a stack of channels H, (..., I, M).

    The usual choice is α = I × noise / budget. H comes scaled so that the noise and the budget are 1, so α = I.
    """
    users = channel.shape[-2]
    # With H = U·diag(s)·V, the inverse is taken of each s² + α, which stays accurate at any SNR.
    left, values, right = np.linalg.svd(channel, full_matrices=False)
    return adjoint(left * (values / (values**2 + users))[..., None, :] @ right)


def solve(problem: Problem, method: Method, theta: Complexes) -> Design | None:
    return solve_with_directions(directions, problem, method, theta)
