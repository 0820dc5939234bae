"""The joint solver: all variables at once, in compiled code. docs/joint-solver.md has the derivation.

Importing this package loads its kernels from the cache, or compiles them.
"""

from irs_core.channels import draw_problem
from irs_core.joint.ascent import ascend
from irs_core.joint.climber import Climber
from irs_core.joint.compiling import compile_once
from irs_core.joint.constraints import compute_values
from irs_core.joint.local_search import score_turns, search_discrete_phases
from irs_core.joint.multistart import solve_joint
from irs_core.scenario import Scenario

__all__ = ["search_discrete_phases", "solve_joint"]


def _compile() -> None:
    example = Climber(draw_problem(Scenario()), "nota")  # the kernels' types are the same for every problem
    net, vector, matrix = example.net, example.work.change, example.work.stiffness
    compile_once(
        [
            (compute_values, (net, vector, vector)),
            (ascend, (net, example.work, vector, 0.0, vector)),
            (score_turns, (net, vector, vector, 0.0, vector, matrix)),
        ]
    )


_compile()
