"""Each objective and each kind of hardware, against a closed form or an independent computation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar

from irs_core import (
    ActiveSurface,
    Design,
    LogisticHarvester,
    PassiveSurface,
    Problem,
    Scenario,
    StarSurface,
    draw_problem,
    evaluate,
    solve,
)
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import allowed_theta

each_objective = pytest.mark.parametrize("objective", OBJECTIVES)


def rayleigh(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def downlink(direct, irs_to_rx=None, tx_to_irs=None, **keys):
    """The budget and the noise are 1 W each."""
    rows, antennas = np.shape(direct)
    if irs_to_rx is None:
        irs_to_rx, tx_to_irs = np.zeros((rows, 0)), np.zeros((0, antennas))
    levels = {"bs_power_dbm": 30, "d2d_power_dbm": 30, "noise_dbm": 30, "energy_min_dbm": 0}
    others = {
        "info_users": rows,
        "energy_users": 0,
        "d2d_pairs": 0,
        "d2d_rate_min_bps_hz": 0,
        "harvest_efficiency": 0.5,
    }
    return Problem(direct, irs_to_rx, tx_to_irs, **(levels | others | keys))


def joint(problem, objective="max-min", **keys):
    solution = solve(problem, solver="joint", objective=objective, **keys)
    assert solution.status == "ok", solution.message
    return solution


def single_link_optimum(problem, objective, snr):
    """The best value for one user whose SNR at a transmit power P in W is snr(P)."""
    if objective == "min-power":
        return brentq(lambda power: np.log2(1 + snr(power)) - problem.info_rate_min_bps_hz, 1e-30, 1, xtol=1e-30)
    if objective == "energy-efficiency":
        loss = lambda log: -np.log2(1 + snr(np.exp(log))) / problem.consumed_power_w(np.exp(log))  # noqa: E731
        return -minimize_scalar(loss, bounds=(-20, 0), options={"xatol": 1e-9}).fun
    return np.log2(1 + snr(1.0))


@pytest.mark.parametrize("floor", [0, 0.2])
@pytest.mark.parametrize("snr", [1, 1000])
def test_the_sum_rate_of_orthogonal_users_is_water_filling(snr, floor):
    gains, weights = snr * np.array([20, 5, 1.2, 0.7]), np.array([1, 2, 0.5, 1])
    directions = np.linalg.qr(rayleigh(np.random.default_rng(0), 5, 5))[0][:4]
    problem = downlink(np.sqrt(gains)[:, None] * directions, user_weights=weights, info_rate_min_bps_hz=floor)

    def powers(level):
        return np.maximum(weights * level - 1 / gains, (2**floor - 1) / gains)

    best = weights @ np.log2(1 + gains * powers(brentq(lambda level: powers(level).sum() - 1, 0, 10)))
    assert joint(problem, "sum-rate").sum_rate_bps_hz == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(("antennas", "users", "floor"), [(6, 2, 8), (4, 4, 3), (2, 5, 0.4), (1, 3, 0.3)])
def test_the_least_power_is_that_of_the_dual_uplink(antennas, users, floor):
    rows, sinr, uplink = 300 * rayleigh(np.random.default_rng(1), users, antennas), 2**floor - 1, np.zeros(users)
    for _ in range(5000):
        covariance = np.eye(antennas) + (rows.conj().T * uplink) @ rows
        uplink = 1 / ((1 + 1 / sinr) * (rows @ np.linalg.solve(covariance, rows.conj().T)).diagonal().real)
    found = joint(downlink(rows, info_rate_min_bps_hz=floor), "min-power")
    assert found.transmit_power_w == pytest.approx(uplink.sum(), rel=1e-5)


@each_objective
@pytest.mark.parametrize("direct", [0, 3])
def test_one_link_gains_every_path_in_phase(objective, direct):
    onward, inward = rayleigh(np.random.default_rng(2), 2, 400)
    problem = downlink([[direct]], onward[None], inward[:, None], info_rate_min_bps_hz=4)
    best = single_link_optimum(problem, objective, lambda power: power * (direct + abs(onward * inward).sum()) ** 2)
    assert joint(problem, objective).objective_value == pytest.approx(best, rel=1e-5)


@each_objective
@pytest.mark.parametrize("amplitude_min", [0, 0.2, 0.8])
def test_a_phase_dependent_amplitude_reaches_the_exhaustive_optimum(objective, amplitude_min):
    """Once the phase of the sum is chosen, each element has a best phase of its own."""
    surface, (onward, inward) = PassiveSurface(amplitude_min), rayleigh(np.random.default_rng(3), 2, 64)
    problem = downlink([[0]], onward[None], inward[:, None], surface=surface, info_rate_min_bps_hz=2)
    angles = np.linspace(0, 2 * np.pi, 720)
    paths = np.outer(onward * inward, surface.amplitude(angles) * np.exp(1j * angles))
    gain = max((paths * np.exp(-1j * angle)).real.max(1).sum() for angle in angles[::4]) ** 2
    best = single_link_optimum(problem, objective, lambda power: power * gain)
    assert joint(problem, objective).objective_value == pytest.approx(best, rel=2e-3)


def test_a_large_lossy_surface_loses_the_published_decibels():
    """Abeywickrama et al., IEEE TCOM 2020: 4.357 dB at β_min = 0.2, and 5.508 dB with phases for an ideal surface."""
    onward, inward = rayleigh(np.random.default_rng(4), 2, 8000)
    problem = downlink([[0]], onward[None], inward[:, None], surface=PassiveSurface(0.2))
    ideal = abs(onward * inward).sum() ** 2
    losses_db = [10 * np.log10(ideal / joint(problem, amplitude_aware=aware).min_sinr) for aware in (True, False)]
    assert losses_db == pytest.approx([4.357, 5.508], abs=0.25)


@each_objective
def test_an_active_surface_reaches_its_closed_form(objective):
    f, g = 10**-3.5 * rayleigh(np.random.default_rng(5), 2, 256)
    noise, surface = 1e-13, ActiveSurface(irs_power_dbm=30, irs_noise_dbm=-100)
    problem = downlink([[0]], f[None], g[:, None], noise_dbm=-100, surface=surface, info_rate_min_bps_hz=15)

    def snr(power, output=1):
        return power * (abs(f * g) ** 2 / (noise * abs(f) ** 2 + noise * (power * abs(g) ** 2 + noise) / output)).sum()

    best = single_link_optimum(problem, objective, snr)
    if objective == "energy-efficiency":  # the surface's output is consumed too
        best = -minimize(lambda logs: -np.log2(1 + snr(*np.exp(logs))) / (np.exp(logs).sum() + 0.1), [-5, -5]).fun
    assert joint(problem, objective).objective_value == pytest.approx(best, rel=5e-4)


def test_a_low_cap_holds_every_amplitude_of_an_active_surface():
    f, g = 10**-3.5 * rayleigh(np.random.default_rng(6), 2, 32)
    surface = ActiveSurface(irs_power_dbm=30, irs_noise_dbm=-100, amplitude_max=10)
    found = joint(downlink([[0]], f[None], g[:, None], noise_dbm=-100, surface=surface))
    assert found.min_sinr == pytest.approx(100 * abs(f * g).sum() ** 2 / 1e-13 / (1 + 100 * sum(abs(f) ** 2)), rel=1e-4)


@each_objective
def test_a_star_surface_splits_each_element_by_its_two_paths(objective):
    """Every best split has tan ψₙ = κ·|second path| / |first path| for one κ, which leaves three numbers to search."""
    first, second, inward = rayleigh(np.random.default_rng(7), 3, 16)
    keys = {"surface": StarSurface((2,)), "info_rate_min_bps_hz": 0.5}
    problem = downlink(np.zeros((2, 1)), [first, second], inward[:, None], **keys)
    paths, rule = np.array([first, second]) * inward, OBJECTIVES[objective]

    def result(z):
        split = np.arctan(np.exp(z[0]) * abs(second / first))
        theta = np.array([np.cos(split), np.sin(split)]) * np.exp(-1j * np.angle(paths))
        return evaluate(problem, Design(np.exp(z[None, 1:3] / 2), np.zeros((1, 0)), [], [1, 0], theta))

    best = max(map(rule.merit, filter(None, (refined(result, rule, start) for start in STAR_STARTS))))
    assert rule.merit(joint(problem, objective).evaluation) == pytest.approx(best, rel=1e-4)


STAR_STARTS = [(0, -2, -2), (-1, -0.5, -1.5), (1, -1.5, -0.5)]


@pytest.mark.parametrize("energy_min_dbm", [-3, 5])
def test_a_logistic_harvester_gets_just_the_time_that_it_needs(energy_min_dbm):
    harvester, rows = LogisticHarvester(0.02, 6400, 0.003), [[10, 0], [0.04, 0.04j]]
    keys = {"info_users": 1, "energy_users": 1, "energy_min_dbm": energy_min_dbm, "harvester": harvester}
    problem = downlink(rows, **keys)
    sigmoid = 1 / (1 + np.exp(-6400 * (np.array([0, 0.0032]) - 0.003)))
    energy_time = problem.energy_min_w / (0.02 * (sigmoid[1] - sigmoid[0]) / (1 - sigmoid[0]))
    assert joint(problem).min_rate_bps_hz == pytest.approx((1 - energy_time) * np.log2(101), rel=1e-5)


def refined(result, rule, start):
    """Run SciPy's SLSQP on `result`, a function from numbers to an evaluation. Return where it ends, if feasible."""
    results, unit = {}, abs(rule.merit(result(np.array(start, float))))

    def at(z):
        return results.get(z[:-1].tobytes()) or results.setdefault(z[:-1].tobytes(), result(z[:-1]))

    def margins(z):
        goals = at(z).info_rates_bps_hz if rule.name == "max-min" else np.array([rule.merit(at(z))])
        limits = [amounts for name, amounts in at(z).violations.items() if name != "phases"]
        return np.concatenate([goals / unit - z[-1], -np.concatenate(limits)])

    constraints, options = {"type": "ineq", "fun": margins}, {"maxiter": 120, "ftol": 1e-9}
    z = np.append(start, 1 if rule.more_is_better else -1)
    end = at(minimize(lambda z: -z[-1], z, method="SLSQP", constraints=constraints, options=options).x)
    return end if end.max_violation < 1e-5 else None


