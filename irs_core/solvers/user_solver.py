"""A user's `def my_solver(problem)` as a solver. What it returns is judged like any other design."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from irs_core.channels.scenario import Scenario
from irs_core.clock import processor_seconds
from irs_core.model.evaluator import as_arrays
from irs_core.model.phases import random_theta
from irs_core.model.problem import Design, Problem
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search, Solution
from irs_core.solvers.solver import SearchFunction
from irs_core.statements.statement import is_stated
from irs_core.streams import Purpose, Streams, own_generator
from irsexp_base.user_function import UserFunction

EXTRAS = ("protocol", "rng", "theta", "phase_bits", "objective", "method")


def user_solver_function(name: str, options: Mapping[str, object] | None, has_scenario: bool = False) -> UserFunction:
    """Import `module:function`, from the working directory or an installed package."""
    function = UserFunction.load(name, EXTRAS, options, unless_own=["scenario"])
    if "scenario" in function.extras and not has_scenario:
        try:
            return UserFunction.load(name, EXTRAS, options)
        except ValueError:
            raise ValueError(
                f'{name} needs a scenario. Outside a grid, give it as options={{"scenario": ...}}'
            ) from None
    return function


def load_user_solver(
    name: str, options: Mapping[str, object] | None = None, scenario: Scenario | None = None
) -> SearchFunction:
    function = user_solver_function(name, options, scenario is not None)

    def solver(problem: Problem, method: Method, streams: Streams) -> Search:
        makers: dict[str, Callable[[], object]] = {
            "protocol": lambda: method.protocol,
            "rng": lambda: own_generator(streams, Purpose.SOLVER),
            "theta": lambda: random_theta(problem, streams, method.phase_bits),
            "phase_bits": lambda: method.phase_bits,
            "objective": lambda: method.objective,
            "method": lambda: method,
            "scenario": lambda: scenario,
        }
        given = {name: makers[name]() for name in function.extras} | dict(function.options)
        copy, start_s = own_copy(problem), processor_seconds()
        result = function.function(copy, **given)
        own_seconds = processor_seconds() - start_s
        return replace(_as_search(result, problem, is_stated(method.objective)), own_seconds=own_seconds)

    return solver


def own_copy(problem: Problem) -> Problem:
    """Return a problem that shares no array with this one. SciPy overwrites even an array that is read-only."""
    return replace(problem, surface=deepcopy(problem.surface))


def _as_search(result: object, problem: Problem, is_for_statement: bool) -> Search:
    """Accept a `Design`, a `Solution`, or any object or dictionary with a design's or a statement's variables."""

    def field(name: str, default: Any = None) -> Any:
        return result.get(name, default) if isinstance(result, Mapping) else getattr(result, name, default)

    extras = field("extras") or {}
    if not isinstance(extras, Mapping):
        raise TypeError(f"extras is a {type(extras).__name__}; give a dictionary, such as {{'rank': 2}}")
    found = result.values if isinstance(result, Solution) and is_for_statement else result
    if found is None or (field("design", default=result) is None and not is_for_statement):
        return Search(None, message=str(field("message", "")) or "the solver returned no design", extras=dict(extras))
    if is_for_statement and isinstance(found, Mapping):
        variables = dict(found)
    elif field("w") is not None:
        variables = {name: field(name) for name in ("w", "v", "p", "t", "theta")}
    else:
        wanted = "a dictionary of the variables" if is_for_statement else "irs_core.Design(w, v, p, t, theta)"
        raise TypeError(f"the solver returned {type(result).__name__}; return {wanted}")
    if masked := [name for name, value in variables.items() if np.ma.is_masked(value)]:
        raise TypeError(f"the design's {masked[0]} has masked entries. Give them values, as with `.filled(0)`")
    design = None if is_for_statement else as_arrays(problem, Design(**variables))
    return Search(
        deepcopy(design),  # the solver may reuse its arrays in its next call
        values=variables if is_for_statement else None,
        iterations=int(field("iterations", 0)),
        converged=bool(field("converged", True)),
        trace_bps_hz=tuple(map(float, field("trace_bps_hz", ()))),
        message=str(field("message", "")),
        objective_trace=tuple(map(float, field("objective_trace", ()))),
        extras=dict(extras),
    )
