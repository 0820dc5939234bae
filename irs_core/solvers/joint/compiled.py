"""The solver's two searches. Importing this module loads the kernels from the cache, or compiles them."""

from irs_core.solvers.joint.discrete_search import search_discrete_phases
from irs_core.solvers.joint.search import solve_joint

__all__ = ["search_discrete_phases", "solve_joint"]
