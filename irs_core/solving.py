"""One solve from start to end: set the phases, try the bounds, search, and judge what was found."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from irs_core.channels.scenario import Scenario
from irs_core.clock import processor_seconds
from irs_core.model.bounds import Bound, bound
from irs_core.model.evaluator import evaluate
from irs_core.model.hardware import IDEAL_SURFACE
from irs_core.model.objectives import MAX_MIN, OBJECTIVES
from irs_core.model.phases import Phases, allowed_theta, equal_theta, random_theta
from irs_core.model.problem import Problem
from irs_core.model.protocol import Protocol
from irs_core.solvers.discrete import best_of, search_discrete, solve_again
from irs_core.solvers.registry import SOLVERS, AnyMethod, default_solver, refusal
from irs_core.solvers.solution import Search, Solution, breach_message
from irs_core.solvers.solver import SearchFunction
from irs_core.solvers.user_solver import load_user_solver, user_solver_function
from irs_core.statements.statement import Statement, is_stated, name_of
from irs_core.streams import Streams
from irs_core.units import Complexes
from irsexp_base.trial import Status

_BOUND_TOLERANCE = 1e-4  # relative; well above what a design gains from the tolerance of its constraints


class _Default(str):
    """A default value that can be told from the same text when a caller gives it."""


_NOT_NAMED = _Default("alternating")


def solve(
    problem: Problem,
    protocol: Protocol = "nota",
    phases: Phases = "optimized",
    solver: str = _NOT_NAMED,
    seed: int = 0,
    trial: int = 0,
    *,
    objective: str | Callable[..., object] = MAX_MIN.name,
    options: Mapping[str, object] | None = None,
    **settings: Any,
) -> Solution:
    """Search for the best design of one problem.

    The arguments mean what the keys of a grid mean. `objective` may also be a statement's function, and `settings`
    are the other keys of `[method]`. `options` reach a statement or a solver of your own. `seed` and `trial` choose
    the solver's random numbers. Without a `solver`, the default is that of a grid, so a statement gets `general`.
    It raises a `ValueError` if the solver does not support the problem.
    """
    name = name_of(objective) if callable(objective) else objective
    settings |= {"protocol": protocol, "phases": phases, "objective": name}
    solver = default_solver(problem, AnyMethod(**settings)) if solver is _NOT_NAMED else solver
    method = AnyMethod(solver=solver, **settings)
    statement = Statement.load(objective, options) if is_stated(name) else None
    taken = dict(statement.function.options) if statement else {}
    taken |= {} if solver in SOLVERS or not options else dict(user_solver_function(solver, options).options)
    if unused := [option for option in options or () if option not in taken]:
        taker = f"neither {name} nor the solver {solver} takes" if statement else f"the solver {solver} does not take"
        raise ValueError(f"{taker} the option {unused[0]}: remove it")
    own_solver = None if solver in SOLVERS or not options else load_user_solver(solver, options)
    return solve_with(problem, method, Streams(seed, trial), own_solver, statement)


def solve_with(
    problem: Problem,
    method: AnyMethod,
    streams: Streams,
    solver: SearchFunction | None = None,
    statement: Statement | None = None,
) -> Solution:
    """Solve with the solver and the statement that `method` names. Give them if they are loaded already."""
    if reason := refusal(problem, method):
        raise ValueError(reason)
    solver = solver or find_solver(method.solver)
    fixed_theta, remaining = _set_phases(problem, method, streams)
    if is_stated(method.objective):
        from irs_core.solving_statements import solve_statement  # it imports JAX

        statement, own_solver = (
            statement or Statement.load(method.objective),
            None if method.solver in SOLVERS else solver,
        )
        return solve_statement(problem, statement, method, streams, fixed_theta, own_solver)
    if method.solver in SOLVERS:
        remaining = remaining.without_further_receivers()
    proved = bound(remaining, method.protocol)
    if proved.proof_of_infeasibility:
        return Solution(Status.INFEASIBLE, proved.proof_of_infeasibility, objective=method.objective)
    start_s = processor_seconds()
    if method.ignores_amplitude(remaining.surface):
        search = _search_as_if_ideal(remaining, method, streams, solver)
    else:
        search = _search(remaining, method, streams, solver)
    seconds = processor_seconds() - start_s if search.own_seconds is None else search.own_seconds
    if fixed_theta is not None:
        search = search.with_phases(fixed_theta)
    solution = replace(_judge(problem, method, search), solver_seconds=seconds)
    return _with_bounds(solution, remaining, proved) if solution.design else solution


def find_solver(
    name: str, options: Mapping[str, object] | None = None, scenario: Scenario | None = None
) -> SearchFunction:
    return SOLVERS[name].load() if name in SOLVERS else load_user_solver(name, options, scenario)


def warm_up(name: str) -> None:
    """Import and compile a built-in solver now, so that no trial's time includes it."""
    if name in SOLVERS:
        find_solver(name)


