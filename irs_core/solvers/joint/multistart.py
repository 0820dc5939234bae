"""As many starts as a problem needs."""

import math

import numpy as np

from irs_core.model.bounds import bound
from irs_core.model.phases import random_phases
from irs_core.model.problem import Problem
from irs_core.solvers.joint.climber import Climber, Summit
from irs_core.solvers.joint.method import JointMethod
from irs_core.solvers.joint.starts import carry_over, regimes, start_in
from irs_core.solvers.solution import Search
from irs_core.streams import Purpose, Streams
from irs_core.units import Reals

_SAME = 3e-3  # starts whose rates differ by less than this share have found the same optimum
_ENOUGH_AGREEING = 4
_MOST_PATIENCE = 20
_ALL_REGIMES = 10  # starts that agree against others count only once every regime was tried
_MOST_STARTS = 64  # unless the user asks for more


def solve_joint(problem: Problem, method: JointMethod, streams: Streams) -> Search:
    climber = Climber(problem, method.protocol)
    best = best_of_starts(climber, method, streams)
    if problem.irs_elements:
        return _at_least_as_good_as_random(climber, best, method, streams)
    return climber.report(best)


def best_of_starts(climber: Climber, method: JointMethod, streams: Streams, angles: Reals | None = None) -> Summit:
    """Climb from one regime after another, until `_is_settled` and the user's least number of starts is made."""
    ceiling_bps_hz = bound(climber.problem, method.protocol).rate_bps_hz
    rng = streams.at(Purpose.SOLVER)
    choices, summits = regimes(climber.net, rng), []
    best, starts, settled = None, 0, False
    while best is None or not settled or starts < method.min_starts:
        start = start_in(next(choices), climber.net, rng)
        if angles is not None:
            start[: len(angles)] = angles
        summit = climber.climb(start, best)
        best = summit if best is None or summit.lead_over(best) > 0 else best
        starts += 1
        if not settled:
            summits.append(summit)
            settled = _is_settled([best.lead_over(each) for each in summits], best, ceiling_bps_hz)
    return best


def _is_settled(deficits: list[float], best: Summit, ceiling_bps_hz: float) -> bool:
    """Stop when the bound is near, when several starts agree, or after some fruitless starts.

    They are the more, the further the best start lies below the bound and above the next best.
    """
    gap = 1 - best.rate_bps_hz / max(ceiling_bps_hz, best.rate_bps_hz, 1e-300)
    agreeing = [start for start, deficit in enumerate(deficits) if deficit < _SAME]
    if gap < _SAME or len(deficits) >= _MOST_STARTS:
        return True
    if best.feasible and len(agreeing) >= _ENOUGH_AGREEING and not len(agreeing) < len(deficits) < _ALL_REGIMES:
        return True
    disagreement = sorted([*deficits, math.inf])[1]
    patience = min(max(1, 30 * gap - 2.5 + 100 * disagreement), _MOST_PATIENCE)
    return len(deficits) - 1 - agreeing[0] >= patience


def _at_least_as_good_as_random(climber: Climber, best: Summit, method: JointMethod, streams: Streams) -> Search:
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
