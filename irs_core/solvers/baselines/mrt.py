"""Maximum-ratio transmission: each beam is matched to its user's channel, and ignores the other users."""

from irs_core.model.problem import Design, Problem
from irs_core.solvers.baselines.downlink import adjoint
from irs_core.solvers.baselines.linear import solve_with_directions
from irs_core.solvers.method import Method
from irs_core.units import Complexes


def directions(channel: Complexes) -> Complexes:
    """Return Hᴴ, (..., M, I), for a stack of channels H, (..., I, M)."""
    return adjoint(channel)


def solve(problem: Problem, method: Method, theta: Complexes) -> Design | None:
    return solve_with_directions(directions, problem, method, theta)