def _set_phases(problem: Problem, method: AnyMethod, streams: Streams) -> tuple[Complexes | None, Problem]:
    """Return θ, or None if the solver chooses it, and the problem that remains for the solver."""
    if method.phases == "none" or not (problem.irs_elements or problem.surface.is_ideal):
        theta = np.zeros(problem.theta_shape, np.complex128)
        return theta, problem.without_surface()
    if method.phases == "optimized":
        return None, problem
    theta = equal_theta(problem) if method.phases == "equal" else random_theta(problem, streams, method.phase_bits)
    return theta, problem.with_fixed_phases(theta)


def _search(problem: Problem, method: AnyMethod, streams: Streams, solver: SearchFunction) -> Search:
    if not (method.phase_bits and problem.irs_elements):
        return solver(problem, method, streams)
    own_search = SOLVERS[method.solver].search_discrete if method.solver in SOLVERS else None
    return search_discrete(problem, method, streams, solver, own_search)


def _search_as_if_ideal(problem: Problem, method: AnyMethod, streams: Streams, solver: SearchFunction) -> Search:
    """Choose the phases for an ideal surface. Then solve for the rest on the channel that the real surface gives."""
    ideal = _search(replace(problem, surface=IDEAL_SURFACE), method, streams, solver)
    if ideal.design is None or np.shape(ideal.design.theta) != problem.theta_shape:
        return ideal
    allowed = replace(ideal.design, theta=allowed_theta(problem, ideal.design.theta, method.phase_bits))
    return best_of(problem, method, ideal, solve_again(allowed, problem, method, streams, solver))


def _judge(problem: Problem, method: AnyMethod, search: Search) -> Solution:
    unsolved = Solution(
        Status.NO_FEASIBLE_POINT, iterations=search.iterations, objective=method.objective, extras=search.extras
    )
    if search.design is None:
        return replace(unsolved, message=search.message or "the search found no point that meets every constraint")
    evaluation = evaluate(problem, search.design, method.protocol, method.phases, method.phase_bits)
    if not evaluation.feasible:
        message = breach_message(evaluation.broken(), evaluation.max_violation)
        return replace(unsolved, message=message, evaluation=evaluation)
    is_max_min = method.objective == MAX_MIN.name
    return Solution(
        status=Status.OK,
        message=search.message,
        design=search.design,
        evaluation=evaluation,
        iterations=search.iterations,
        converged=search.converged,
        objective=method.objective,
        extras=search.extras,
        trace_bps_hz=search.trace_bps_hz or (search.objective_trace if is_max_min else ()),
        objective_trace=search.objective_trace or (search.trace_bps_hz if is_max_min else ()),
    )


def _with_bounds(solution: Solution, remaining: Problem, proved: Bound) -> Solution:
    objective = OBJECTIVES[solution.objective]
    limit = objective.bound(remaining, proved)
    if limit is not None and (value := solution.objective_value) is not None:
        excess = value - limit if objective.more_is_better else limit - value
        if excess > _BOUND_TOLERANCE * abs(limit):
            raise ArithmeticError(
                f"the design's {objective.column} of {value:.6g} beats the proved bound of {limit:.6g}, so one of "
                "the two is wrong. Check that your code does not change irsexp's arrays or functions"
            )
    return replace(solution, upper_bound_bps_hz=MAX_MIN.bound(remaining, proved), objective_bound=limit)
