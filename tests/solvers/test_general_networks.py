"""`general` on beyond-diagonal surfaces, STAR modes and users with several antennas. Each form compiles for seconds."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from irs_core import ActiveSurface, BeyondDiagonalSurface, PassiveSurface, Scenario, StarSurface, solve
from irs_core.solvers.registry import AnyMethod, refusal
from support.unit_problems import unit_problem


def capacity(gains):
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 1, 0, 1e4)
    return np.log2(np.maximum(level * gains, 1)).sum()


@pytest.mark.parametrize("seed", range(4))
def test_symmetric_groups_add_up_the_norms_of_their_channels(seed):
    problem = unit_problem(seed, antennas=1, info=1, elements=12, snr_db=-30)
    leaving, arriving = (np.linalg.norm(each.reshape(4, 3), axis=1) for each in (problem.irs_to_rx, problem.tx_to_irs))
    solution = solve(replace(problem, surface=BeyondDiagonalSurface(3)), objective="sum-rate")
    assert solution.min_sinr * problem.noise_w == pytest.approx((abs(problem.direct[0, 0]) + leaving @ arriving) ** 2)
    assert solution.upper_bound_bps_hz is solution.objective_bound is None


@pytest.mark.parametrize("seed", range(3))
def test_more_connections_give_more_up_to_the_product_of_the_singular_values(seed):
    problem = unit_problem(seed, antennas=2, info=2, elements=8, snr_db=-10)
    problem = replace(problem, direct=0 * problem.direct, info_users=1, user_antennas=2)
    rates = []
    for surface in (PassiveSurface(), BeyondDiagonalSurface(2, False), BeyondDiagonalSurface(8, False)):
        solution = solve(link := replace(problem, surface=surface), objective="sum-rate")
        gains = np.linalg.svd(link.channel(solution.theta))[1] ** 2 / problem.noise_w
        assert solution.sum_rate_bps_hz == pytest.approx(capacity(gains), rel=1e-5)
        rates.append(solution.sum_rate_bps_hz)
    products = np.linalg.svd(problem.irs_to_rx)[1] * np.linalg.svd(problem.tx_to_irs)[1]
    assert rates[0] < rates[1] < rates[2] == pytest.approx(capacity(products**2 / problem.noise_w), rel=1e-5)
    assert rates[0] >= solve(problem, solver="wmmse", objective="sum-rate").sum_rate_bps_hz * (1 - 1e-4)


def test_the_statement_for_several_antennas_agrees_with_the_evaluator():
    problem = unit_problem(1, antennas=3, info=4, elements=3, energy=1, pairs=1, snr_db=15)
    problem = replace(problem, info_users=2, user_antennas=2, surface=ActiveSurface(35, 15), info_rate_min_bps_hz=1)
    solution = solve(problem, objective="energy-efficiency")
    assert solution.status == "ok"
    assert solution.objective_trace[-1] == pytest.approx(solution.energy_efficiency_bps_hz_w, rel=1e-9)


def both_sides(seed, mode):
    """Return two users on either side of a STAR surface, who hear one antenna through the surface alone."""
    problem = unit_problem(seed, antennas=1, elements=5, snr_db=-10)
    return replace(problem, direct=0 * problem.direct, surface=StarSurface((2,), mode))


def max_min_rate(problem, amplitudes):
    """With one antenna, the common SINR γ solves γ·(Σ 1 / SNRᵢ + 1) = 1."""
    return np.log2(1 + 1 / (1 + (problem.noise_w / amplitudes**2).sum(-1)))


@pytest.mark.parametrize("seed", range(3))
def test_switching_finds_the_best_division_of_the_elements(seed):
    problem = both_sides(seed, "switching")
    paths = abs(problem.irs_to_rx * problem.tx_to_irs.T)
    sides = np.array(list(itertools.product([0, 1], repeat=5))[1:-1])
    best = max_min_rate(problem, np.stack([sides @ paths[0], (1 - sides) @ paths[1]], axis=1)).max()
    solution = solve(problem)
    assert 0.95 * best <= solution.min_rate_bps_hz <= best * (1 + 1e-6)
    assert np.sort(abs(solution.theta), axis=0) == pytest.approx(np.repeat([[0], [1]], 5, axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_coupled_phases_lie_between_switching_and_splitting(seed):
    switching, coupled = (solve(both_sides(seed, mode), min_starts=20) for mode in ("switching", "coupled"))
    splitting = solve(both_sides(seed, "splitting"), solver="joint")
    assert switching.min_rate_bps_hz * (1 - 1e-5) <= coupled.min_rate_bps_hz <= splitting.min_rate_bps_hz * (1 + 1e-5)
    assert (coupled.theta[0] * coupled.theta[1].conj()).real == pytest.approx(np.zeros(5))
    assert solve(both_sides(seed, "coupled"), phase_bits=2).status == "ok"


def test_a_surface_beyond_the_limit_is_refused_before_any_draw():
    keys, method = {"surface": "beyond-diagonal", "irs_elements": 1024}, AnyMethod(solver="general")
    assert refusal(Scenario(**keys), method) is refusal(Scenario(**keys, group_size=16), method) is None
    assert "the limit is 16,384" in refusal(Scenario(**keys, bs_antennas=200), method)
