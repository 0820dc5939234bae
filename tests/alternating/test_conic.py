"""The direct route to Clarabel gives what `Problem.solve` gives."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

from irs_core import solve
from irs_core.solvers.alternating import conic, subproblems
from irs_core.solvers.alternating.algorithm import find_feasible, random_start
from irs_core.solvers.alternating.iterate import NormalizedNetwork
from irs_core.solvers.alternating.subproblems import objective_targets
from irs_core.streams import Streams
from support.unit_problems import unit_problem


@pytest.mark.parametrize("protocol", ["nota", "ota"])
@pytest.mark.parametrize(
    ("coefficients", "state", "eta"),
    [
        (subproblems._transmit_coefficients, subproblems._state_transmitters, ()),
        (subproblems._surface_coefficients, subproblems._state_surface, (2.0,)),
    ],
    ids=["transmit", "surface"],
)
def test_sub_problems_match_cvxpys_own_solve(protocol, coefficients, state, eta):
    network = NormalizedNetwork(unit_problem(0, elements=5, energy=2, pairs=3), protocol)
    point = find_feasible(random_start(network, np.full(5, 0.9 + 0j), Streams(0, 0))).point
    values = coefficients(point, objective_targets(point, 0), *eta)
    problem, unknowns = state(network.layout, type(values)(*map(cp.Constant, values)))
    optimum = problem.solve(solver=cp.CLARABEL)

    answers = conic.solve_compiled(state, network.layout, values, careful=True)
    pinned = [cp.abs(unknown - answer) <= 1e-6 for unknown, answer in zip(unknowns, answers, strict=True)]
    reached = cp.Problem(problem.objective, problem.constraints + pinned).solve(solver=cp.CLARABEL)
    assert reached == pytest.approx(optimum, abs=1e-5)


def test_matrices_keep_their_orientation():
    centres, cost, x = cp.Parameter((2, 3)), cp.Parameter(3), cp.Variable((2, 3))
    problem = cp.Problem(cp.Minimize(cp.sum(x @ cost)), [cp.SOC(np.array([1, 2]), x - centres, axis=1)])
    values = np.arange(6.0).reshape(2, 3), np.array([0, 0.6, 0.8])
    (answer,) = conic.Program(problem, [x], [centres, cost]).solve(values, careful=True)
    assert answer == pytest.approx(values[0] - np.outer([1, 2], values[1]), abs=1e-6)


@pytest.mark.parametrize(("least", "cause"), [(2.0, "PrimalInfeasible"), (np.nan, "not finite")])
def test_no_answer_is_an_error(least, cause):
    low, x = cp.Parameter(1), cp.Variable(1)
    program = conic.Program(cp.Problem(cp.Minimize(x[0]), [x >= low, x <= 1]), [x], [low])
    with pytest.raises(conic.ConicError, match=cause):
        program.solve([np.array([least])])


def test_a_problem_that_is_not_dpp_is_refused():
    scale, x = cp.Parameter(), cp.Variable()
    with pytest.raises(ValueError, match="DPP"):
        conic.Program(cp.Problem(cp.Minimize(x), [scale * scale * x >= 1]), [x], [scale])


def test_each_sub_problem_is_compiled_once_for_a_shape():
    conic._compile.cache_clear()
    for seed in range(3):
        assert solve(unit_problem(seed, elements=3, energy=1, pairs=1, snr_db=20 * seed + 20)).status == "ok"
    assert conic._compile.cache_info().misses == 2


def test_compiling_a_large_surface_takes_little_memory():
    problem = unit_problem(0, elements=300, energy=2, pairs=3)
    tracemalloc.start()
    try:
        status = solve(problem, max_rounds=1).status
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert status == "ok"
    assert peak_bytes < 200e6  # CVXPY's own route takes 1.5 GB
