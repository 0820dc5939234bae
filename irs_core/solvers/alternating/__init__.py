"""The paper's Algorithms 1 (N-OTA) and 2 (OTA). docs/alternating-solver.md has the derivation."""

from dataclasses import replace
from typing import Any

from irs_core.model.problem import Design, Problem
from irs_core.solvers.alternating.method import AlternatingMethod
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import SearchFunction, Solver
from irs_core.solvers.supports import Feature, Request, Supports
from irs_core.streams import Streams

_MOST_CONIC_TERMS = 4_000_000


def _load() -> SearchFunction:
    from irs_core.solvers.alternating.algorithm import solve_alternating

    return solve_alternating


def _borrowed(method: Method) -> tuple[str, ...]:
    return ("joint",) if method.phase_bits and method.phases == "optimized" else ()  # its search over discrete phases


def _search_discrete(problem: Problem, method: Any, streams: Streams, rounded: Design) -> list[Search]:
    from irs_core.solvers.alternating.algorithm import refit
    from irs_core.solvers.joint.compiled import search_discrete_phases

    # The local search needs thousands of evaluations, so it is compiled; but it only proposes phases.
    searched = search_discrete_phases(problem, method, streams, rounded.theta)
    start = replace(rounded, theta=rounded.theta[:0])
    proposals = [rounded.theta, *([searched.design.theta] if searched.design else [])]
    return [refit(problem.with_fixed_phases(theta), method, start).with_phases(theta) for theta in proposals]


def _excess_size(request: Request) -> str | None:
    """A sub-problem has a coefficient for each link, each stream that disturbs it, and each antenna or element."""
    links = request.info_users + request.d2d_pairs
    terms = links * (links + request.energy_users) * (request.bs_antennas + request.irs_elements)
    if terms <= _MOST_CONIC_TERMS:
        return None
    return (
        "a network this large, where (irs_elements × irs_surfaces + bs_antennas) × (info_users + d2d_pairs) × "
        f"(info_users + energy_users + d2d_pairs) is {terms:,} and the limit is {_MOST_CONIC_TERMS:,}"
    )


ALTERNATING = Solver(
    "alternating",
    __name__,
    _load,
    AlternatingMethod,
    libraries=("cvxpy", "clarabel", "scipy"),
    borrows=_borrowed,
    supports=Supports(features=(Feature.ENERGY_USERS, Feature.D2D_PAIRS, Feature.DISCRETE_PHASES), limit=_excess_size),
    search_discrete=_search_discrete,
)
