"""Discrete phases: round a solver's continuous ones, search around them, and solve for the other variables again."""

from dataclasses import replace

import numpy as np

from irs_core.model.evaluator import TOLERANCE, evaluate
from irs_core.model.phases import nearest_allowed, random_phases
from irs_core.model.problem import Design, Problem
from irs_core.solvers.registry import SOLVERS, AnyMethod
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import SearchFunction
from irs_core.streams import Streams
from irs_core.units import Complexes


def search_discrete(problem: Problem, method: AnyMethod, streams: Streams, solver: SearchFunction) -> Search:
    relaxed = solver(problem, method, streams)
    if relaxed.design is None:
        return relaxed
    rounded = nearest_allowed(relaxed.design.theta, method.phase_bits)
    if np.abs(rounded - relaxed.design.theta).max() <= TOLERANCE:
        return relaxed
    candidates = _candidates(problem, method, streams, solver, replace(relaxed.design, theta=rounded))
    rates = [_rate_bps_hz(problem, method, candidate.design) for candidate in candidates]
    best, best_rate = candidates[int(np.argmax(rates))], max(rates)
    return Search(
        best.design,
        relaxed.iterations + sum(candidate.iterations for candidate in candidates),
        relaxed.converged and best.converged,
        (*relaxed.trace_bps_hz, best_rate) if relaxed.trace_bps_hz and best_rate >= 0 else (),
        best.message or relaxed.message,
    )


def _candidates(
    problem: Problem, method: AnyMethod, streams: Streams, solver: SearchFunction, rounded: Design
) -> list[Search]:
    def solved_again(theta: Complexes) -> Search:
        return solver(problem.with_fixed_phases(theta), method, streams).with_phases(theta)

    if method.solver not in SOLVERS:
        return [solved_again(rounded.theta)]
    from irs_core.solvers.joint.compiled import search_discrete_phases

    searched = search_discrete_phases(problem, method, streams, rounded.theta)
    if method.solver == "joint":
        return [searched, solved_again(random_phases(streams, problem.irs_elements, method.phase_bits))]
    from irs_core.solvers.alternating.algorithm import refit

    # The local search needs thousands of evaluations, so it is compiled; but it only proposes phases.
    start = replace(rounded, theta=rounded.theta[:0])
    proposals = [rounded.theta, *([searched.design.theta] if searched.design else [])]
    return [refit(problem.with_fixed_phases(theta), method, start).with_phases(theta) for theta in proposals]


def _rate_bps_hz(problem: Problem, method: AnyMethod, design: Design | None) -> float:
    if design is None:
        return -np.inf
    evaluation = evaluate(problem, design, method.protocol, method.phases, method.phase_bits)
    return evaluation.min_rate_bps_hz if evaluation.feasible else -1.0
