"""The search over starts finds the good optimum."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from irs_core import Scenario, draw_problem, solve
from irs_core.model.bounds import bound
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.entries import is_out_of_reach

both_protocols = pytest.mark.parametrize("protocol", ["nota", "ota"])
ALONE = {"energy_users": 0, "d2d_pairs": 0}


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


CROWDED = Scenario(bs_antennas=4, irs_elements=16, info_users=3, energy_users=3, d2d_pairs=4)


def test_the_surface_makes_the_nulls_that_the_antennas_are_too_few_for():
    """Three users leave four antennas one null. Starts that take no care for the others end below 18 bps/Hz."""
    problem = draw_problem(CROWDED, 77, 2)
    found = solve(problem, solver="joint")
    leaks_w = (abs(problem.channel(found.theta)[problem.d2d_rows, :4] @ found.w) ** 2).sum(1)
    assert (leaks_w < 10 * problem.noise_w).sum() == 3
    assert found.min_rate_bps_hz > 18.4


@pytest.mark.parametrize("trial", range(3))
def test_more_power_gives_a_crowded_network_more_rate(trial):
    problem = draw_problem(CROWDED, 77, trial)
    rates = [solve(replace(problem, bs_power_dbm=dbm), solver="joint").min_rate_bps_hz for dbm in (18, 20, 22)]
    assert rates == sorted(rates)


@pytest.mark.parametrize("snr_db", [10, 40, 200])
def test_with_more_users_than_antennas_the_best_are_served(snr_db):
    """No choice of two users does better with zero-forcing and equal powers."""
    for trial in range(5):
        problem = draw_problem(Scenario(bs_antennas=2, info_users=6, **ALONE), 3, trial)
        problem = replace(problem, noise_dbm=20 + 10 * np.log10(np.mean(abs(problem.direct) ** 2)) - snr_db)
        rows = problem.direct * np.sqrt(problem.bs_power_w / problem.noise_w)
        inverses = (np.linalg.inv(rows[list(pair)]) for pair in combinations(range(6), 2))
        best = max(np.log2(1 + 0.5 / (abs(inverse) ** 2).sum(0)).sum() for inverse in inverses)
        assert solve(problem, phases="none", solver="joint", objective="sum-rate").sum_rate_bps_hz >= best * (1 - 1e-6)


def test_a_rate_floor_above_the_best_least_rate_leaves_no_design():
    problem = draw_problem(Scenario(), 1)
    best = solve(problem, solver="joint").min_rate_bps_hz
    below, above = (
        solve(replace(problem, info_rate_min_bps_hz=best * share), solver="joint") for share in (0.99, 1.02)
    )
    assert below.min_rate_bps_hz == pytest.approx(best)
    assert (above.status, above.evaluation) == ("no_feasible_point", None)
    assert "info_rate_min_bps_hz" in above.message


@both_protocols
@pytest.mark.parametrize("keys", [{}, {"bs_antennas": 3}, {"d2d_rate_min_bps_hz": 0.05}, {"noise_dbm": -70}, ALONE])
def test_a_rate_that_a_design_has_is_never_proved_out_of_reach(protocol, keys):
    proved_above = []
    for trial in range(15):
        problem = draw_problem(Scenario(**keys, irs_elements=0, energy_min_dbm=-85), 9, trial)
        if rate_bps_hz := solve(problem, protocol, solver="joint").min_rate_bps_hz:
            form, time = Formulation(problem, protocol, "max-min"), bound(problem, protocol).relaxation.time
            at, above = (
                is_out_of_reach(form.net, problem.direct, *form.scales, share * rate_bps_hz * np.log(2), time)
                for share in (1, 1.15)
            )
            assert not at
            proved_above.append(above)
    assert any(proved_above)


def test_regimes_that_leave_out_a_user_are_skipped_where_they_cannot_win():
    scenario = Scenario(preset="hotspot", bs_antennas=8, info_users=4, irs_elements=100, **ALONE)
    found = [solve(draw_problem(scenario, 1, trial), solver="joint", objective="sum-rate") for trial in range(10)]
    assert sum(each.iterations for each in found) < 1900


@pytest.mark.parametrize(("trial", "status"), [(3, "no_feasible_point"), (11, "ok")])
def test_a_large_surface_takes_few_steps_even_where_they_crawl_or_fail(trial, status):
    found = solve(draw_problem(Scenario(irs_elements=4096), 1, trial), "ota", solver="joint")
    assert (found.status, found.iterations < 450) == (status, True)
