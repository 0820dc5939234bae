"""The paper's Algorithms 1 (N-OTA) and 2 (OTA). docs/alternating-solver.md has the derivation."""

from irs_core.solvers.alternating.method import AlternatingMethod
from irs_core.solvers.method import Method
from irs_core.solvers.solver import SearchFunction, Solver


def _load() -> SearchFunction:
    from irs_core.solvers.alternating.algorithm import solve_alternating

    return solve_alternating


def _borrowed(method: Method) -> tuple[str, ...]:
    return ("joint",) if method.phase_bits and method.phases == "optimized" else ()  # its search over discrete phases


ALTERNATING = Solver(
    "alternating", __name__, _load, AlternatingMethod, libraries=("cvxpy", "clarabel", "scipy"), borrows=_borrowed
)
