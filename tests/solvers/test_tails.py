"""`joint` and `alternating` on the kinds of draw where a local search goes wrong."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from irs_core import ActiveSurface, Scenario, draw_problem, solve
from support.unit_problems import unit_problem

BOTH = ["joint", "alternating"]


def every_channel(problem, bits):
    levels = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    thetas = np.array(list(product(levels, repeat=problem.irs_elements)))
    return problem.direct + (problem.irs_to_rx * thetas[:, None]) @ problem.tx_to_irs


@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize(("elements", "bits"), [(8, 1), (14, 1), (7, 2)])
def test_one_user_gets_the_best_of_all_patterns(solver, elements, bits):
    for seed in range(12 if solver == "joint" else 3):
        problem = unit_problem(seed, antennas=1 + seed % 2, elements=elements, info=1, snr_db=0)
        best = (abs(every_channel(problem, bits)) ** 2).sum((1, 2)).max()
        assert solve(problem, solver=solver, phase_bits=bits).min_sinr >= 0.98 * best


def test_the_best_pattern_may_serve_another_user_than_the_continuous_phases():
    """With one antenna, the best sum rate serves the strongest user alone."""
    for seed in range(25):
        problem = unit_problem(seed, antennas=1, elements=6, info=4, snr_db=0)
        best = np.log2(1 + (abs(every_channel(problem, 1)) ** 2).max())
        found = solve(problem, solver="joint", objective="sum-rate", phase_bits=1)
        assert found.sum_rate_bps_hz == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("solver", BOTH)
def test_of_two_nearly_parallel_users_the_sum_rate_serves_one(solver):
    problem = unit_problem(0, snr_db=20)
    rows = problem.direct[0] + 0.003 * problem.direct
    problem = replace(problem, direct=rows / np.linalg.norm(rows, axis=1, keepdims=True))
    assert solve(problem, solver=solver, objective="sum-rate").sum_rate_bps_hz >= 0.999 * np.log2(1 + 100)


def test_alternating_looks_past_a_comfortable_start_that_wastes_power():
    sizes = {"bs_antennas": 4, "irs_elements": 4, "energy_users": 0, "d2d_pairs": 1}
    problem = draw_problem(Scenario(**sizes, bs_power_dbm=10, info_rate_min_bps_hz=1), 21, 214)
    joint, alternating = (solve(problem, solver=solver, objective="min-power").objective_value for solver in BOTH)
    assert alternating <= 1.01 * joint


def test_alternating_comes_near_joint_in_a_crowded_network():
    sizes = {"bs_antennas": 4, "irs_elements": 16, "info_users": 3, "energy_users": 3, "d2d_pairs": 4}
    problem = draw_problem(Scenario(**sizes, bs_irs_path_loss=True, bs_power_dbm=10, energy_min_dbm=-72), 314, 0)
    problem = replace(problem, irs_to_rx=problem.irs_to_rx * 10**2.5)
    joint, alternating = (solve(problem, solver=solver).objective_value for solver in BOTH)
    assert alternating >= 0.9 * joint


ACTIVE = replace(
    unit_problem(5, antennas=2, elements=4, info=1, snr_db=10),
    surface=ActiveSurface(40, 0),
    info_rate_min_bps_hz=2,
    count_surface_power=True,
)


@pytest.mark.parametrize("solver", BOTH)
@pytest.mark.parametrize("objective", ["min-power", "energy-efficiency"])
def test_beams_avoid_an_active_surface_whose_output_costs_power(solver, objective):
    """The power is wᴴ·C·w plus the surface's noise, so each watt gives at most the SNR h·C⁻¹·hᴴ / noise."""
    found = solve(ACTIVE, phases="random", solver=solver, objective=objective)
    through, h = found.theta[:, None] * ACTIVE.tx_to_irs, ACTIVE.channel(found.theta)[0]
    gain = (h @ np.linalg.solve(np.eye(2) + through.conj().T @ through, h.conj())).real
    gain, idle_w = gain / ACTIVE.receiver_noise_w(found.theta)[0], 1e-3 * (abs(found.theta) ** 2).sum()
    best = {
        "min-power": 3 / gain + idle_w,
        "energy-efficiency": -minimize_scalar(
            lambda power_w: -np.log2(1 + gain * power_w) / (power_w + idle_w + 0.1), bounds=(3 / gain, 1)
        ).fun,
    }
    assert found.objective_value == pytest.approx(best[objective], rel=2e-3)


def test_joint_shares_the_least_power_between_the_base_station_and_an_active_surface():
    problem = replace(ACTIVE, direct=ACTIVE.direct[:, :1], tx_to_irs=ACTIVE.tx_to_irs[:, :1])
    f, g = abs(problem.irs_to_rx[0]), abs(problem.tx_to_irs[:, 0])

    def total_w(amplitudes):
        bs_w = 3 * (0.1 + 1e-3 * f**2 @ amplitudes**2) / (abs(problem.direct[0, 0]) + f * g @ abs(amplitudes)) ** 2
        return bs_w + (bs_w * g**2 + 1e-3) @ amplitudes**2

    found = solve(problem, solver="joint", objective="min-power")
    assert found.transmit_power_w == pytest.approx(minimize(total_w, np.ones(4)).fun, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "trial", "phase_bits", "known_w"),
    [
        (
            {"irs_elements": 32, "energy_users": 1, "d2d_pairs": 3, "bs_power_dbm": 30, "d2d_rate_min_bps_hz": 1},
            316,
            0,
            2.031e-6,
        ),
        (
            {"irs_elements": 4, "energy_users": 2, "d2d_pairs": 2, "bs_power_dbm": 20, "d2d_rate_min_bps_hz": 0.4},
            89,
            1,
            4.492e-4,
        ),
    ],
)
def test_joint_saves_power_by_letting_the_pairs_feed_the_energy_users(keys, trial, phase_bits, known_w):
    """`alternating` reaches `known_w`. With quiet pairs, the base station needs 62 and 2.7 times as much."""
    problem = draw_problem(Scenario(**keys, bs_antennas=6, info_users=2, info_rate_min_bps_hz=0.3), 1, trial)
    found = solve(problem, solver="joint", objective="min-power", phase_bits=phase_bits, seed=1, trial=trial)
    assert found.transmit_power_w <= 1.02 * known_w


@pytest.mark.parametrize(
    ("keys", "trial", "known_bps_hz"),
    [
        (
            {
                "irs_elements": 32,
                "d2d_pairs": 3,
                "noise_dbm": -80,
                "d2d_rate_min_bps_hz": 1,
                "info_rate_min_bps_hz": 0.3,
            },
            89,
            11.37,
        ),
        ({"irs_elements": 16, "d2d_pairs": 1, "d2d_rate_min_bps_hz": 0.1, "noise_dbm": -104}, 997, 19.82),
    ],
)
def test_joint_spares_the_pairs_with_faint_energy_beams_where_it_has_no_null_for_them(keys, trial, known_bps_hz):
    """`alternating` reaches `known_bps_hz`. With energy beams at full power, the rate is 28 and 2.4 times less."""
    sizes = {"bs_antennas": 1, "info_users": 1, "energy_users": 3}
    scenario = Scenario(preset="hotspot", bs_irs_path_loss=False, bs_power_dbm=30, **sizes, **keys)
    problem = draw_problem(scenario, 6, trial)
    found = solve(problem, solver="joint", objective="sum-rate", phases="random", seed=6, trial=trial)
    assert found.sum_rate_bps_hz >= 0.999 * known_bps_hz
