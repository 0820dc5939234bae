"""Each kind of surface and harvester against a closed form, through the evaluator."""

from dataclasses import replace
from functools import partial
from math import exp, log2, pi

import numpy as np
import pytest
from scipy.linalg import block_diag

from irs_core import (
    ActiveSurface,
    BeyondDiagonalSurface,
    Design,
    LogisticHarvester,
    PassiveSurface,
    Scenario,
    StarSurface,
    evaluate,
)
from irs_core.model.phases import allowed_theta, equal_theta, random_theta
from irs_core.streams import Streams
from support.by_hand import PROBLEM, design
from support.unit_problems import unit_problem

STEEP = LogisticHarvester(0.02, 6400, 0.003)
SURFACES = [
    PassiveSurface(),
    PassiveSurface(0.2),
    StarSurface((2, 3, 5)),
    StarSurface((2, 3), "switching"),
    StarSurface((2, 3), "coupled"),
    PassiveSurface(transmitting_receivers=(2, 3)),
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

    result = evaluate(replace(PROBLEM, harvester=STEEP), design(v=[[received_w**0.5 / 2]], p=[0]))
    assert result.harvested_w == pytest.approx([0.4 * 0.02 * (s(received_w) - s(0)) / (1 - s(0))], rel=1e-9, abs=0)


def test_the_logistic_curve_keeps_its_slope_at_a_tiny_input():
    harvested_w = STEEP.harvested_w(np.array([0, 1e-20]), 1, 0.5)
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


@pytest.mark.parametrize("kind", [PassiveSurface, partial(ActiveSurface, 30, 10), BeyondDiagonalSurface])
def test_a_surface_that_only_reflects_sends_nothing_to_those_behind_it(kind):
    both_in_front = replace(unit_problem(4, elements=4), surface=kind())
    problem = replace(both_in_front, surface=kind(transmitting_receivers=[2]))
    theta = random_theta(problem, Streams(0, 0))
    assert problem.channel(theta) == pytest.approx(np.array([both_in_front.channel(theta)[0], problem.direct[1]]))
    assert problem.receiver_noise_w(theta)[1] == problem.noise_w
    assert problem.digest() == both_in_front.digest()


def test_the_default_logistic_curve_never_gives_more_than_it_gets():
    received_w = np.geomspace(1e-12, 10, 2000)
    chosen = Scenario(harvester="logistic").problem_keywords()["harvester"]
    assert chosen == LogisticHarvester()
    assert (chosen.harvested_w(received_w, 1, 1) < 0.7 * received_w).all()


@pytest.mark.parametrize(
    ("mode", "theta", "is_allowed"),
    [
        ("switching", [1j, 0], True),
        ("switching", [0, -1], True),
        ("switching", [0.6, 0.8], False),
        ("switching", [0, 0], False),
        ("coupled", [0.6j, 0.8], True),
        ("coupled", [0.6j, -0.8], True),
        ("coupled", [0, 0.6 + 0.8j], True),
        ("coupled", [0.6, -0.8], False),
        ("coupled", [0.6, 0.8j * np.exp(1e-4j)], False),
        ("coupled", [0.01, 0.9999**0.5], False),
        ("coupled", [0.6, 0.7j], False),
    ],
)
def test_each_star_mode_has_its_rule(mode, theta, is_allowed):
    result = evaluate(replace(PROBLEM, surface=StarSurface((2,), mode)), design(theta=np.array(theta)[:, None]))
    assert ("phases" not in result.broken()) == is_allowed


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("size", [1, 2, 6])
def test_a_beyond_diagonal_surface_has_unitary_blocks(size, symmetric):
    diagonal = unit_problem(5, elements=6, info=1)
    problem = replace(diagonal, surface=BeyondDiagonalSurface(size, symmetric))

    def broken(theta, phases="optimized"):
        return evaluate(problem, Design(np.ones(4) / 2, [], [], [1, 0], theta), phases=phases).broken()

    theta = random_theta(problem, Streams(0, 0))
    matrix = block_diag(*theta.reshape(-1, size, size))
    assert matrix @ matrix.conj().T == pytest.approx(np.eye(6))
    assert np.allclose(matrix, matrix.T) == (symmetric or size == 1)
    assert np.count_nonzero(matrix) == 6 * size
    assert problem.channel(theta) == pytest.approx(problem.direct + problem.irs_to_rx @ matrix @ problem.tx_to_irs)
    assert problem.channel(equal_theta(problem)) == pytest.approx(diagonal.channel(np.ones(6)))
    assert broken(theta) == broken(equal_theta(problem), "equal") == broken(0 * theta, "none") == []
    assert broken(1.0001 * theta) == broken(0.9999 * theta) == broken(theta, "equal") == ["phases"]
    assert "phases" in broken(np.nan * theta)
    unsymmetric = random_theta(replace(problem, surface=BeyondDiagonalSurface(size, False)), Streams(0, 0))
    assert broken(unsymmetric) == ["phases"] * (symmetric and size > 1)
    if size == 1:
        assert theta[:, 0] == pytest.approx(random_theta(diagonal, Streams(0, 0)))


@pytest.mark.parametrize("surface", [PassiveSurface(), ActiveSurface(60, 10), StarSurface((2,))])
@pytest.mark.parametrize("protocol", ["nota", "ota"])
def test_users_with_several_antennas_have_log_det_rates(surface, protocol):
    rng = np.random.default_rng(2)
    problem = replace(unit_problem(6, elements=5, info=6, pairs=1), info_users=2, user_antennas=3, surface=surface)
    theta, times = random_theta(problem, Streams(0, 0)), [0.5, 0.3, 0.2][: 2 + (protocol == "ota")]
    chosen = Design(rng.normal(size=(4, 6, 2)) @ [1, 1j] / 8, [], [0.3], times, theta)
    expected = []
    for own in (slice(0, 3), slice(3, 6)):
        h, pair = np.split(problem.channel(theta)[own], [4], axis=1)
        total = problem.noise_w * np.eye(3) + h @ chosen.w @ (h @ chosen.w).conj().T
        total += (protocol == "nota") * 0.3 * pair @ pair.conj().T
        if surface.amplifies:
            total += surface.noise_w * problem.irs_to_rx[own] * abs(theta) ** 2 @ problem.irs_to_rx[own].conj().T
        signal = h @ chosen.w[:, own]
        expected.append(0.5 * np.log2(abs(np.linalg.det(total) / np.linalg.det(total - signal @ signal.conj().T))))
    assert evaluate(problem, chosen, protocol).info_rates_bps_hz == pytest.approx(expected)
    fixed = evaluate(problem.with_fixed_phases(theta), replace(chosen, theta=[]), protocol)
    assert fixed.info_rates_bps_hz == pytest.approx(expected)
    assert not evaluate(problem, replace(chosen, w=np.nan * chosen.w), protocol).feasible
