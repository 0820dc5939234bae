"""One solve of a stated problem: set the phases, search, and let the statement judge what was found.

No bound is tried, since the proofs hold only for the built-in objectives. So the status is never `infeasible`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from irs_core.clock import processor_seconds
from irs_core.model.evaluator import TOLERANCE
from irs_core.model.hardware import IDEAL_SURFACE
from irs_core.model.phases import allowed_theta
from irs_core.model.problem import Problem
from irs_core.solvers.discrete import searches_at
from irs_core.solvers.general import search as general
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search, Solution, breach_message
from irs_core.solvers.solver import SearchFunction
from irs_core.statements.judge import as_values, judge
from irs_core.statements.mistakes import doubts
from irs_core.statements.model import THETA
from irs_core.statements.statement import Statement
from irs_core.statements.tracing import Traced, trace
from irs_core.statements.verdict import Verdict
from irs_core.streams import Streams
from irs_core.units import Complexes
from irsexp_base.trial import Status

_SearchAt = Callable[[Traced, Method, Streams, Complexes | None], Search]  # the last is θ, if it is fixed


def solve_statement(
    problem: Problem,
    statement: Statement,
    method: Method,
    streams: Streams,
    fixed_theta: Complexes | None,
    own_solver: SearchFunction | None,
) -> Solution:
    """`own_solver` is a user's. Without one, `general` searches."""
    start_s, traced = processor_seconds(), traced_for(problem, statement, method)
    search_at: _SearchAt = partial(_search_with, own_solver) if own_solver else general.search
    if fixed_theta is None and method.ignores_amplitude(problem.surface):
        search = search_at(trace(statement, replace(problem, surface=IDEAL_SURFACE)), method, streams, None)
        if search.values is not None:
            theta = allowed_theta(problem, search.values[THETA], method.phase_bits)
            search = _after(search, search_at(traced, method, streams, theta))
    else:
        search = search_at(traced, method, streams, fixed_theta)
    unsolved = Solution(
        Status.NO_FEASIBLE_POINT,
        iterations=search.iterations,
        objective=statement.name,
        extras=search.extras,
        solver_seconds=processor_seconds() - start_s if search.own_seconds is None else search.own_seconds,
    )
    if search.values is None:
        return replace(unsolved, message=search.message)
    verdict = judge(traced, search.values, method.phases, method.phase_bits)
    if not verdict.feasible:
        message = breach_message(verdict.broken() or ["the objective"], verdict.max_violation)
        return replace(unsolved, message=message, verdict=verdict)
    return replace(
        unsolved,
        status=Status.OK,
        message=search.message or " ".join(doubts(traced, method.phases, uses_slopes=not own_solver)),
        converged=search.converged,
        objective_trace=search.objective_trace,
        verdict=verdict,
    )


def traced_for(problem: Problem, statement: Statement, method: Method) -> Traced:
    """With `phases = "none"` the elements reflect nothing, and so they consume nothing either."""
    is_unpowered = method.phases == "none" and problem.element_power_dbm is not None
    return trace(statement, replace(problem, element_power_dbm=None) if is_unpowered else problem)


def verdict_on(problem: Problem, statement: Statement, method: Method, values: Mapping[str, object]) -> Verdict:
    """Judge a design on other channels than those that it was made for."""
    return judge(traced_for(problem, statement, method), values, method.phases, method.phase_bits)


def _search_with(
    solver: SearchFunction, traced: Traced, method: Method, streams: Streams, theta: Complexes | None
) -> Search:
    """Run a user's solver as for a built-in objective: fixed phases leave it no surface, and others are rounded."""
    problem = traced.problem
    search = solver(problem if theta is None else problem.with_fixed_phases(theta), method, streams)
    if search.values is None:
        return search
    values = as_values(traced, search.values if theta is None else {**search.values, THETA: theta})
    if theta is None and method.phase_bits and problem.irs_elements:
        rounded = allowed_theta(problem, values[THETA], method.phase_bits)
        if problem.surface.distance(values[THETA], rounded).max() > TOLERANCE:
            again = searches_at(rounded, Search(None, values=values), problem, method, streams, solver)
            return _after(search, _best_at(rounded, again, traced, method))
    return replace(search, values=values)


def _best_at(theta: Complexes, searches: list[Search], traced: Traced, method: Method) -> Search:
    def merit(search: Search) -> float:
        verdict = search.values is not None and judge(traced, search.values, method.phases, method.phase_bits)
        if not (verdict and verdict.feasible):
            return -np.inf
        return verdict.objective_value if traced.goal.more_is_better else -verdict.objective_value

    whole = [
        each if each.values is None else replace(each, values=as_values(traced, {**each.values, THETA: theta}))
        for each in searches
    ]
    return max(whole, key=merit)


def _after(first: Search, second: Search) -> Search:
    """Return the second search, with the account of both."""
    return replace(
        second,
        iterations=first.iterations + second.iterations,
        converged=first.converged and second.converged,
        objective_trace=(*first.objective_trace, *second.objective_trace[-1:]),
        own_seconds=first.own_seconds and first.own_seconds + (second.own_seconds or 0.0),
    )
