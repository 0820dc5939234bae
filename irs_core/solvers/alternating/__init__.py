"""The paper's Algorithms 1 (N-OTA) and 2 (OTA). docs/explanation/alternating-solver.md outlines them."""

from irs_core.model.problem import Design, Problem
from irs_core.solvers.alternating.objectives import RATIOS
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import Feature, ProblemOutline, SearchFunction, Solver, Supports
from irs_core.streams import Streams

_MOST_CONIC_TERMS = 4_000_000
_FEATURES = (
    Feature.ENERGY_USERS,
    Feature.D2D_PAIRS,
    Feature.RATE_FLOOR,
    Feature.DISCRETE_PHASES,
    Feature.LOGISTIC_HARVESTER,
)


def _load() -> SearchFunction:
    from irs_core.solvers.alternating.algorithm import solve_alternating

    return solve_alternating


def _search_discrete(problem: Problem, method: Method, streams: Streams, relaxed: Design) -> list[Search]:
    from irs_core.solvers.alternating.algorithm import search_discrete

    return search_discrete(problem, method, streams, relaxed)


def _excess_size(outline: ProblemOutline) -> str | None:
    """Limit a sub-problem's coefficients: one for each link, stream that disturbs it, and antenna or element."""
    links = outline.info_users + outline.d2d_pairs
    terms = links * (links + outline.energy_users) * (outline.bs_antennas + outline.irs_elements)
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
    libraries=("cvxpy", "clarabel", "scipy"),
    borrows=lambda method: ("joint",) if method.borrows_joint else (),
    supports=Supports(tuple(RATIOS), _FEATURES, _excess_size),
    search_discrete=_search_discrete,
)
