"""Importing this module loads the kernels from the cache, or compiles them."""

from irs_core.channels.drawing import draw_problem
from irs_core.channels.scenario import Scenario
from irs_core.solvers.joint.ascent import ascend
from irs_core.solvers.joint.climber import Climber
from irs_core.solvers.joint.compiling import compile_once
from irs_core.solvers.joint.constraints import compute_values
from irs_core.solvers.joint.local_search import score_turns, search_discrete_phases
from irs_core.solvers.joint.multistart import solve_joint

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
