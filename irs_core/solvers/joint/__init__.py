"""The joint solver: all variables at once, in compiled code. docs/joint-solver.md has the derivation."""

from irs_core.solvers.joint.method import JointMethod
from irs_core.solvers.solver import SearchFunction, Solver


def _load() -> SearchFunction:
    from irs_core.solvers.joint.compiled import solve_joint

    return solve_joint


JOINT = Solver("joint", __name__, _load, JointMethod, libraries=("numba", "llvmlite"))
