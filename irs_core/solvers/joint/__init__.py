"""The joint solver: all variables at once, in compiled code. docs/explanation/joint-solver.md outlines it.

The kernels use no BLAS library and no `fastmath`, so their sums have the same order on every processor. Set
NUMBA_DISABLE_JIT=1 to step through them in a debugger.
"""

from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import random_theta
from irs_core.model.problem import Design, Problem
from irs_core.solvers.discrete import solve_at
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import Feature, SearchFunction, Solver, Supports
from irs_core.streams import Streams

_FEATURES = (
    Feature.ENERGY_USERS,
    Feature.D2D_PAIRS,
    Feature.RATE_FLOOR,
    Feature.DISCRETE_PHASES,
    Feature.PHASE_DEPENDENT_AMPLITUDE,
    Feature.STAR,
    Feature.ACTIVE,
    Feature.LOGISTIC_HARVESTER,
)


def _load() -> SearchFunction:
    from irs_core.solvers.joint.search import solve_joint

    return solve_joint


def _search_discrete(problem: Problem, method: Method, streams: Streams, relaxed: Design) -> list[Search]:
    from irs_core.solvers.joint.discrete import search_discrete_phases

    searched = search_discrete_phases(problem, method, streams, relaxed.theta)
    random = random_theta(problem, streams, method.phase_bits)
    return [searched, solve_at(random, problem, method, streams, _load())]


JOINT = Solver(
    "joint",
    __name__,
    _load,
    libraries=("numba", "llvmlite"),
    supports=Supports(objectives=tuple(OBJECTIVES), features=_FEATURES),
    search_discrete=_search_discrete,
)
