"""Each kind of surface and harvester against a closed form, through the evaluator."""

from dataclasses import replace
from math import exp, log2, pi

import numpy as np
import pytest

from irs_core import ActiveSurface, Design, LogisticHarvester, PassiveSurface, StarSurface, evaluate
from irs_core.model.phases import allowed_theta, equal_theta, random_theta
from irs_core.streams import Streams
from support.by_hand import PROBLEM, design
from support.unit_problems import unit_problem

SURFACES = [
    PassiveSurface(),
    PassiveSurface(0.2),
    StarSurface((2, 3, 5)),
    ActiveSurface(30, 10),
    ActiveSurface(30, 10, 0.05),
]


def reflected_only(seed, elements, info=1, **fields):
    """One antenna, unit Rayleigh hops, no direct link, and 1 W of both power and noise."""
    problem = unit_problem(seed, antennas=1, elements=elements, info=info, snr_db=0)
    return replace(problem, direct=0 * problem.direct, **fields)


def aligned(problem):
    return np.exp(-1j * np.angle(problem.irs_to_rx * problem.tx_to_irs.T))


def alone(problem, theta, user=0):
    result = evaluate(problem, Design(np.eye(problem.info_users)[user], [], [], [1, 0], theta))
    assert result.feasible
    return result


def test_the_amplitude_follows_the_phase():
    lossy = replace(PROBLEM, surface=PassiveSurface(0.2, pi / 2, 2), d2d_rate_min_bps_hz=0)
    for theta in (0.2, 0.4j, -1, -0.4j):
        assert evaluate(lossy, design(theta=[theta])).feasible
        assert evaluate(lossy, design(theta=[1.01 * theta])).broken() == ["phases"]
    assert evaluate(lossy, design(theta=[0.4j])).info_sinrs == pytest.approx([2.4**2 / 1.5])
    assert evaluate(lossy, design(theta=[0])).broken() == ["phases"]
    assert evaluate(replace(lossy, surface=PassiveSurface(0)), design(theta=[0])).feasible


@pytest.mark.parametrize(("amplitude_min", "loss_db"), [(0.8, 1.085), (0.5, 3.018), (0.2, 5.508)])
def test_phases_for_an_ideal_surface_lose_the_mean_amplitude(amplitude_min, loss_db):
    ideal = reflected_only(0, 100_000)
    real, theta = replace(ideal, surface=PassiveSurface(amplitude_min)), aligned(ideal)[0]
    ratio = alone(ideal, theta).min_sinr / alone(real, allowed_theta(real, theta)).min_sinr
    assert 10 * np.log10(ratio) == pytest.approx(loss_db, abs=0.06)


def test_each_receiver_sees_its_own_side_of_a_star_surface():
    problem = replace(PROBLEM, irs_to_rx=[[1], [1], [1]], surface=StarSurface((2,)))
    assert problem.channel(np.array([[0.6], [-0.8]]))[:, 0] == pytest.approx([2.6, 1.2, 1.6])
    assert evaluate(problem, design(theta=[[0.6], [0.8j]]), phase_bits=2).feasible
    assert evaluate(problem, design(theta=[[0.6], [0.8j]]), phase_bits=1).broken() == ["phases"]
    for theta in ([[1], [1]], [[0.5], [0.5]]):
        assert evaluate(problem, design(theta=theta)).broken() == ["phases"]
    with pytest.raises(ValueError, match=r"needs \(2, 1\)"):
        evaluate(problem, design())


@pytest.mark.parametrize("even", [True, False])
def test_a_star_surface_has_its_mean_gain(even):
    n, gains = 16, []
    for seed in range(600):
        problem = reflected_only(seed, n, info=2, surface=StarSurface((2,)))
        moduli = np.ones((2, n)) if even else abs(problem.irs_to_rx)
        theta = moduli / np.linalg.norm(moduli, axis=0) * aligned(problem)
        gains.append(np.mean([alone(problem, theta, user).info_sinrs[user] for user in (0, 1)]))
    expected = (n + n * (n - 1) * pi**2 / 16) / 2 if even else 2 * n / 3 + n * (n - 1) * (3 * pi / 16) ** 2
    assert expected == pytest.approx(82.02 if even else 93.94, abs=0.01)
    assert np.mean(gains) == pytest.approx(expected, abs=3.5 * np.std(gains) / np.sqrt(len(gains)))


def test_an_active_surface_by_hand():
    """At θ = 2j the surface sends 0.4 W of noise, and H = [[4, 3], [2, 3], [3, 6]]."""
    problem = replace(PROBLEM, irs_to_rx=[[-1j], [0], [-1j]], tx_to_irs=[[1, 1]], surface=ActiveSurface(40, 20))
    result = evaluate(problem, design(theta=[2j]))
    assert result.info_sinrs == pytest.approx([16 / (1.4 + 4.5)])
    assert result.d2d_rates_bps_hz == pytest.approx([0.6 * log2(1 + 18 / 10.4) + 0.4 * log2(1 + 18 / 3.65)])
    assert result.violations["surface power"] == pytest.approx([4 * (0.6 + 0.4 * 0.25 + 0.5 + 0.1) / 10 - 1])
    assert result.feasible
    in_turn = evaluate(problem, design(theta=[2j], t=[0.5, 0.3, 0.1], p=[4]), "ota")
    assert in_turn.violations["surface power"] == pytest.approx([4 * (0.5 + 0.3 * 0.25 + 0.1 * 4 + 0.1) / 10 - 1])
    assert evaluate(problem, design(theta=[2.8j])).broken() == ["surface power"]
    assert evaluate(replace(problem, surface=ActiveSurface(40, 20, 1.9)), design(theta=[2j])).broken() == ["phases"]


