import itertools
from dataclasses import replace

import numpy as np
import pytest

from irs_core import evaluate, solve
from irs_core.model.phases import nearest_allowed, random_phases
from irs_core.solvers.alternating import conic
from irs_core.solvers.alternating.algorithm import (
    MARGIN,
    find_feasible,
    penalized_objective,
    random_start,
    refit,
    solve_alternating,
)
from irs_core.solvers.alternating.appendix import penalty
from irs_core.solvers.alternating.iterate import NormalizedNetwork
from irs_core.solvers.alternating.subproblems import improve_surface, improve_transmitters, objective_targets
from irs_core.solvers.registry import AnyMethod
from irs_core.streams import Streams
from support.unit_problems import unit_problem

both_protocols = pytest.mark.parametrize("protocol", ["nota", "ota"])


@both_protocols
def test_the_penalised_objective_never_falls(paper_problem, protocol):
    """The sub-problems' raw answers are used: `checked_step` would hide a fall."""
    streams = Streams(0, 0)
    theta = 0.9 * random_phases(streams, paper_problem.irs_elements)
    point = find_feasible(random_start(NormalizedNetwork(paper_problem, protocol), theta, streams)).point
    eta = -point.worst_rate_nats / penalty(theta)
    objectives = [penalized_objective(eta, point)]
    for _ in range(15):
        point = improve_transmitters(point, objective_targets(point, 2 * MARGIN), careful=False)
        objectives.append(penalized_objective(eta, point))
        point = improve_surface(point, objective_targets(point, MARGIN), eta / point.worst_rate_nats, careful=False)
        objectives.append(penalized_objective(eta, point))
    assert objectives[0] == pytest.approx(0)
    assert np.diff(objectives).min() > -1e-5
    assert objectives[-1] > 5


@both_protocols
@pytest.mark.parametrize("start", ["best", "random"])
@pytest.mark.parametrize("snr_db", [-20, 80])
@pytest.mark.parametrize(
    ("antennas", "elements", "info", "energy", "pairs", "d2d_rate"),
    [(1, 1, 1, 1, 1, 0.01), (2, 3, 3, 0, 2, 0.01), (3, 3, 2, 2, 0, 0.01), (3, 0, 1, 2, 2, 0), (1, 2, 2, 0, 0, 0)],
)
def test_every_size_ends_feasible_with_a_true_trace(
    protocol, start, snr_db, antennas, elements, info, energy, pairs, d2d_rate
):
    sizes = {"antennas": antennas, "elements": elements, "info": info, "energy": energy, "pairs": pairs}
    solution = solve(unit_problem(7, snr_db=snr_db, d2d_rate=d2d_rate, **sizes), protocol, start=start)
    assert solution.status == "ok"
    assert solution.converged
    assert solution.max_violation < 1e-9
    assert len(solution.trace_bps_hz) == solution.iterations + 1
    assert solution.trace_bps_hz[-1] == pytest.approx(solution.min_rate_bps_hz, rel=1e-9)
    assert solution.trace_bps_hz[-1] >= solution.trace_bps_hz[0] * (1 - 1e-9) > 0


@both_protocols
@pytest.mark.parametrize(("row", "solved"), [(0, True), (2, False), (3, False)], ids=["info", "energy", "pair"])
def test_a_receiver_that_nothing_reaches(protocol, row, solved):
    problem = unit_problem(8, elements=2, energy=1, pairs=1, d2d_rate=3)
    reached = (np.arange(4) != row)[:, None]
    problem = replace(problem, direct=problem.direct * reached, irs_to_rx=problem.irs_to_rx * reached)
    search = solve_alternating(problem, AnyMethod(protocol=protocol), Streams(0, 0))
    if solved:
        result = evaluate(problem, search.design, protocol)
        assert (result.feasible, result.min_rate_bps_hz) == (True, 0)
    else:
        assert search.design is None
        assert "no signal reaches" in search.message


def test_the_floor_is_lowered_when_it_alone_blocks_feasibility():
    problem = unit_problem(9, info=1, energy=1, snr_db=-30)
    most_w = problem.harvest_efficiency * (abs(problem.direct[1]) ** 2).sum()
    solution = solve(replace(problem, energy_min_dbm=30 + 10 * np.log10(0.9 * most_w)))
    assert solution.status == "ok"
    assert solution.t == pytest.approx([0.1, 0.9], rel=1e-3)


