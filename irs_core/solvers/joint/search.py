"""The whole search for one problem with continuous phases."""

import math
from dataclasses import replace

from irs_core.model.bounds import SLACK, Bound, bound
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import random_theta
from irs_core.model.problem import Problem
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.solvers.joint.method import JointMethod
from irs_core.solvers.joint.multistart import SAME, Multistart
from irs_core.solvers.joint.starts import Starts, carry_over
from irs_core.solvers.solution import Search
from irs_core.streams import Purpose, Streams
from irs_core.units import NATS_PER_BIT, Complexes, Reals, power_of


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
    ceiling = _highest_goal(form, problem, bound(problem, form.protocol))
    if solver.moves_phases and problem.surface.is_ideal and not (problem.energy_users or problem.d2d_pairs):
        baselines_surface = form.surface_variables(random_theta(problem, streams, method.phase_bits))
    search = Multistart(solver, Starts(form, streams.at(Purpose.SOLVER)), surface)
    return search.run(ceiling, method.min_starts, baselines_surface)


def _highest_goal(form: Formulation, problem: Problem, proved: Bound) -> float:
    """Return the goal that no design for `problem` exceeds."""
    if proved.proof_of_infeasibility:
        return -math.inf
    value = OBJECTIVES[form.objective].bound(problem, proved)
    return math.inf if value is None else form.goal_of(value)


def _highest_goal_at(form: Formulation, theta: Complexes) -> float:
    """Return a quick bound for one θ: the whole problem's relaxation, with the users' gains gᵢ at that θ.

    Without interference, equal SINRs in the time T give each user the rate T·log2(1 + 1 / Σᵢ 1/gᵢ).
    """
    problem = form.problem
    relaxed = bound(problem, form.protocol).relaxation
    if relaxed is None:
        return math.inf
    rows = problem.channel(theta)[problem.info_rows, : problem.bs_antennas]
    gains = power_of(rows).sum(1) * (problem.bs_power_w / problem.noise_w) + 1e-100
    rate_bps_hz = relaxed.time * math.log1p(1 / sum(1 / gain for gain in gains.tolist())) / NATS_PER_BIT / SLACK
    if form.shape.max_min:
        return form.goal_of(rate_bps_hz)
    if rate_bps_hz < problem.info_rate_min_bps_hz * SLACK:
        return -math.inf
    relaxed = replace(relaxed, gains=gains, least_powers=relaxed.least_powers * relaxed.gains / gains)
    return _highest_goal(form, problem, Bound(rate_bps_hz, relaxation=relaxed))


def _at_least_as_good_as_random(
    solver: LocalSolver, best: LocalOptimum, method: JointMethod, streams: Streams
) -> Search:
    """Repeat the search that `phases = "random"` makes, unless a bound shows that it cannot win; go on from there."""
    form = solver.form
    theta = random_theta(form.problem, streams, method.phase_bits)
    if _highest_goal_at(form, theta) <= best.goal:
        return solver.report(best)
    fixed = form.problem.with_fixed_phases(theta)
    if _highest_goal(form, fixed, bound(fixed, form.protocol)) <= best.goal:
        return solver.report(best)
    other = LocalSolver(Formulation(fixed, method.protocol, method.objective))
    other.steps = solver.steps
    found = best_of_starts(other, method, streams)
    solver.steps = other.steps
    if found.lead_over(best) > -10 * SAME:
        freed = solver.solve(carry_over(found.x, other.form, form, form.surface_variables(theta)), best)
        best = freed if freed.lead_over(best) > 0 else best
    return other.report(found).with_phases(theta) if found.lead_over(best) > 0 else solver.report(best)
