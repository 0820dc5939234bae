"""The built-in solvers, the key that chooses one, and what they refuse."""

from irs_core.channels.scenario import Scenario
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.problem import Problem
from irs_core.solvers.alternating import ALTERNATING
from irs_core.solvers.baselines import BASELINES
from irs_core.solvers.joint import JOINT
from irs_core.solvers.method import Method
from irs_core.solvers.solver import Feature, ProblemOutline
from irsexp_base.settings import setting
from irsexp_base.user_function import FUNCTION_NAME

SOLVERS = {solver.name: solver for solver in (ALTERNATING, JOINT, *BASELINES)}


class AnyMethod(Method):
    """A grid's `[method]`, whose `solver` must be a built-in one or a user's function."""

    solver: str = setting(
        ALTERNATING.name,
        "Solver",
        "",
        "The algorithm that searches for the design: a built-in one, or your own as `module:function`.",
        pattern=f"^({'|'.join(SOLVERS)}|{FUNCTION_NAME})$",
    )


def _solver_choice(names: list[str]) -> str:
    *others, last = (f'"{name}"' for name in names)
    return f"solver = {', '.join(others)} or {last}" if others else f"solver = {last}"


def refusal(network: Scenario | Problem, method: Method) -> str | None:
    """Say why this method cannot be used on this network, and what can. Return None if it can be used."""
    if isinstance(network, Problem):
        keywords, elements = vars(network), network.irs_elements
    else:
        keywords, elements = network.problem_keywords(), network.total_elements
    has_phases = elements and method.phases in ("optimized", "random")
    if has_phases and (fault := keywords["surface"].bits_fault(method.phase_bits)):
        return str(fault)
    outline = ProblemOutline.of(keywords, network.bs_antennas, elements, method)
    if OBJECTIVES[method.objective].needs_rate_floor and Feature.RATE_FLOOR not in outline.features:
        return f'objective = "{method.objective}" needs a rate to reach: set info_rate_min_bps_hz above 0'
    if method.solver not in SOLVERS or not (lacking := SOLVERS[method.solver].supports.lacks(outline)):
        return None
    able = [name for name, solver in SOLVERS.items() if not solver.supports.lacks(outline)]
    remedy = f"use {_solver_choice(able)}" if able else "use a solver of your own, since no built-in one can do it all"
    return f'solver = "{method.solver}" cannot handle {" or ".join(lacking)}: change that, or {remedy}'
