"""The built-in solvers, the key that chooses one, and what they refuse."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from irs_core.channels.scenario import Scenario
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.problem import Problem
from irs_core.solvers.alternating import ALTERNATING
from irs_core.solvers.baselines import BASELINES
from irs_core.solvers.general import GENERAL
from irs_core.solvers.joint import JOINT
from irs_core.solvers.method import Method
from irs_core.solvers.solver import Feature, ProblemOutline
from irs_core.statements.statement import is_stated
from irsexp_base.settings import setting
from irsexp_base.user_function import FUNCTION_NAME

SOLVERS = {solver.name: solver for solver in (ALTERNATING, JOINT, GENERAL, *BASELINES)}

_FOR_GENERAL = frozenset([Feature.USER_ANTENNAS, Feature.STAR_MODE, Feature.BEYOND_DIAGONAL])


class AnyMethod(Method):
    """A grid's `[method]`, whose `solver` must be a built-in one or a user's function."""

    solver: str = setting(
        ALTERNATING.name,
        "Solver",
        "",
        "The algorithm that searches for the design: a built-in one, or your own as `module:function`. "
        "The default is `general` for a stated problem, for users with several antennas, and for newer surfaces.",
        pattern=f"^({'|'.join(SOLVERS)}|{FUNCTION_NAME})$",
    )


def _solver_choice(names: list[str]) -> str:
    *others, last = (f'"{name}"' for name in names)
    return f"solver = {', '.join(others)} or {last}" if others else f"solver = {last}"


def default_solver(network: Scenario | Problem, method: Method) -> str:
    """Name the solver for a method that names none. What an earlier release could state keeps `alternating`."""
    features = ProblemOutline.of(*_parts_of(network), method).features
    return GENERAL.name if is_stated(method.objective) or _FOR_GENERAL.intersection(features) else ALTERNATING.name


def _parts_of(network: Scenario | Problem) -> tuple[Mapping[str, Any], int, int]:
    """Return the arguments of `Problem`, and the numbers of antennas and elements."""
    if isinstance(network, Problem):
        return vars(network), network.bs_antennas, network.irs_elements
    return network.problem_keywords(), network.bs_antennas, network.total_elements


def refusal(network: Scenario | Problem, method: Method) -> str | None:
    """Say why this method cannot be used on this network, and what can. Return None if it can be used."""
    if method.solver == GENERAL.name and not find_spec("jax"):
        return 'solver = "general" and stated problems need JAX, which is not installed. Intel Macs cannot have it'
    keywords, antennas, elements = _parts_of(network)
    has_phases = elements and method.phases in ("optimized", "random")
    if has_phases and (fault := keywords["surface"].bits_fault(method.phase_bits)):
        return str(fault)
    outline = ProblemOutline.of(keywords, antennas, elements, method)
    objective = OBJECTIVES.get(method.objective)
    if objective and objective.needs_rate_floor and Feature.RATE_FLOOR not in outline.features:
        return f'objective = "{method.objective}" needs a rate to reach: set info_rate_min_bps_hz above 0'
    if method.solver not in SOLVERS or not (lacking := SOLVERS[method.solver].supports.lacks(outline)):
        return None
    able = [name for name, solver in SOLVERS.items() if not solver.supports.lacks(outline)]
    remedy = f"use {_solver_choice(able)}" if able else "use a solver of your own, since no built-in one can do it all"
    return f'solver = "{method.solver}" cannot handle {" or ".join(lacking)}: change that, or {remedy}'
