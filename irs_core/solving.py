"""One solve from start to end: set the phases, try the bounds, search, and judge what was found."""

from dataclasses import replace
from typing import Any

import numpy as np

from irs_core.model.bounds import bound
from irs_core.model.evaluator import evaluate
from irs_core.model.phases import Phases, random_phases
from irs_core.model.problem import Problem
from irs_core.model.protocol import Protocol
from irs_core.solvers.discrete import search_discrete
from irs_core.solvers.registry import SOLVERS, AnyMethod
from irs_core.solvers.solution import Search, Solution, Status
from irs_core.solvers.solver import SearchFunction
from irs_core.solvers.user_solver import load_user_solver
from irs_core.streams import Streams


def solve(
    problem: Problem,
    protocol: Protocol = "nota",
    phases: Phases = "optimized",
    solver: str = "alternating",
    seed: int = 0,
    trial: int = 0,
    **settings: Any,
) -> Solution:
    """Maximise the worst information user's rate. `settings` are the other keys of a grid's `[method]`."""
    method = AnyMethod(protocol=protocol, phases=phases, solver=solver, **settings)
    return solve_with(problem, method, Streams(seed, trial))


def solve_with(problem: Problem, method: AnyMethod, streams: Streams, solver: SearchFunction | None = None) -> Solution:
    solver = solver or find_solver(method.solver)
    fixed_theta = None
    if method.phases == "random":
        fixed_theta = random_phases(streams, problem.irs_elements, method.phase_bits)
    elif method.phases == "none":
        fixed_theta = np.zeros(problem.irs_elements, np.complex128)
    remaining = problem if fixed_theta is None else problem.with_fixed_phases(fixed_theta)

    limit = bound(remaining, method.protocol)
    if limit.proof_of_infeasibility:
        return Solution(Status.INFEASIBLE, limit.proof_of_infeasibility)
    if method.phase_bits and remaining.irs_elements:
        search = search_discrete(remaining, method, streams, solver)
    else:
        search = solver(remaining, method, streams)
    if fixed_theta is not None:
        search = search.with_phases(fixed_theta)
    return _judge(problem, method, search, limit.rate_bps_hz)


def find_solver(name: str) -> SearchFunction:
    return SOLVERS[name].load() if name in SOLVERS else load_user_solver(name)


def _judge(problem: Problem, method: AnyMethod, search: Search, upper_bound_bps_hz: float) -> Solution:
    unsolved = Solution(Status.NO_FEASIBLE_POINT, iterations=search.iterations)
    if search.design is None:
        return replace(unsolved, message=search.message or "the search found no point that meets every constraint")
    evaluation = evaluate(problem, search.design, method.protocol, method.phases, method.phase_bits)
    if not evaluation.feasible:
        broken, amount = ", ".join(evaluation.broken()), evaluation.max_violation
        extent = f"by up to {amount:.2g}" if np.isfinite(amount) else "with numbers that are not finite"
        message = f"the solver's design breaks constraints ({broken}) {extent}"
        return replace(unsolved, message=message, evaluation=evaluation)
    return Solution(
        Status.OK,
        search.message,
        search.design,
        evaluation,
        upper_bound_bps_hz,
        search.iterations,
        search.converged,
        search.trace_bps_hz,
    )


def warm_up(name: str) -> None:
    """Import and compile a built-in solver now, so that no trial's time includes it."""
    if name in SOLVERS:
        find_solver(name)
