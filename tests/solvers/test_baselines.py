import shutil
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import brentq, minimize_scalar

from irs_core import ActiveSurface, Scenario, draw_problem, solve
from irs_core.solvers import baselines
from support.duality import max_min_rate_bps_hz
from support.unit_problems import unit_problem

LINEAR = ["mrt", "zf", "rzf"]
NAMES = [*LINEAR, "bd", "wmmse", "sdr"]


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


@pytest.mark.parametrize("solver", [*LINEAR, "bd"])
@pytest.mark.parametrize("objective", ["max-min", "sum-rate", "min-power", "energy-efficiency"])
def test_equal_powers_are_equal_and_the_best_such(solver, objective):
    problem = replace(unit_problem(8, info=3, elements=2, snr_db=20), info_rate_min_bps_hz=0.5)
    solution = solve(problem, solver=solver, objective=objective, powers="equal")
    powers_w = np.linalg.norm(solution.w, axis=0) ** 2
    assert powers_w == pytest.approx(np.full(3, powers_w[0]))
    gains = abs(problem.channel(solution.theta) @ solution.w) ** 2 / powers_w / problem.noise_w
    levels = np.geomspace(1e-6, 1 / 3, 100_000)[:, None]
    rates = np.log2(1 + levels * gains.diagonal() / (1 + levels * (gains.sum(1) - gains.diagonal())))
    rates, total_w = rates[rates.min(1) >= 0.5], 3 * levels[rates.min(1) >= 0.5, 0]
    best = {
        "max-min": rates[-1].min(),
        "sum-rate": rates[-1].sum(),
        "min-power": total_w[0],
        "energy-efficiency": (rates.sum(1) / (total_w + 0.1)).max(),
    }
    assert solution.objective_value == pytest.approx(best[objective], rel=2e-4)


@pytest.mark.parametrize("trial", range(3))
def test_wmmse_converges_at_a_high_snr_where_zero_forcing_is_best(trial):
    problem = draw_problem(Scenario(preset="hotspot", energy_users=0, d2d_pairs=0), trial=trial)
    wmmse, zf = (solve(problem, solver=name, objective="sum-rate", trial=trial) for name in ("wmmse", "zf"))
    assert wmmse.converged and wmmse.iterations < 50
    assert wmmse.sum_rate_bps_hz >= 0.999 * zf.sum_rate_bps_hz


@pytest.mark.parametrize("solver", ["wmmse", "sdr"])
@pytest.mark.parametrize("users", [2, 3])
def test_of_users_with_nearly_the_same_channel_one_is_served(solver, users):
    rows = np.array([[1, 1j, -1, 1], [1.005, 0.995j, -1, 1], [1, 1j, -1.002, 0.998]])[:users]
    problem = replace(unit_problem(0, info=users, snr_db=20), direct=rows)
    assert solve(problem, solver=solver, objective="sum-rate").sum_rate_bps_hz >= np.log2(401)


def test_sdr_says_when_it_stalls():
    problem = unit_problem(9, antennas=3, info=3, elements=6, snr_db=60)
    stalled = solve(problem, solver="sdr")
    assert stalled.min_rate_bps_hz < 0.99 * solve(problem, solver="zf").min_rate_bps_hz
    assert not stalled.converged and stalled.message.startswith("stalled")
    assert solve(unit_problem(9, antennas=3, info=1, elements=4, snr_db=0), solver="sdr").converged


def behind_an_amplifier(**fields):
    """Return one user's problem with equal phases, its row over the noise, and the surface's output for a beam."""
    problem = replace(unit_problem(10, info=1, elements=5, snr_db=10), surface=ActiveSurface(40, 0), **fields)
    theta = solve(problem, phases="equal", solver="mrt").theta
    row = problem.channel(theta)[0] / np.sqrt(problem.receiver_noise_w(theta)[0])
    return problem, row, theta[:, None] * problem.tx_to_irs, 1e-3 * np.linalg.norm(theta) ** 2


