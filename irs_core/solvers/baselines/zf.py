"""Zero-forcing: no beam reaches another user. It needs at least as many antennas as users."""

import numpy as np

from irs_core.model.problem import Design, Problem
from irs_core.solvers.baselines.linear import solve_with_directions
from irs_core.solvers.method import Method
from irs_core.units import Complexes


def directions(channel: Complexes) -> Complexes:
    """Return Hᴴ·(H·Hᴴ)⁻¹, (..., M, I), for a stack of channels H, (..., I, M)."""
    return np.asarray(np.linalg.pinv(channel))


def solve(problem: Problem, method: Method, theta: Complexes) -> Design | None:
    return solve_with_directions(directions, problem, method, theta)