SMALL_HARDWARE = {
    "ideal": {},
    "lossy": {"surface": PassiveSurface(0.3)},
    "star": {"surface": StarSurface((2, 3))},
    "active": {"surface": ActiveSurface(irs_power_dbm=25, irs_noise_dbm=-10)},
    "logistic": {"harvester": LogisticHarvester(0.02, 30, 0.05)},
}
CASES = [("ideal", protocol, objective) for protocol in ("nota", "ota") for objective in OBJECTIVES] + [
    (hardware, "nota" if index % 2 else "ota", objective)
    for hardware in list(SMALL_HARDWARE)[1:]
    for index, objective in enumerate(OBJECTIVES)
]


@pytest.mark.parametrize(("hardware", "protocol", "objective"), CASES)
def test_a_general_optimiser_on_the_raw_variables_finds_nothing_better_nearby(hardware, protocol, objective):
    """The beams' special form and the low rank of the energy beams lose nothing."""
    rng, rule = np.random.default_rng(8), OBJECTIVES[objective]
    direct = rayleigh(rng, 5, 4) * [1, 1, 1, 0.2] + np.pad([[3]], ((4, 0), (3, 0)))
    problem = replace(
        draw_problem(Scenario(bs_antennas=3, irs_elements=2, d2d_pairs=1, noise_dbm=5, energy_min_dbm=3)),
        direct=direct,
        irs_to_rx=rayleigh(rng, 5, 2) / 2,
        tx_to_irs=rayleigh(rng, 2, 4),
        user_weights=(1, 2),
        info_rate_min_bps_hz=1.5,
        **SMALL_HARDWARE[hardware],
    )
    found = joint(problem, objective, protocol=protocol)

    def result(z):
        beams = (z[:12] + 1j * z[12:24]).reshape(2, 3, 2) * np.sqrt(found.transmit_power_w)
        turns = (z[28:32] + 1j * z[32:36])[: found.theta.size].reshape(found.theta.shape)
        theta = allowed_theta(problem, found.theta * np.exp(turns))
        times = found.t * np.exp(z[25 : 25 + len(found.t)])
        design = Design(found.w + beams[0], found.v + beams[1], found.p * np.exp(z[24]), times, theta)
        return evaluate(problem, design, protocol)

    best = refined(result, rule, rng.normal(size=36) * 1e-3)
    assert rule.value(best) == pytest.approx(found.objective_value, rel=1e-3)


@pytest.mark.parametrize("objective", ["max-min", "sum-rate"])
@pytest.mark.parametrize("snr_db", [140, 170, 200, 230, 260])
@pytest.mark.parametrize(("antennas", "users"), [(6, 2), (4, 4)])
def test_an_extreme_snr_gives_the_rate_of_zero_forcing(objective, snr_db, antennas, users):
    rows = 10 ** (snr_db / 20) * rayleigh(np.random.default_rng(9), users, antennas)
    costs = np.linalg.inv(rows @ rows.conj().T).diagonal().real
    best = np.log2(1 + 1 / costs.sum()) if objective == "max-min" else np.log2(1 + 1 / (users * costs)).sum()
    assert joint(downlink(rows), objective).objective_value == pytest.approx(best, rel=1e-5)
