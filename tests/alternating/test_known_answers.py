from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from irs_core import solve
from support.duality import max_min_rate_bps_hz
from support.unit_problems import unit_problem

TIGHT = {"tolerance": 1e-8, "max_rounds": 3000}


@pytest.mark.parametrize("protocol", ["nota", "ota"])
@pytest.mark.parametrize("snr_db", [-20, 30, 80])
@pytest.mark.parametrize("elements", [0, 6])
def test_one_user_and_one_antenna_add_every_path_in_phase(protocol, snr_db, elements):
    problem = unit_problem(3, antennas=1, elements=elements, info=1, snr_db=snr_db)
    amplitude = abs(problem.direct[0, 0]) + abs(problem.irs_to_rx[0] * problem.tx_to_irs[:, 0]).sum()
    expected = np.log2(1 + amplitude**2 / problem.noise_w)
    assert solve(problem, protocol, **TIGHT).min_rate_bps_hz == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("snr_db", [-20, 10, 40, 80])
@pytest.mark.parametrize(("antennas", "users"), [(4, 1), (6, 2), (4, 4), (2, 3)])
def test_beamforming_reaches_the_optimum_by_duality(antennas, users, snr_db):
    problem = unit_problem(4, antennas=antennas, info=users, snr_db=snr_db)
    optimum = max_min_rate_bps_hz(problem.direct, problem.bs_power_w, problem.noise_w)
    least_share = 0.98 if users <= antennas else 0.95  # with no room for nulls, the rounds crawl and stop early
    assert least_share * optimum <= solve(problem).min_rate_bps_hz <= optimum * (1 + 1e-6)
    assert solve(problem, **TIGHT).min_rate_bps_hz == pytest.approx(optimum, rel=5e-4)


def test_the_duality_optimum_of_orthogonal_users():
    # Equal SINRs s cost s/1 + s/4 of the power, which is 5.
    assert max_min_rate_bps_hz(np.diag([1, 2j]), 5, 1) == pytest.approx(np.log2(1 + 4))


def test_ota_gives_an_energy_user_and_a_pair_the_least_time_they_need():
    problem = unit_problem(2, info=1, energy=1, pairs=1)
    gains = (abs(problem.direct[:2, :4]) ** 2).sum(1)
    energy_time = problem.energy_min_w / (problem.harvest_efficiency * gains[1])
    pair_snr = abs(problem.direct[2, 4]) ** 2 / problem.noise_w
    pair_time = minimize_scalar(
        lambda t: abs(t * np.log2(1 + pair_snr / t) - problem.d2d_rate_min_bps_hz), bounds=(1e-6, 1), method="bounded"
    ).x
    expected = (1 - energy_time - pair_time) * np.log2(1 + gains[0] / problem.noise_w)
    assert solve(problem, "ota", **TIGHT).min_rate_bps_hz == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("protocol", ["nota", "ota"])
def test_pairs_that_need_nothing_cost_nothing(protocol):
    problem = unit_problem(5, pairs=2, d2d_rate=0)
    solution = solve(problem, protocol)
    optimum = max_min_rate_bps_hz(problem.direct[:2, :4], problem.bs_power_w, problem.noise_w)
    assert solution.min_rate_bps_hz == pytest.approx(optimum, rel=1e-3)
    assert not solution.p.any()
    assert not solution.t[1:].any()


def test_a_surface_that_reflects_nothing_changes_nothing():
    problem = unit_problem(6, elements=4, energy=1, pairs=1)
    dark = replace(problem, irs_to_rx=0 * problem.irs_to_rx)
    assert solve(dark).min_rate_bps_hz == pytest.approx(solve(problem, phases="none").min_rate_bps_hz, rel=5e-3)
