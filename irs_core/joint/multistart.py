"""As many starts as a problem needs."""

import math

import numpy as np

from irs_core.bounds import bound
from irs_core.joint.climber import Climber, Summit
from irs_core.joint.starts import carry_over, regimes, start_in
from irs_core.method import Method
from irs_core.phases import random_phases
from irs_core.problem import Problem
from irs_core.solution import Search
from irs_core.streams import Purpose, Streams
from irs_core.units import Reals

_SAME = 3e-3  # starts whose rates differ by less than this share have found the same optimum
_ENOUGH_AGREEING = 5
_MOST_PATIENCE = 16
_MOST_STARTS = 64  # unless the user asks for more


def solve_joint(problem: Problem, method: Method, streams: Streams) -> Search:
    climber = Climber(problem, method.protocol)
    best = best_of_starts(climber, method, streams)
    if problem.irs_elements:
        return _at_least_as_good_as_random(climber, best, method, streams)
    return climber.report(best)


def best_of_starts(climber: Climber, method: Method, streams: Streams, angles: Reals | None = None) -> Summit:
    """Climb from one regime after another, until several agree or the last few have brought nothing."""
    ceiling_bps_hz = bound(climber.problem, method.protocol).rate_bps_hz
    rng, best = streams.at(Purpose.SOLVER), None
    starts = agreeing = fruitless = 0
    settled = False
    choices = regimes(climber.net, rng)
    while best is None or not settled or starts < method.min_starts:
        start = start_in(next(choices), climber.net, rng)
        if angles is not None:
            start[: len(angles)] = angles
        summit = climber.climb(start, best)
        starts += 1
        lead = summit.lead_over(best) if best else math.inf
        agreeing = 1 if lead > _SAME else agreeing + (lead > -_SAME)
        fruitless = 0 if lead > _SAME else fruitless + 1
        best = summit if best is None or lead > 0 else best
        enough = fruitless >= _patience(best, ceiling_bps_hz) or (best.feasible and agreeing >= _ENOUGH_AGREEING)
        settled = settled or enough or starts >= _MOST_STARTS
    return best


def _patience(best: Summit, ceiling_bps_hz: float) -> float:
    """Return how many fruitless starts in a row end the search: the more could still be gained, the more."""
    gap = 1 - best.rate_bps_hz / max(ceiling_bps_hz, best.rate_bps_hz, 1e-300)
    return 0 if gap < 0.02 else min(max(1, round(30 * gap - 2)), _MOST_PATIENCE)


def _at_least_as_good_as_random(climber: Climber, best: Summit, method: Method, streams: Streams) -> Search:
    """Repeat the search that `phases = "random"` makes, unless its bound shows that it cannot win; go on from there."""
    theta = random_phases(streams, climber.problem.irs_elements, method.phase_bits)
    fixed = climber.problem.with_fixed_phases(theta)
    limit = bound(fixed, method.protocol)
    if limit.proof_of_infeasibility or (best.feasible and limit.rate_bps_hz <= best.rate_bps_hz):
        return climber.report(best)
    other = Climber(fixed, method.protocol)
    other.steps = climber.steps
    found = best_of_starts(other, method, streams)
    climber.steps = other.steps
    if found.lead_over(best) > -10 * _SAME:
        freed = climber.climb(carry_over(found.x, other.net, climber.net, np.angle(theta)), best)
        best = freed if freed.lead_over(best) > 0 else best
    return other.report(found).with_phases(theta) if found.lead_over(best) > 0 else climber.report(best)
