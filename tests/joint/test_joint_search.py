"""The search over starts finds the good optimum."""

import pytest

from irs_core import Scenario, draw_problem, solve

both_protocols = pytest.mark.parametrize("protocol", ["nota", "ota"])


@both_protocols
@pytest.mark.parametrize("phase_bits", [0, 1])
@pytest.mark.parametrize("keys", [{}, {"bs_irs_path_loss": True}, {"bs_antennas": 3, "bs_irs_path_loss": True}])
def test_optimised_phases_never_do_worse_than_random_ones(protocol, phase_bits, keys):
    compared = 0
    for trial in range(12):
        problem = draw_problem(Scenario(**keys, energy_min_dbm=-73), 8, trial)
        random, chosen = (
            solve(problem, protocol, phases, "joint", trial=trial, phase_bits=phase_bits)
            for phases in ("random", "optimized")
        )
        if random.status == "ok":
            compared += 1
            assert chosen.min_rate_bps_hz >= random.min_rate_bps_hz * (1 - 1e-9)
    assert compared >= 6


def test_more_starts_do_more_work_and_never_lose():
    problem = draw_problem(Scenario(), 1)
    few, many = (solve(problem, solver="joint", min_starts=starts) for starts in (1, 30))
    assert many.iterations > 3 * few.iterations
    assert many.min_rate_bps_hz >= few.min_rate_bps_hz * (1 - 1e-9)


def test_no_power_is_wasted_on_nulls_far_below_the_interference():
    """Here the pair must be loud to feed the energy users, and drowns the information users by 60 dB."""
    keys = {"irs_elements": 4, "energy_users": 4, "d2d_pairs": 1, "noise_dbm": -125, "energy_min_dbm": -68}
    problem = draw_problem(Scenario(**keys, d2d_rate_min_bps_hz=1.5, bs_irs_path_loss=True), 5, 130)
    assert solve(problem, solver="joint").min_rate_bps_hz >= solve(problem, solver="alternating").min_rate_bps_hz


def test_with_fixed_phases_a_pair_whose_null_is_costly_moves_to_the_energy_slot():
    problem, keys = draw_problem(Scenario(), 2021, 3), {"phases": "random", "seed": 2021, "trial": 3}
    assert solve(problem, solver="joint", **keys).min_rate_bps_hz >= solve(problem, **keys).min_rate_bps_hz
