"""Algorithms 1 and 2: choose a start, find a feasible point, choose η, run the rounds, and end on the unit circle.

η makes the penalty at |θₙ| = 0.9 cancel the first feasible value of the objective. Under a sum of rates without a
floor, a user who adds less than a millionth of the sum loses its beam, so that its rate is exactly 0.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from irs_core.model.bounds import bound
from irs_core.model.evaluator import evaluate
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import nearest_allowed, random_phases
from irs_core.model.problem import Design, Problem
from irs_core.solvers.alternating.appendix import penalty
from irs_core.solvers.alternating.conic import ConicError
from irs_core.solvers.alternating.iterate import Iterate, NormalizedNetwork, iterate_at, iterate_from, reciprocal
from irs_core.solvers.alternating.starts import informed_start, is_comfortable
from irs_core.solvers.alternating.subproblems import (
    Targets,
    improve_surface,
    improve_transmitters,
    objective_targets,
    surface_targets,
)
from irs_core.solvers.alternating.survey import survey, survey_patterns
from irs_core.solvers.discrete import Patterns
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.streams import Purpose, Streams, complex_normal
from irs_core.units import Complexes, Reals

# Sub-problem 2 is asked for this share more than each threshold, and sub-problem 1 for twice that. So the conic
# solver's error never breaks a true constraint, and sub-problem 2 always starts with room to move.
MARGIN = 1e-6

_ROUNDING = 1e-4

# A comfortable start that ends with this share of the bound needs no survey. The bound ignores what nulls cost.
_NEAR_BOUND, _NEAR_BOUND_WITH_NULLS = 0.91, 0.85
_AHEAD, _FAR_AHEAD = 1.01, 1.1  # a start that leads by the first is worth rounds, and by the second replaces the other

# The stand-in for a rate floor, where there is none. Without it w would become 0, where the rate bound is undefined.
_FLOOR_NATS = 0.1
_FLOOR_CUT, _LEAST_FLOOR_NATS = 0.01, 1e-6
_LEAST_BACK_OFF = 100.0
_STALL = 1e-3
_MAX_FEASIBILITY_ROUNDS = 200

# η divides by Ω(θ⁰), which is 0 on the unit circle. A start on the circle takes the η of this modulus too.
_START_MODULUS = 0.9


def solve_alternating(problem: Problem, method: Method, streams: Streams) -> Search:
    network, theta = (
        NormalizedNetwork(problem, method.protocol, method.objective),
        random_phases(streams, problem.irs_elements),
    )
    if method.start == "random":
        return _from_random_start(network, theta, method, streams)
    first = informed_start(network, theta)
    if not is_comfortable(first):
        from_random = _from_random_start(network, theta, method, streams)
        surveyed = survey(network, first.theta, streams.at(Purpose.SOLVER, 1))
        is_outdone = any(each.feasible and each.value > _FAR_AHEAD * first.value for each in surveyed)
        return _best(network, [from_random, *_from_starts(surveyed if is_outdone else [first, *surveyed], method)])
    found = _best(network, _from_starts([first], method))
    if _is_near_bound(network, found):
        return found
    to_beat = _AHEAD * max(_value(network, found), 0.0)
    surveyed = survey(network, first.theta, streams.at(Purpose.SOLVER, 1), to_beat)
    promising = [each for each in surveyed if each.value > to_beat]
    return _best(network, [found, *_from_starts(promising, method)]) if promising else found


def _is_near_bound(network: NormalizedNetwork, found: Search) -> bool:
    limit = OBJECTIVES[network.objective].bound(network.problem, bound(network.problem, network.protocol))
    if limit is None or found.design is None:
        return False
    low, high = sorted([found.objective_trace[-1], limit])
    has_nulls = network.layout.interferes[network.layout.info_users :, 0].any()
    return low >= high * (_NEAR_BOUND_WITH_NULLS if has_nulls and not network.ratio.price else _NEAR_BOUND)


def refit(problem: Problem, method: Method, start: Design) -> Search:
    """Solve a problem with no surface, from a design that may break its constraints. `start.theta` is ignored."""
    network = NormalizedNetwork(problem, method.protocol, method.objective)
    return _search(iterate_from(network, replace(start, theta=start.theta[:0])), method)


def _from_random_start(network: NormalizedNetwork, theta: Complexes, method: Method, streams: Streams) -> Search:
    start = random_start(network, _START_MODULUS * theta, streams)
    return _end_on_circle(network.problem, method, _search(start, method, penalty(start.theta)))


def _from_starts(starts: list[Iterate], method: Method) -> list[Search]:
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


def _best(network: NormalizedNetwork, searches: list[Search]) -> Search:
    """Return the search with the best design, or the first if none has one."""
    return max(searches, key=partial(_value, network))


def _value(network: NormalizedNetwork, search: Search) -> float:
    return iterate_from(network, search.design).value if search.design else -1.0


def _search(start: Iterate, method: Method, start_penalty: float = 0.0) -> Search:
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


def _end_on_circle(problem: Problem, method: Method, relaxed: Search) -> Search:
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


def search_discrete(problem: Problem, method: Method, streams: Streams, relaxed: Design) -> list[Search]:
    """Solve for the other variables at the rounded phases, and at those that a search around them finds."""
    starts = [relaxed]
    if method.borrows_joint:
        from irs_core.solvers.joint.discrete import search_discrete_phases

        searched = search_discrete_phases(problem, method, streams, relaxed.theta).design
        starts += [replace(relaxed, theta=searched.theta)] if searched else []
    else:
        network = NormalizedNetwork(problem, method.protocol, method.objective)
        surveyed = survey_patterns(network, Patterns(relaxed.theta, method.phase_bits, streams))
        starts += [start.design() for start in surveyed]
    thetas = [nearest_allowed(start.theta, method.phase_bits) for start in starts]
    return [
        refit(problem.with_fixed_phases(theta), method, start).with_phases(theta)
        for theta, start in zip(thetas, starts, strict=True)
    ]


def checked_step(
    point: Iterate, solve: Callable[[bool], Iterate], merit: Callable[[Iterate], float], scale: float
) -> Iterate:
    """Return `solve`'s point if its merit is no lower, and `point` if it is lower by a rounding error of `scale`.

    In exact arithmetic the merit cannot fall. If it does, or the solver fails, solve again with more care.
    """
    before = merit(point)

    def attempt(careful: bool) -> Iterate:
        candidate = solve(careful)
        change = merit(candidate) - before
        if not change >= -_ROUNDING * scale:
            raise ConicError("its answer broke a constraint or lowered the objective")
        return candidate if change >= 0 else point

    try:
        return attempt(careful=False)
    except ConicError:
        return attempt(careful=True)


class Feasibility(NamedTuple):
    point: Iterate | None
    message: str = ""


def random_start(network: NormalizedNetwork, theta: Complexes, streams: Streams) -> Iterate:
    """Return random beams and D2D powers within the budgets, with the time split evenly."""
    layout, rng = network.layout, streams.at(Purpose.SOLVER)
    beams = complex_normal(rng, layout.beams * network.problem.bs_antennas).reshape(layout.beams, -1).T
    beams /= np.linalg.norm(beams, axis=0)
    useful = layout.pairs_need_rate | layout.harvested[layout.beams :]
    point = iterate_at(network, beams, (1 - rng.random(layout.pairs)) * useful, np.ones(len(layout.slots)), theta)

    # η is proportional to the first feasible rate, and a large η holds θ where it is. So start near the floor.
    beams = point.beams.copy()
    beams[:, : layout.info_users] /= np.sqrt(np.maximum(point.info_sinrs / _FLOOR_NATS, _LEAST_BACK_OFF))
    return iterate_at(network, beams, point.p, point.t, theta)


def find_feasible(point: Iterate) -> Feasibility:
    """Search with θ fixed, as the paper does. Where that stalls, lower the floor, and at last let θ move too."""
    network, floor_nats, move_surface = point.network, _FLOOR_NATS, False
    if network.rate_floor and point.worst_rate_nats == 0:
        return Feasibility(None, "no signal reaches an information user")
    if (point.outcomes[network.thresholds > 0] == 0).any():
        return Feasibility(None, "no signal reaches an energy user or a D2D receiver")
    for _ in range(_MAX_FEASIBILITY_ROUNDS):
        if point.feasible:
            return Feasibility(point)
        stand_in = network.is_info & (network.thresholds == 0)
        needs = np.where(stand_in, floor_nats * (point.outcomes > 0), network.thresholds * (1 + 2 * MARGIN))
        before = _share(needs, point)
        try:
            point = _raise_share(point, needs, move_surface)
        except ConicError as error:
            return Feasibility(None, f"a conic solve failed in the search for a feasible point: {error}")
        after = _share(needs, point)
        if point.feasible or after > before * (1 + _STALL):
            continue
        has_beam = point.beam_energies[: network.layout.info_users] > 0
        worst_nats = point.info_rates[has_beam].min(initial=np.inf)
        if stand_in.any() and floor_nats > _LEAST_FLOOR_NATS and 0 < worst_nats < 1.1 * floor_nats * after:
            floor_nats *= _FLOOR_CUT
        elif len(point.theta) and not move_surface:
            move_surface = True
        else:
            break
    if point.feasible:
        return Feasibility(point)
    reached = _share(network.thresholds, point)
    return Feasibility(None, f"the search for a feasible point ended at {reached:.1%} of a threshold")


def _share(needs: Reals, point: Iterate) -> float:
    return float((point.outcomes[needs > 0] / needs[needs > 0]).min())


def _raise_share(point: Iterate, needs: Reals, move_surface: bool) -> Iterate:
    share, everyone = partial(_share, needs), np.ones(len(needs))
    targets = Targets(needs * share(point), everyone)
    point = checked_step(point, partial(improve_transmitters, point, targets), share, share(point))
    if move_surface and not point.feasible:
        targets = Targets(needs * share(point), everyone)
        point = checked_step(point, partial(improve_surface, point, targets, 0.0), share, share(point))
    return point


class Rounds(NamedTuple):
    points: list[Iterate]  # the start, then one for each round
    trouble: str = ""  # why it stopped before converging


def ascend(point: Iterate, eta: float, method: Method) -> Rounds:
    """Maximise value + eta·Ω(θ), until a round gains at most `tolerance` × the value."""
    points, objective = [point], partial(penalized_objective, eta)
    if point.value == 0:  # nothing reaches the users who count, so no design is better
        return Rounds(points)
    for round_number in range(1, method.max_rounds + 1):
        try:
            solve = partial(improve_transmitters, point, objective_targets(point, 2 * MARGIN))
            point = checked_step(point, solve, objective, point.value)
            gained = objective(point) - objective(points[-1])
            if len(point.theta):
                before, targets = point, surface_targets(point, MARGIN)
                merit = partial(_surface_merit, eta, targets, before)
                solve = partial(improve_surface, point, targets, eta / point.value)
                point = checked_step(point, solve, merit, point.value)
                gained += merit(point) - merit(before)
        except ConicError as error:
            trouble = f"a conic solve failed in round {round_number} ({error}); kept the last checked point"
            return Rounds([*points, point], trouble)
        points.append(point)
        if gained <= method.tolerance * point.value:
            return Rounds(points)
    return Rounds(points, f"stopped at max_rounds = {method.max_rounds}")


def penalized_objective(eta: float, point: Iterate) -> float:
    return point.value + eta * penalty(point.theta) if point.feasible else -np.inf


def _surface_merit(eta: float, targets: Targets, before: Iterate, point: Iterate) -> float:
    """Return the penalised objective, with the power that a surplus will save counted as saved already."""
    if targets.weights is None or not point.feasible:
        return penalized_objective(eta, point)
    rises = (point.outcomes - before.outcomes) * reciprocal(before.outcomes)
    return float(before.value * (1 + targets.weights @ rises) + eta * penalty(point.theta))
