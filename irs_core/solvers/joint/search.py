"""The whole search for one problem with continuous phases."""

import math

from irs_core.model.bounds import bound
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import random_theta
from irs_core.model.problem import Problem
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.entries import is_out_of_reach
from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.solvers.joint.method import JointMethod
from irs_core.solvers.joint.multistart import SAME, Multistart
from irs_core.solvers.joint.starts import Starts, carry_over
from irs_core.solvers.solution import Search
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes, Reals


def solve_joint(problem: Problem, method: JointMethod, streams: Streams) -> Search:
    solver = LocalSolver(Formulation(problem, method.protocol, method.objective))
    best = best_of_starts(solver, method, streams)
    if problem.irs_elements:
        return _at_least_as_good_as_random(solver, best, method, streams)
    return solver.report(best)


def best_of_starts(
    solver: LocalSolver, method: JointMethod, streams: Streams, surface: Reals | None = None
) -> LocalOptimum:
    form, problem, baselines_surface = solver.form, solver.form.problem, None
    ceiling = _highest_goal(form, problem)
    if solver.moves_phases and problem.surface.is_ideal and not (problem.energy_users or problem.d2d_pairs):
        baselines_surface = form.surface_variables(random_theta(problem, streams, method.phase_bits))
    search = Multistart(solver, Starts(form, streams.at(Purpose.SOLVER)), surface)
    return search.run(ceiling, method.min_starts, baselines_surface)


def _highest_goal(form: Formulation, problem: Problem) -> float:
    """Return the goal that no design for `problem` exceeds."""
    proved = bound(problem, form.protocol)
    if proved.proof_of_infeasibility:
        return -math.inf
    value = OBJECTIVES[form.objective].bound(problem, proved)
    return math.inf if value is None else form.goal_of(value)


def _cannot_reach(form: Formulation, theta: Complexes, goal: float) -> bool:
    """Try to prove quickly that no design with this θ has the goal. It works for the least rate alone."""
    relaxed = bound(form.problem, form.protocol).relaxation
    if not (form.shape.max_min and relaxed and goal > -math.inf):
        return False
    bs, d2d = form.scales
    return is_out_of_reach(form.net, form.problem.channel(theta), bs, d2d, math.exp(goal), relaxed.time)


def _at_least_as_good_as_random(
    solver: LocalSolver, best: LocalOptimum, method: JointMethod, streams: Streams
) -> Search:
    """Repeat the search that `phases = "random"` makes, unless a bound shows that it cannot win; go on from there."""
    form = solver.form
    theta = random_theta(form.problem, streams, method.phase_bits)
    if _cannot_reach(form, theta, best.goal):
        return solver.report(best)
    fixed = form.problem.with_fixed_phases(theta)
    if _highest_goal(form, fixed) <= best.goal:
        return solver.report(best)
    other = LocalSolver(Formulation(fixed, method.protocol, method.objective))
    other.steps = solver.steps
    found = best_of_starts(other, method, streams)
    solver.steps = other.steps
    if found.lead_over(best) > -10 * SAME:
        freed = solver.solve(carry_over(found.x, other.form, form, form.surface_variables(theta)), best)
        best = freed if freed.lead_over(best) > 0 else best
    return other.report(found).with_phases(theta) if found.lead_over(best) > 0 else solver.report(best)
