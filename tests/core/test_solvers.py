"""One suite of known answers and properties for both solvers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from irs_core import Scenario, draw_problem, evaluate, solve
from irs_core.model.bounds import bound
from irs_core.solvers.joint.search import solve_joint
from irs_core.solvers.registry import AnyMethod
from irs_core.streams import Streams
from support.duality import max_min_rate_bps_hz

both_solvers = pytest.mark.parametrize("solver", ["alternating", "joint"])
both_protocols = pytest.mark.parametrize("protocol", ["nota", "ota"])
ALONE = {"energy_users": 0, "d2d_pairs": 0}
THOROUGH = {"tolerance": 1e-7, "max_rounds": 2000}  # for `alternating`


def drawn(trial=0, **keys):
    return draw_problem(Scenario(**keys), seed=11, trial=trial)


@both_solvers
@both_protocols
@pytest.mark.parametrize("snr_db", [-20, 30, 80])
def test_one_user_and_one_antenna_gain_every_path_in_phase(solver, protocol, snr_db):
    problem = drawn(bs_antennas=1, info_users=1, **ALONE)
    gain = (abs(problem.direct[0, 0]) + abs(problem.irs_to_rx[0] * problem.tx_to_irs[:, 0]).sum()) ** 2
    problem = replace(problem, noise_dbm=problem.bs_power_dbm + 10 * np.log10(gain) - snr_db)
    solution = solve(problem, protocol, solver=solver, **THOROUGH)
    best = np.log2(1 + 10 ** (snr_db / 10))
    assert solution.min_rate_bps_hz == pytest.approx(best, rel=1e-5 if solver == "joint" else 2e-3)
    assert solution.upper_bound_bps_hz == pytest.approx(best, rel=1e-5)
    assert solution.t[1:] == pytest.approx(0)


@both_solvers
@pytest.mark.parametrize(("antennas", "users"), [(6, 2), (4, 4), (2, 5), (1, 3)])
@pytest.mark.parametrize("noise_dbm", [-25, -75, -125])
def test_without_a_surface_the_rate_is_the_optimum_by_duality(solver, antennas, users, noise_dbm):
    problem = drawn(bs_antennas=antennas, info_users=users, noise_dbm=noise_dbm, **ALONE)
    solution = solve(problem, phases="none", solver=solver, **THOROUGH)
    best = max_min_rate_bps_hz(problem.direct, problem.bs_power_w, problem.noise_w)
    assert solution.min_rate_bps_hz == pytest.approx(best, rel=1e-4 if solver == "joint" else 2e-3)
    assert solution.upper_bound_bps_hz >= best


@both_solvers
def test_ota_with_one_of_each_matches_a_direct_computation(solver):
    problem = drawn(info_users=1, energy_users=1, d2d_pairs=1, energy_min_dbm=-72)
    gains = abs(problem.direct) ** 2
    pair_snr = gains[2, 6] * problem.d2d_power_w / problem.noise_w
    d2d_time = brentq(lambda time: time * np.log2(1 + pair_snr / time) - 0.4, 1e-9, 1)
    energy_time = problem.energy_min_w / (0.5 * problem.bs_power_w * gains[1, :6].sum())
    best = (1 - d2d_time - energy_time) * np.log2(1 + gains[0, :6].sum() * problem.bs_power_w / problem.noise_w)
    solution = solve(problem, "ota", "none", solver, **THOROUGH)
    assert solution.min_rate_bps_hz == pytest.approx(best, rel=1e-4)
    assert best <= solution.upper_bound_bps_hz <= 1.002 * best


scenarios = st.builds(
    Scenario,
    bs_antennas=st.integers(1, 4),
    irs_elements=st.integers(0, 6),
    info_users=st.integers(1, 3),
    energy_users=st.integers(0, 3),
    d2d_pairs=st.integers(0, 3),
    noise_dbm=st.sampled_from([-30, -70, -104, -125]),
    energy_min_dbm=st.sampled_from([-100, -75, -65]),
    d2d_rate_min_bps_hz=st.sampled_from([0, 0.01, 0.4, 2]),
    bs_irs_path_loss=st.booleans(),
)


@both_solvers
def test_an_answer_is_feasible_and_below_its_bound(solver):
    solved_despite_thresholds = []

    @settings(max_examples=40, derandomize=True, deadline=None, database=None)
    @given(scenarios, st.sampled_from(["nota", "ota"]), st.sampled_from(["optimized", "random", "none"]))
    def check(scenario, protocol, phases):
        problem = draw_problem(scenario, seed=4)
        solution = solve(problem, protocol, phases, solver)
        if scenario.energy_users or (scenario.d2d_pairs and scenario.d2d_rate_min_bps_hz):
            solved_despite_thresholds.append(solution.status == "ok")
        else:
            assert solution.status == "ok"  # any beams within the budget are feasible
        if solution.status != "ok":
            assert solution.min_rate_bps_hz is None
            assert solution.message
            assert solution.evaluation is None  # the solver itself knew, rather than being turned down
            return
        assert evaluate(problem, solution.design, protocol, phases).max_violation <= 1e-6
        assert 0 < solution.min_rate_bps_hz <= solution.upper_bound_bps_hz
        assert solution.trace_bps_hz[-1] == pytest.approx(solution.min_rate_bps_hz, rel=1e-6)

    check()
    assert np.mean(solved_despite_thresholds) > 0.6  # a few of these problems are infeasible


@both_solvers
@both_protocols
@pytest.mark.parametrize("trial", range(3))
def test_scaling_channels_and_noise_together_changes_nothing(solver, protocol, trial):
    problem, scale_db = drawn(trial), 73
    scale = 10 ** (scale_db / 20)
    scaled = replace(
        problem,
        direct=problem.direct * scale,
        irs_to_rx=problem.irs_to_rx * scale,
        noise_dbm=problem.noise_dbm + scale_db,
        energy_min_dbm=problem.energy_min_dbm + scale_db,
    )
    first, second = (solve(each, protocol, solver=solver) for each in (problem, scaled))
    assert first.status == "ok"
    assert second.min_rate_bps_hz == pytest.approx(first.min_rate_bps_hz, rel=1e-5 if solver == "joint" else 2e-3)


@both_solvers
def test_a_seed_gives_the_same_bits_whatever_came_before(solver):
    first = solve(drawn(), solver=solver, seed=3)
    solve(drawn(1), solver=solver, seed=4)
    again = solve(drawn(), solver=solver, seed=3)
    assert again.min_rate_bps_hz == first.min_rate_bps_hz
    assert np.array_equal(again.w, first.w)


@both_solvers
@both_protocols
def test_the_printed_settings_are_proved_infeasible_with_the_shortfall(solver, protocol):
    solution = solve(drawn(preset="paper-literal"), protocol, solver=solver)
    assert solution.status == "infeasible"
    assert "dB short of energy_min_dbm" in solution.message


@both_solvers
def test_a_user_with_no_channel_has_rate_zero(solver):
    problem = drawn(**ALONE)
    solution = solve(replace(problem, direct=0 * problem.direct), phases="none", solver=solver)
    assert (solution.status, solution.min_rate_bps_hz) == ("ok", 0)


@both_solvers
@both_protocols
@pytest.mark.parametrize("bits", [1, 3])
def test_discrete_phases_lie_on_their_grid_and_beat_random_ones(solver, protocol, bits):
    problem = drawn(irs_positions_m=((0, 60, 40), (120, 60, 40)), irs_elements=6)
    chosen, random = (solve(problem, protocol, phases, solver, phase_bits=bits) for phases in ("optimized", "random"))
    for solution in (chosen, random):
        assert solution.theta ** (2**bits) == pytest.approx(np.ones(12))
    assert random.min_rate_bps_hz < chosen.min_rate_bps_hz <= chosen.upper_bound_bps_hz


@both_solvers
def test_discrete_phases_come_near_an_exhaustive_search(solver):
    found, best = [], []
    for trial in range(6):
        problem = drawn(trial, bs_antennas=2, irs_elements=6, noise_dbm=-60, **ALONE)
        found.append(solve(problem, solver=solver, phase_bits=1).min_rate_bps_hz)
        channels = (problem.channel(np.array(signs)) for signs in product([1, -1], repeat=6))
        best.append(max(max_min_rate_bps_hz(rows, problem.bs_power_w, problem.noise_w) for rows in channels))
    assert 0.96 * sum(best) <= sum(found) <= sum(best) * (1 + 1e-6)


@both_protocols
def test_the_bound_on_a_surface_covers_every_setting_of_it(protocol):
    rng = np.random.default_rng(0)
    for trial in range(20):
        problem = drawn(trial, irs_elements=3, bs_antennas=2, energy_min_dbm=-75)
        whole = bound(problem, protocol)
        for theta in np.exp(2j * np.pi * rng.random((10, 3))):
            assert bound(problem.with_fixed_phases(theta), protocol).rate_bps_hz <= whole.rate_bps_hz


@both_protocols
@pytest.mark.parametrize("key", ["energy_min_dbm", "d2d_rate_min_bps_hz"])
def test_a_threshold_that_a_design_meets_is_never_proved_infeasible(protocol, key):
    """Find the threshold at which the proof begins: no design lies above it, and one lies just below."""
    for trial in range(4):
        problem = drawn(trial, energy_users=int(key == "energy_min_dbm"), d2d_pairs=3 * (key != "energy_min_dbm"))
        low, high = (-100, 0) if key == "energy_min_dbm" else (0, 40)
        for _ in range(25):
            middle = (low + high) / 2
            proof = bound(replace(problem, **{key: middle}).with_fixed_phases(np.ones(10)), protocol)
            low, high = (low, middle) if proof.proof_of_infeasibility else (middle, high)
        fixed = problem.with_fixed_phases(np.ones(10))
        method = AnyMethod(protocol=protocol, solver="joint")
        assert solve_joint(replace(fixed, **{key: high + 1e-3}), method, Streams(0, 0)).design is None
        assert solve(replace(fixed, **{key: low - 0.03 * abs(low)}), protocol, solver="joint").status == "ok"
