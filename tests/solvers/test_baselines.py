import shutil
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from irs_core import solve
from irs_core.solvers import baselines
from support.duality import max_min_rate_bps_hz
from support.unit_problems import unit_problem

LINEAR = ["mrt", "zf", "rzf"]
NAMES = [*LINEAR, "wmmse", "sdr"]


@pytest.mark.parametrize("solver", LINEAR)
def test_the_beams_have_the_textbook_directions(solver):
    problem = unit_problem(0, info=3, elements=4, snr_db=5)
    solution = solve(problem, solver=solver)
    h = problem.channel(solution.theta)
    matrix = {"mrt": np.eye(3), "zf": h @ h.conj().T, "rzf": h @ h.conj().T + 3 * problem.noise_w * np.eye(3)}[solver]
    expected = h.conj().T @ np.linalg.inv(matrix)
    assert solution.w / np.linalg.norm(solution.w, axis=0) == pytest.approx(expected / np.linalg.norm(expected, axis=0))
    assert solution.info_sinrs == pytest.approx(np.full(3, solution.min_sinr))
    assert solution.transmit_power_w == pytest.approx(1)


@pytest.mark.parametrize("snr_db", [-20, 20, 100])
def test_zero_forcing_has_its_closed_form(snr_db):
    problem = unit_problem(1, info=3, snr_db=snr_db)
    cost_w = problem.noise_w * np.trace(np.linalg.inv(problem.direct @ problem.direct.conj().T)).real
    best = solve(problem, solver="zf")
    assert best.min_sinr == pytest.approx(1 / cost_w)
    floor = replace(problem, info_rate_min_bps_hz=best.min_rate_bps_hz / 2)
    least = solve(floor, solver="zf", objective="min-power").transmit_power_w
    assert least == pytest.approx((2**floor.info_rate_min_bps_hz - 1) * cost_w, rel=1e-6, abs=0)


@pytest.mark.parametrize("solver", ["mrt", "rzf"])
@pytest.mark.parametrize("objective", ["sum-rate", "energy-efficiency"])
@pytest.mark.parametrize("floor", [0, 1])
def test_no_other_powers_are_better_for_the_same_directions(solver, objective, floor):
    for seed in range(3):
        problem = replace(unit_problem(seed, snr_db=15), user_weights=(1, 0.4), info_rate_min_bps_hz=floor)
        w = solve(problem, solver=solver).w
        gains = abs(problem.direct @ (w / np.linalg.norm(w, axis=0))) ** 2 / problem.noise_w
        powers = np.stack(np.meshgrid(*[np.linspace(0, 1, 301)] * 2), -1).reshape(-1, 2)
        rates = np.log2(1 + powers * gains.diagonal() / (1 + powers[:, ::-1] * gains[:, ::-1].diagonal()))
        values = rates @ problem.weights / (1 if objective == "sum-rate" else powers.sum(1) + 0.1)
        best = values[(powers.sum(1) <= 1 + 1e-12) & (rates.min(1) >= floor)].max()
        assert best * (1 - 1e-8) <= solve(problem, solver=solver, objective=objective).objective_value <= best * 1.02


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("elements", [3, 12])  # the gradient is taken in two ways
def test_no_single_phase_can_be_turned_to_advantage(solver, elements):
    problem = unit_problem(2, antennas=2, elements=elements, snr_db=0)
    solution = solve(problem, solver=solver)
    for turn in 0.05 * np.vstack([np.eye(elements), -np.eye(elements)]):
        turned = problem.with_fixed_phases(solution.theta * np.exp(1j * turn))
        assert solve(turned, solver=solver).min_rate_bps_hz <= solution.min_rate_bps_hz * (1 + 1e-5)


def test_the_phases_can_bring_a_floor_within_reach():
    problem = replace(unit_problem(3, elements=10, snr_db=10), info_rate_min_bps_hz=5)
    assert solve(problem, phases="random", solver="mrt", objective="sum-rate").status == "no_feasible_point"
    for objective in ("sum-rate", "min-power"):
        assert solve(problem, solver="mrt", objective=objective).min_rate_bps_hz >= 5 * (1 - 1e-6)


@pytest.mark.parametrize(("antennas", "users", "snr_db"), [(4, 3, 0), (4, 4, 60), (2, 4, 20)])
def test_the_beams_of_sdr_are_the_global_optimum(antennas, users, snr_db):
    problem = unit_problem(4, antennas=antennas, info=users, snr_db=snr_db)
    rate = max_min_rate_bps_hz(problem.direct, 1, problem.noise_w)
    assert solve(problem, solver="sdr").min_rate_bps_hz == pytest.approx(rate, rel=1e-6)

    sinr, w = 2 ** (0.8 * rate) - 1, cp.Variable((antennas, users), complex=True)
    received = problem.direct @ w  # in units of √(SINR × noise), which keeps the numbers near 1
    others = [cp.hstack([*(received[i, j] * sinr**0.5 for j in range(users) if j != i), 1]) for i in range(users)]
    cones = [cp.norm(others[i]) <= cp.real(received[i, i]) for i in range(users)]
    least_w = cp.Problem(cp.Minimize(cp.sum_squares(w)), cones).solve(cp.CLARABEL) * sinr * problem.noise_w
    solution = solve(replace(problem, info_rate_min_bps_hz=0.8 * rate), solver="sdr", objective="min-power")
    assert solution.transmit_power_w == pytest.approx(least_w, rel=1e-5)


def test_wmmse_never_lowers_the_sum_rate_and_says_when_it_is_cut_short():
    problem = replace(unit_problem(5, info=5, elements=8, snr_db=5), user_weights=(1, 2, 0, 1, 3))
    solution = solve(problem, solver="wmmse", objective="sum-rate")
    assert solution.converged
    assert np.diff(solution.objective_trace).min() >= 0
    assert solution.objective_trace[-1] == pytest.approx(solution.sum_rate_bps_hz)
    short = solve(problem, solver="wmmse", objective="sum-rate", wmmse_max_rounds=2)
    assert (short.iterations, short.converged, short.message) == (2, False, "stopped at wmmse_max_rounds = 2")


@pytest.mark.parametrize(("solver", "objective"), [*((name, "sum-rate") for name in NAMES), ("sdr", "max-min")])
def test_optimised_phases_beat_random_ones(solver, objective):
    problem = unit_problem(6, antennas=2, elements=5, snr_db=-5)
    chosen, random = (solve(problem, "nota", each, solver, objective=objective) for each in ("optimized", "random"))
    assert chosen.objective_value > 1.2 * random.objective_value


@pytest.mark.parametrize("solver", NAMES)
def test_a_copy_of_the_file_is_a_solver_with_the_same_result(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(baselines.__file__).with_name(f"{solver}.py"), f"my_{solver}.py")
    problem = unit_problem(7, antennas=2, elements=2, snr_db=0)
    ours, copy = (
        solve(problem, solver=name, objective="sum-rate", phase_bits=2) for name in (solver, f"my_{solver}:solve")
    )
    assert ours.status == "ok"
    assert copy.sum_rate_bps_hz == ours.sum_rate_bps_hz
    assert ours.theta**4 == pytest.approx(np.ones(2))


def test_a_copy_that_was_made_from_an_earlier_release_still_finds_its_keys():
    from irs_core.solvers.baselines.method import SdrMethod, WmmseMethod

    assert (SdrMethod().sdr_samples, WmmseMethod().wmmse_max_rounds) == (200, 1000)
