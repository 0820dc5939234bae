"""Algorithms 1 and 2: choose a start, find a feasible point, choose η, run the rounds, and end on the unit circle."""

from dataclasses import replace

from irs_core.model.evaluator import evaluate
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import nearest_allowed, random_phases
from irs_core.model.problem import Design, Problem
from irs_core.solvers.alternating.appendix import penalty
from irs_core.solvers.alternating.feasibility import find_feasible, random_start
from irs_core.solvers.alternating.iterate import Iterate, Network, iterate_from
from irs_core.solvers.alternating.method import AlternatingMethod
from irs_core.solvers.alternating.rounds import ascend
from irs_core.solvers.alternating.starts import informed_starts, leaves_no_doubt
from irs_core.solvers.solution import Search
from irs_core.streams import Streams
from irs_core.units import Complexes

# η divides by Ω(θ⁰), which is 0 on the unit circle. A start on the circle takes the η of this modulus too.
_START_MODULUS = 0.9


def solve_alternating(problem: Problem, method: AlternatingMethod, streams: Streams) -> Search:
    network, theta = Network(problem, method.protocol, method.objective), random_phases(streams, problem.irs_elements)
    if method.start == "random":
        return _from_random_start(network, theta, method, streams)
    starts = informed_starts(network, theta, streams)
    first = next(starts)
    if leaves_no_doubt(first):
        return _best(network, _from_informed_starts([first], method))
    from_random = _from_random_start(network, theta, method, streams)
    return _best(network, [from_random, *_from_informed_starts([first, *starts], method)])


def refit(problem: Problem, method: AlternatingMethod, start: Design) -> Search:
    """Solve a problem with no surface, from a design that may break its constraints. `start.theta` is ignored."""
    network = Network(problem, method.protocol, method.objective)
    return _search(iterate_from(network, replace(start, theta=start.theta[:0])), method)


def _from_random_start(network: Network, theta: Complexes, method: AlternatingMethod, streams: Streams) -> Search:
    start = random_start(network, _START_MODULUS * theta, streams)
    return _end_on_circle(network.problem, method, _search(start, method, penalty(start.theta)))


def _from_informed_starts(starts: list[Iterate], method: AlternatingMethod) -> list[Search]:
    """Solve from each start with its phases held, which is cheap. Then let the phases of the best one move too."""
    network = starts[0].network
    problem = network.problem
    held = [
        refit(problem.with_fixed_phases(start.theta), method, start.design()).with_phases(start.theta)
        for start in starts
    ]
    if not problem.irs_elements:
        return held
    start = starts[held.index(_best(network, held))]
    moved = _search(start, method, penalty(_START_MODULUS * start.theta))
    return [_end_on_circle(problem, method, moved), *held]


def _best(network: Network, searches: list[Search]) -> Search:
    """Return the search with the best design, or the first if none has one."""
    return max(searches, key=lambda each: iterate_from(network, each.design).value if each.design else -1)


def _search(start: Iterate, method: AlternatingMethod, start_penalty: float = 0.0) -> Search:
    """Find a feasible point and ascend from it, with η = −(its value)/`start_penalty`."""
    point, message = find_feasible(start)
    if point is None:
        return Search(None, converged=False, message=message)
    eta = -point.value / start_penalty if start_penalty else 0.0
    points, trouble = ascend(point, eta, method)
    designs = [each.design() for each in points]
    results = [evaluate(start.network.problem, design, method.protocol) for design in designs]
    rates = tuple(result.min_rate_bps_hz for result in results)
    values = tuple(map(OBJECTIVES[method.objective].value, results))
    return Search(designs[-1], len(points) - 1, not trouble, rates, trouble, objective_trace=values)


def _end_on_circle(problem: Problem, method: AlternatingMethod, relaxed: Search) -> Search:
    """The penalty does not always reach |θₙ| = 1. Project and solve for the rest again, as part of the last round."""
    if relaxed.design is None or not problem.irs_elements:
        return relaxed
    theta = nearest_allowed(relaxed.design.theta, phase_bits=0)
    final = refit(problem.with_fixed_phases(theta), method, relaxed.design)
    if final.design is None:
        return Search(None, relaxed.iterations, False, message=f"with θ on the unit circle, {final.message}")
    return Search(
        replace(final.design, theta=theta),
        relaxed.iterations,
        relaxed.converged and final.converged,
        (*relaxed.trace_bps_hz[:-1], final.trace_bps_hz[-1]),
        relaxed.message or final.message,
        objective_trace=(*relaxed.objective_trace[:-1], final.objective_trace[-1]),
    )
