import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from irs_core import Scenario, draw_problem, evaluate, solve
from irs_core.solvers.joint import compiling
from irs_core.solvers.joint.climber import Climber
from irs_core.solvers.joint.constraints import compute_values
from irs_core.solvers.joint.gradients import compute_jacobian
from irs_core.solvers.joint.starts import carry_over
from irs_core.solvers.kernel_cache import cache_folder, is_compiled

SHAPES = [
    {},
    {"bs_antennas": 3, "info_users": 4, "energy_users": 3, "d2d_pairs": 2},
    {"bs_antennas": 1, "info_users": 1, "irs_elements": 0},
    {"energy_users": 0},
    {"d2d_pairs": 0},
    {"d2d_rate_min_bps_hz": 0},
]
both_protocols = pytest.mark.parametrize("protocol", ["nota", "ota"])


def values_at(net, x):
    values = np.zeros(net.size.constraints)
    compute_values(net, x, values)
    return values


@both_protocols
@pytest.mark.parametrize("keys", SHAPES)
def test_gradients_match_finite_differences(protocol, keys):
    # The surface is brought near, so that the pairs' reflected paths matter too.
    scenario = Scenario(**keys, reference_loss_db=-30, bs_irs_path_loss=True, bs_gain_dbi=55, noise_dbm=0)
    net = Climber(draw_problem(scenario), protocol).net
    x = np.random.default_rng(1).normal(size=net.size.variables)
    expected = (
        np.array([values_at(net, x + step) - values_at(net, x - step) for step in 1e-6 * np.eye(len(x))]).T / 2e-6
    )
    values_at(net, x)
    jacobian, stiffness = np.zeros((2, *expected.shape))
    compute_jacobian(net, jacobian, stiffness)
    assert jacobian == pytest.approx(expected, abs=2e-8)


@both_protocols
@pytest.mark.parametrize("keys", SHAPES)
def test_the_compiled_functions_agree_with_the_evaluator(protocol, keys):
    problem = draw_problem(Scenario(**keys))
    climber = Climber(problem, protocol)
    x = np.random.default_rng(2).normal(size=climber.net.size.variables)
    result = evaluate(problem, climber.design(x), protocol)
    ratios = [result.info_rates_bps_hz * np.log(2), result.harvested_w / problem.energy_min_w]
    if problem.d2d_rate_min_bps_hz:
        ratios.append(result.d2d_rates_bps_hz / problem.d2d_rate_min_bps_hz)
    assert values_at(climber.net, x)[: climber.net.size.receivers] == pytest.approx(np.log(np.concatenate(ratios)))


def test_a_point_keeps_its_values_when_its_phases_are_freed():
    problem, rng = draw_problem(Scenario(energy_users=3)), np.random.default_rng(3)
    angles = rng.normal(size=10)
    whole, fixed = (Climber(each, "nota").net for each in (problem, problem.with_fixed_phases(np.exp(1j * angles))))
    x = rng.normal(size=fixed.size.variables)
    assert values_at(whole, carry_over(x, fixed, whole, angles)) == pytest.approx(values_at(fixed, x))


@both_protocols
def test_a_general_optimiser_on_the_raw_variables_finds_nothing_better_nearby(protocol):
    """The beams' special form and the low rank of the energy beams lose nothing."""
    problem = draw_problem(Scenario(bs_antennas=3, irs_elements=4, d2d_pairs=1, noise_dbm=-65, energy_min_dbm=-72), 2)
    found = solve(problem, protocol, solver="joint")

    def result(z):
        changes = (z[:12] + 1j * z[12:24]).reshape(2, 3, 2) * np.sqrt(problem.bs_power_w)
        design = type(found.design)(
            found.w + changes[0],
            found.v + changes[1],
            found.p * np.exp(z[24]),
            found.t * np.exp(z[29 : 29 + len(found.t)]),
            found.theta * np.exp(1j * z[25:29]),
        )
        return evaluate(problem, design, protocol)

    def margins(z):
        at = result(z)
        limits = [amounts for name, amounts in at.violations.items() if name != "phases"]
        return np.concatenate([at.info_rates_bps_hz - z[-1], -np.concatenate(limits)])

    start = np.append(np.random.default_rng(0).normal(size=32) * 1e-4, found.min_rate_bps_hz)
    constraints, options = {"type": "ineq", "fun": margins}, {"maxiter": 400, "ftol": 1e-10}
    best = minimize(lambda z: -z[-1], start, method="SLSQP", constraints=constraints, options=options)
    assert result(best.x).max_violation < 1e-5
    assert result(best.x).min_rate_bps_hz == pytest.approx(found.min_rate_bps_hz, rel=1e-3)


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


def test_a_second_process_loads_the_cache_without_compiling():
    program = (
        "from irs_core.solvers.joint.compiled import ascend as k; print(len(k.stats.cache_hits), len(k.signatures))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (done.stdout.split(), done.stderr) == (["1", "1"], "")
    assert is_compiled()


def test_the_cache_lies_outside_the_install_and_falls_back_when_unwritable(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("IRSEXP_CACHE_DIR", os.fspath(tmp_path / "file" / "below"))
    monkeypatch.setenv("XDG_CACHE_HOME", os.fspath(tmp_path / "cache"))
    assert cache_folder().parent == tmp_path / "cache" / "irsexp"
    assert not is_compiled()
    assert not list(Path(compiling.__file__).parent.rglob("*.nb[ic]"))


def test_no_power_is_wasted_on_nulls_far_below_the_interference():
    """Here the pair must be loud to feed the energy users, and drowns the information users by 60 dB."""
    keys = {"irs_elements": 4, "energy_users": 4, "d2d_pairs": 1, "noise_dbm": -125, "energy_min_dbm": -68}
    problem = draw_problem(Scenario(**keys, d2d_rate_min_bps_hz=1.5, bs_irs_path_loss=True), 5, 130)
    assert solve(problem, solver="joint").min_rate_bps_hz >= solve(problem, solver="alternating").min_rate_bps_hz


def test_with_fixed_phases_a_pair_whose_null_is_costly_moves_to_the_energy_slot():
    problem, keys = draw_problem(Scenario(), 2021, 3), {"phases": "random", "seed": 2021, "trial": 3}
    assert solve(problem, solver="joint", **keys).min_rate_bps_hz >= solve(problem, **keys).min_rate_bps_hz