@pytest.mark.parametrize("solver", ["mrt", "bd"])
def test_the_efficiency_that_a_baseline_seeks_counts_an_active_surface(solver):
    problem, row, gains, noise_w = behind_an_amplifier()
    snr, price = np.linalg.norm(row) ** 2, 1 + (np.linalg.norm(gains @ row.conj()) / np.linalg.norm(row)) ** 2
    best = -minimize_scalar(lambda p: -np.log2(1 + snr * p) / (price * p + noise_w + 0.1), bounds=(0, 1)).fun
    solution = solve(problem, phases="equal", solver=solver, objective="energy-efficiency")
    assert solution.objective_value == pytest.approx(best, rel=1e-5)


def test_the_least_power_of_sdr_can_count_an_active_surface():
    problem, row, gains, noise_w = behind_an_amplifier(count_surface_power=True, info_rate_min_bps_hz=1)
    least_w = noise_w + 1 / (row @ np.linalg.solve(np.eye(4) + gains.conj().T @ gains, row.conj())).real
    assert solve(problem, phases="equal", solver="sdr", objective="min-power").objective_value == pytest.approx(least_w)


def with_antennas(seed, users, user_antennas, **sizes):
    problem = unit_problem(seed, info=users * user_antennas, **sizes)
    return replace(problem, info_users=users, user_antennas=user_antennas)


@pytest.mark.parametrize(("solver", "user_antennas"), [("bd", 4), ("wmmse", 4), ("wmmse", 6)])
@pytest.mark.parametrize("snr_db", [-30, 0, 20, 70])
def test_one_user_with_several_antennas_gets_water_filling(solver, user_antennas, snr_db):
    problem = with_antennas(11, 1, user_antennas, snr_db=snr_db)
    gains = np.linalg.svd(problem.direct, compute_uv=False) ** 2 / problem.noise_w
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 1, 0, 1e4)
    capacity = np.log2(np.maximum(level * gains, 1)).sum()
    solution = solve(problem, solver=solver, objective="sum-rate")
    assert solution.sum_rate_bps_hz == pytest.approx(capacity, rel=1e-3)
    assert solution.objective_bound is None


@pytest.mark.parametrize("objective", ["max-min", "sum-rate", "min-power", "energy-efficiency"])
def test_block_diagonalisation_has_the_best_powers_for_its_null_spaces(objective):
    problem = replace(with_antennas(12, 2, 2, antennas=5, snr_db=8), user_weights=(1, 0.1), info_rate_min_bps_hz=1.5)
    solution, (first, second) = solve(problem, solver="bd", objective=objective), np.split(problem.direct, 2)
    assert abs(first @ solution.w[:, 2:]).max() < 1e-12 > abs(second @ solution.w[:, :2]).max()
    gains = [np.linalg.svd(own @ null_space(other))[1] ** 2 for own, other in ((first, second), (second, first))]
    powers = cp.Variable((2, 2), nonneg=True)
    rates = cp.sum(cp.log1p(cp.multiply(np.array(gains) / problem.noise_w, powers)), axis=1) / np.log(2)
    found, sum_rate = solution.objective_value, problem.weights @ rates
    excess = {
        "max-min": cp.min(rates) - found,
        "sum-rate": sum_rate - found,
        "min-power": found - cp.sum(powers),
        "energy-efficiency": sum_rate - found * (cp.sum(powers) + 0.1),
    }[objective]
    most = cp.Problem(cp.Maximize(excess), [cp.sum(powers) <= 1, rates >= 1.5]).solve(cp.CLARABEL)
    assert most == pytest.approx(0, abs=1e-5)


def test_the_phases_of_the_matrix_baselines_cannot_be_turned_to_advantage():
    problem = with_antennas(13, 2, 2, elements=3, snr_db=10)
    ends = {solver: solve(problem, solver=solver, objective="sum-rate") for solver in ("bd", "wmmse")}
    assert ends["wmmse"].sum_rate_bps_hz > ends["bd"].sum_rate_bps_hz
    for solver, solution in ends.items():
        for turn in 0.1 * np.vstack([np.eye(3), -np.eye(3)]):
            turned = problem.with_fixed_phases(solution.theta * np.exp(1j * turn))
            assert solve(turned, solver=solver, objective="sum-rate").sum_rate_bps_hz <= solution.sum_rate_bps_hz


def test_a_copy_that_was_made_from_an_earlier_release_still_finds_its_keys():
    from irs_core.solvers.baselines.method import SdrMethod, WmmseMethod

    assert (SdrMethod().sdr_samples, WmmseMethod().wmmse_max_rounds) == (200, 1000)
