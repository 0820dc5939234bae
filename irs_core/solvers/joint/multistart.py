"""As many starts as a problem needs."""

import math

from irs_core.model.bounds import bound
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import random_theta
from irs_core.model.problem import Problem
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.solvers.joint.method import JointMethod
from irs_core.solvers.joint.starts import Starts, carry_over
from irs_core.solvers.solution import Search
from irs_core.streams import Purpose, Streams
from irs_core.units import Reals

_SAME = 3e-3  # starts whose objectives differ by less than this share have found the same optimum
_ENOUGH_AGREEING = 4
_MOST_PATIENCE = 20
_ALL_REGIMES = 10  # starts that agree against others count only once every regime was tried
_MOST_STARTS = 64  # unless the user asks for more


def solve_joint(problem: Problem, method: JointMethod, streams: Streams) -> Search:
    solver = LocalSolver(Formulation(problem, method.protocol, method.objective))
    best = best_of_starts(solver, method, streams)
    if problem.irs_elements:
        return _at_least_as_good_as_random(solver, best, method, streams)
    return solver.report(best)


def best_of_starts(
    solver: LocalSolver, method: JointMethod, streams: Streams, surface: Reals | None = None
) -> LocalOptimum:
    """Ascend from one regime after another, until `_is_settled` and the user's least number of starts is made."""
    ceiling = _highest_goal(solver.form, solver.form.problem)
    starts = Starts(solver.form, streams.at(Purpose.SOLVER))
    regimes, optima = starts.regimes(), []
    best, made, settled = None, 0, False
    while best is None or not settled or made < method.min_starts:
        found = solver.solve(starts.point(next(regimes), surface), best)
        best = found if best is None or found.lead_over(best) > 0 else best
        made += 1
        if not settled:
            optima.append(found)
            settled = _is_settled([best.lead_over(each) for each in optima], best, ceiling)
    return best


def _highest_goal(form: Formulation, problem: Problem) -> float:
    """Return the goal that no design for `problem` exceeds."""
    proved = bound(problem, form.protocol)
    if proved.proof_of_infeasibility:
        return -math.inf
    value = OBJECTIVES[form.objective].bound(problem, proved)
    return math.inf if value is None else form.goal_of(value)


def _is_settled(deficits: list[float], best: LocalOptimum, ceiling: float) -> bool:
    """Stop when the bound is near, when several starts agree, or after some fruitless starts.

    They are the more, the further the best start lies below the bound and above the next best.
    """
    gap = -math.expm1(min(0.0, best.goal - ceiling)) if best.feasible else 1.0
    agreeing = [start for start, deficit in enumerate(deficits) if deficit < _SAME]
    if gap < _SAME or len(deficits) >= _MOST_STARTS:
        return True
    if best.feasible and len(agreeing) >= _ENOUGH_AGREEING and not len(agreeing) < len(deficits) < _ALL_REGIMES:
        return True
    disagreement = sorted([*deficits, math.inf])[1]
    patience = min(max(1, 30 * gap - 2.5 + 100 * disagreement), _MOST_PATIENCE)
    return len(deficits) - 1 - agreeing[0] >= patience


def _at_least_as_good_as_random(
    solver: LocalSolver, best: LocalOptimum, method: JointMethod, streams: Streams
) -> Search:
    """Repeat the search that `phases = "random"` makes, unless its bound shows that it cannot win; go on from there."""
    form = solver.form
    theta = random_theta(form.problem, streams, method.phase_bits)
    fixed = form.problem.with_fixed_phases(theta)
    if _highest_goal(form, fixed) <= best.goal:
        return solver.report(best)
    other = LocalSolver(Formulation(fixed, method.protocol, method.objective))
    other.steps = solver.steps
    found = best_of_starts(other, method, streams)
    solver.steps = other.steps
    if found.lead_over(best) > -10 * _SAME:
        freed = solver.solve(carry_over(found.x, other.form, form, form.surface_variables(theta)), best)
        best = freed if freed.lead_over(best) > 0 else best
    return other.report(found).with_phases(theta) if found.lead_over(best) > 0 else solver.report(best)
