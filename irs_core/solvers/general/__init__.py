"""The general solver: it climbs any statement with JAX's derivatives. docs/explanation/general-solver.md explains it.

`surfaces.py` and `variables.py` turn free numbers into a design that is within its ranges. `merit.py` makes one
smooth number of the objective and the constraints, and `descent.py` lowers it in compiled code. `climb.py` leads one
start to a feasible optimum, `rounding.py` makes its phases discrete, and `search.py` chooses the starts.
"""

from irs_core.model.objectives import OBJECTIVES
from irs_core.solvers.solver import STATEMENT, Feature, ProblemOutline, SearchFunction, Solver, Supports

_FEATURES = (
    *(Feature.ENERGY_USERS, Feature.D2D_PAIRS, Feature.RATE_FLOOR, Feature.LOGISTIC_HARVESTER, Feature.USER_ANTENNAS),
    *(Feature.DISCRETE_PHASES, Feature.PHASE_DEPENDENT_AMPLITUDE, Feature.STAR, Feature.ACTIVE),
    *(Feature.STAR_MODE, Feature.BEYOND_DIAGONAL),
)
_MOST_CORE_ENTRIES = 2**14


def _limit(outline: ProblemOutline) -> str | None:
    """A beyond-diagonal group is searched as a square matrix, with no more rows than H has rows and columns."""
    rank = min(outline.group_size, outline.channel_sides)
    if (
        outline.group_size > 1
        and (entries := outline.irs_elements // outline.group_size * rank**2) > _MOST_CORE_ENTRIES
    ):
        return (
            f"a beyond-diagonal surface this large (groups × min(group_size, all sending and receiving antennas)² is "
            f"{entries:,}, and the limit is {_MOST_CORE_ENTRIES:,})"
        )
    return None


def _load() -> SearchFunction:
    from irs_core.solvers.general.search import solve_built_in

    return solve_built_in


GENERAL = Solver(
    "general",
    __name__,
    _load,
    libraries=("jax", "jaxlib", "scipy"),
    supports=Supports(objectives=(*OBJECTIVES, STATEMENT), features=_FEATURES, limit=_limit),
    survives_fork=False,
)