def test_an_active_surface_reaches_its_best_snr_and_no_more():
    power_w, noise_w = 10, 0.1
    problem = reflected_only(0, 12, surface=ActiveSurface(40, 20))
    f, g = abs(problem.irs_to_rx[0]), abs(problem.tx_to_irs[:, 0])
    costs = noise_w * f**2 + (g**2 + noise_w) / power_w
    moduli = f * g / costs
    theta = moduli * np.sqrt(power_w / (moduli**2 @ (g**2 + noise_w))) * aligned(problem)[0]
    assert alone(problem, theta).min_sinr == pytest.approx(((f * g) ** 2 / costs).sum())
    assert evaluate(problem, Design([1], [], [], [1, 0], 1.00001 * theta)).broken() == ["surface power"]


@pytest.mark.parametrize("received_w", [1e-4, 0.003, 0.0035, 1.0])
def test_the_logistic_curve_applies_within_the_energy_slot(received_w):
    def s(power_w):
        return 1 / (1 + exp(-6400 * (power_w - 0.003)))

    result = evaluate(replace(PROBLEM, harvester=LogisticHarvester()), design(v=[[received_w**0.5 / 2]], p=[0]))
    assert result.harvested_w == pytest.approx([0.4 * 0.02 * (s(received_w) - s(0)) / (1 - s(0))], rel=1e-9, abs=0)


def test_the_logistic_curve_keeps_its_slope_at_a_tiny_input():
    harvested_w = LogisticHarvester().harvested_w(np.array([0, 1e-20]), 1, 0.5)
    assert harvested_w == pytest.approx([0, 1e-20 * 0.02 * 6400 / (1 + exp(19.2))], rel=1e-9, abs=0)


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("protocol", ["nota", "ota"])
@pytest.mark.parametrize("gain", [1, 30])
def test_a_design_has_the_same_results_once_its_phases_are_fixed(surface, protocol, gain):
    rng = np.random.default_rng(1)
    problem = replace(unit_problem(1, elements=5, energy=2, pairs=2), surface=surface, element_power_dbm=20)
    theta = allowed_theta(problem, gain * random_theta(problem, Streams(0, 0)) * rng.random(problem.theta_shape))
    times = [0.5, 0.3, 0.2][: 2 + (protocol == "ota")]
    chosen = Design(rng.normal(size=(4, 2)), rng.normal(size=(4, 2)) / 4, [0.3, 0.9], times, theta)
    whole = evaluate(problem, chosen, protocol)
    fixed = evaluate(problem.with_fixed_phases(theta), replace(chosen, theta=[]), protocol)
    for name in ("info_rates_bps_hz", "harvested_w", "d2d_rates_bps_hz", "energy_efficiency_bps_hz_w"):
        assert getattr(fixed, name) == pytest.approx(getattr(whole, name))
    assert fixed.broken() == whole.broken()
    assert ("surface power" in whole.broken()) == (surface == ActiveSurface(30, 10) and gain > 1)


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("bits", [0, 2])
def test_phases_that_are_not_optimised_are_allowed_and_leave_a_plain_problem(surface, bits):
    problem = replace(unit_problem(2, elements=6, energy=1, pairs=2), surface=surface)
    for phases, theta in (("random", random_theta(problem, Streams(0, 0), bits)), ("equal", equal_theta(problem))):
        silent = Design(np.zeros((4, 2)), np.zeros(4), [0, 0], [1, 0], theta)
        assert evaluate(problem, silent, "nota", phases, bits).broken() == ["energy", "D2D rate"]
        assert problem.with_fixed_phases(theta).surface.is_ideal


def test_fixed_phases_split_a_star_surface_evenly_and_drive_an_active_one_to_its_limit():
    problem = unit_problem(3, elements=6, info=1)
    theta = random_theta(replace(problem, surface=StarSurface((1,))), Streams(0, 0))
    assert abs(theta) ** 2 == pytest.approx(np.full((2, 6), 0.5))
    assert abs(theta[0] - theta[1]).min() > 0.01

    active = replace(problem, surface=ActiveSurface(30, 10))
    strongest = np.linalg.svd(active.tx_to_irs)[2][0].conj()
    result = evaluate(active, Design(strongest, [], [], [1, 0], equal_theta(active)))
    assert result.violations["surface power"] == pytest.approx([0], abs=1e-12)


@pytest.mark.parametrize("counted", [False, True])
def test_the_output_of_an_active_surface_is_consumed_power(counted):
    hardware = {"surface": ActiveSurface(40, 20), "amplifier_efficiency": 0.5, "count_surface_power": counted}
    problem = replace(PROBLEM, irs_to_rx=[[-1j], [0], [-1j]], tx_to_irs=[[1, 1]], **hardware)
    result = evaluate(problem, design(theta=[2j]))
    assert result.surface_power_w == pytest.approx(4 * (0.7 + 0.5 + 0.1))
    assert result.energy_efficiency_bps_hz_w == pytest.approx(result.sum_rate_bps_hz / ((0.7 + 5.2) / 0.5 + 0.1))
    assert result.transmit_power_w == pytest.approx(0.7 + 5.2 * counted)
    assert evaluate(problem, design(theta=[0]), phases="none").surface_power_w == 0