def test_the_phases_move_when_no_other_point_is_feasible():
    problem = unit_problem(10, antennas=1, elements=32, info=1, energy=1)
    in_phase = abs(problem.direct[1, 0]) + abs(problem.irs_to_rx[1] * problem.tx_to_irs[:, 0]).sum()
    problem = replace(problem, energy_min_dbm=30 + 10 * np.log10(0.5 * problem.harvest_efficiency * in_phase**2))
    assert solve(problem, phases="random").status != "ok"
    assert solve(problem).status == "ok"


def test_a_hopeless_search_says_how_far_it_came():
    problem = unit_problem(9, info=1, energy=1)
    most_w = problem.harvest_efficiency * (abs(problem.direct[1]) ** 2).sum()
    search = solve_alternating(
        replace(problem, energy_min_dbm=30 + 10 * np.log10(2 * most_w)), AnyMethod(), Streams(0, 0)
    )
    assert search.design is None
    assert "50.0% of a threshold" in search.message


def test_the_round_limit_is_kept_and_reported(paper_problem):
    solution = solve(paper_problem, start="random", max_rounds=2)
    assert (solution.status, solution.iterations, solution.converged) == ("ok", 2, False)
    assert "max_rounds" in solution.message


def test_a_result_does_not_depend_on_earlier_solves(paper_problem):
    conic._compile.cache_clear()
    first = solve(paper_problem)
    solve(replace(paper_problem, bs_power_dbm=30), seed=1)
    again = solve(paper_problem)
    assert again.trace_bps_hz == first.trace_bps_hz
    assert np.array_equal(again.w, first.w)


@both_protocols
def test_refit_recovers_from_rounded_phases(paper_problem, protocol):
    start = solve(paper_problem, protocol).design
    rounded = paper_problem.with_fixed_phases(nearest_allowed(start.theta, 1))
    starved = replace(start, v=0.01 * start.v, p=0.01 * start.p)
    assert not evaluate(rounded, replace(starved, theta=np.zeros(0)), protocol).feasible
    result = evaluate(rounded, refit(rounded, AnyMethod(protocol=protocol), starved).design, protocol)
    assert result.feasible
    assert result.min_rate_bps_hz > 5


def break_solves(monkeypatch, broken, fault):
    """Apply `fault` to the answers of the conic solves whose numbers are in `broken`."""
    real, calls = conic.Program.solve, itertools.count()

    def faulty(program, values, careful):
        answer = real(program, values, careful)
        return fault(answer) if next(calls) in broken else answer

    monkeypatch.setattr(conic.Program, "solve", faulty)


def give_up(answer):
    raise conic.ConicError("NumericalError")


@pytest.mark.parametrize("fault", [give_up, lambda answer: [5 * part + 1 for part in answer]], ids=["fails", "lies"])
def test_a_failed_solve_keeps_the_last_checked_point(monkeypatch, fault):
    problem = unit_problem(11, info=4)
    clean = solve(problem, start="random")
    break_solves(monkeypatch, range(2, 100), fault)
    solution = solve(problem, start="random")
    assert (solution.status, solution.converged) == ("ok", False)
    assert "conic solve failed in round 3" in solution.message
    assert solution.min_rate_bps_hz == clean.trace_bps_hz[2]


def test_one_failure_is_mended_by_a_careful_solve(monkeypatch):
    problem = unit_problem(11, info=4)
    clean = solve(problem, start="random")
    break_solves(monkeypatch, {2}, give_up)
    solution = solve(problem, start="random")
    assert solution.converged
    assert solution.min_rate_bps_hz == pytest.approx(clean.min_rate_bps_hz, rel=1e-3)


def test_a_failure_before_any_feasible_point_is_named(monkeypatch):
    break_solves(monkeypatch, range(100), give_up)
    solution = solve(unit_problem(8, pairs=2, d2d_rate=5), "ota", start="random")
    assert solution.status == "no_feasible_point"
    assert "conic solve failed" in solution.message
