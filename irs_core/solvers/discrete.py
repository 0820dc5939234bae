"""Discrete phases: round a solver's continuous ones, search around them, and solve for the other variables again."""

from dataclasses import replace

import numpy as np

from irs_core.model.evaluator import TOLERANCE, Evaluation, evaluate
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import allowed_theta
from irs_core.model.problem import Design, Problem
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import DiscreteSearch, SearchFunction
from irs_core.streams import Streams
from irs_core.units import Complexes


def search_discrete(
    problem: Problem, method: Method, streams: Streams, solver: SearchFunction, own_search: DiscreteSearch | None = None
) -> Search:
    relaxed = solver(problem, method, streams)
    if relaxed.design is None or np.shape(relaxed.design.theta) != problem.theta_shape:
        return relaxed
    rounded = replace(relaxed.design, theta=allowed_theta(problem, relaxed.design.theta, method.phase_bits))
    if problem.surface.distance(relaxed.design.theta, rounded.theta).max() <= TOLERANCE:
        return relaxed
    if own_search:
        candidates = own_search(problem, method, streams, rounded)
    else:
        candidates = [solve_at(rounded.theta, problem, method, streams, solver)]
    if problem.surface.amplifies:  # rounding leaves the surface's power as it was, which new beams might not
        candidates = [*candidates, Search(rounded)]
    return best_of(problem, method, relaxed, candidates)


def solve_at(theta: Complexes, problem: Problem, method: Method, streams: Streams, solver: SearchFunction) -> Search:
    """Fix θ, and solve for the other variables."""
    return solver(problem.with_fixed_phases(theta), method, streams).with_phases(theta)


def best_of(problem: Problem, method: Method, first: Search, candidates: list[Search]) -> Search:
    """Return the best of the candidates that followed a first search, with the account of both."""
    objective = OBJECTIVES[method.objective]

    def judged(design: Design | None) -> Evaluation | None:
        evaluation = design and evaluate(problem, design, method.protocol, method.phases, method.phase_bits)
        return evaluation if evaluation and evaluation.feasible else None

    best, evaluation = max(
        ((candidate, judged(candidate.design)) for candidate in candidates),
        key=lambda pair: (objective.merit(pair[1]) if pair[1] else -np.inf, pair[0].design is not None),
    )
    rates, values = first.trace_bps_hz, first.objective_trace
    return Search(
        best.design,
        first.iterations + sum(candidate.iterations for candidate in candidates),
        first.converged and best.converged,
        (*rates, evaluation.min_rate_bps_hz) if rates and evaluation else (),
        best.message or first.message,
        objective_trace=(*values, objective.value(evaluation)) if values and evaluation else (),
        extras={**best.extras, **first.extras},
    )
