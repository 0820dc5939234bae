"""Each objective against a closed form, or against a computation that shares nothing with the solver."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar

from irs_core import Design, evaluate, solve
from irs_core.model.hardware import LogisticHarvester
from irs_core.model.objectives import OBJECTIVES
from support.unit_problems import unit_problem

TIGHT = {"tolerance": 1e-7, "max_rounds": 500}
both_starts = pytest.mark.parametrize("start", ["best", "random"])
both_protocols = pytest.mark.parametrize("protocol", ["nota", "ota"])
every_objective = pytest.mark.parametrize("objective", OBJECTIVES)

# Of three orthogonal users. The budget and the noise are 1 W.
GAINS, WEIGHTS = np.array([30, 8, 0.2]), np.array([1, 2, 0.5])


def orthogonal_users(**keys):
    problem = unit_problem(0, antennas=3, info=3, snr_db=0)
    return replace(problem, direct=np.diag(np.sqrt(GAINS)), user_weights=tuple(WEIGHTS), **keys)


def water_filling_bps_hz(total_w, floor_bps_hz=0.0):
    def powers(level):
        return np.maximum(WEIGHTS * level - 1 / GAINS, (2**floor_bps_hz - 1) / GAINS)

    return np.log2(1 + GAINS * powers(brentq(lambda level: powers(level).sum() - total_w, 0, 1e3)))


@both_starts
@pytest.mark.parametrize("floor", [0, 0.1])
def test_the_sum_rate_of_orthogonal_users_is_water_filling(start, floor):
    solution = solve(orthogonal_users(info_rate_min_bps_hz=floor), objective="sum-rate", start=start, **TIGHT)
    expected = water_filling_bps_hz(1, floor)
    assert expected[2] == pytest.approx(floor)  # the weak user gets only what it must
    assert solution.evaluation.info_rates_bps_hz == pytest.approx(expected, abs=3e-3)
    assert solution.sum_rate_bps_hz == pytest.approx(WEIGHTS @ expected, rel=1e-5)
    assert solution.converged


@both_starts
@pytest.mark.parametrize("static_w", [0.01, 100], ids=["below the budget", "at the budget"])
def test_the_energy_efficiency_of_orthogonal_users_is_water_filling_at_the_best_power(start, static_w):
    problem = orthogonal_users(amplifier_efficiency=0.4, static_power_dbm=30 + 10 * np.log10(static_w))
    best = minimize_scalar(
        lambda watts: -WEIGHTS @ water_filling_bps_hz(watts) / (watts / 0.4 + static_w),
        bounds=(1e-6, 1),
        options={"xatol": 1e-9},
    )
    solution = solve(problem, objective="energy-efficiency", start=start, **TIGHT)
    assert solution.energy_efficiency_bps_hz_w == pytest.approx(-best.fun, rel=1e-5)
    assert solution.transmit_power_w == pytest.approx(best.x, rel=1e-2)


def least_power_by_duality_w(rows, sinr):
    """The virtual uplink needs the same total power. Raising each power to what its MMSE filter needs converges."""
    powers = np.zeros(len(rows))
    for _ in range(2000):
        covariance = np.eye(rows.shape[1]) + (rows.conj().T * powers) @ rows
        powers = sinr / (1 + sinr) / (rows * np.linalg.solve(covariance, rows.conj().T).T).sum(1).real
    return powers.sum()


@both_starts
@pytest.mark.parametrize("snr_db", [20, 110], ids=["near the cap", "90 dB lower"])
@pytest.mark.parametrize(("antennas", "users", "floor"), [(4, 3, 2.0), (2, 3, 0.7), (1, 1, 3.0)])
def test_the_least_power_at_fixed_phases_is_the_virtual_uplinks(start, snr_db, antennas, users, floor):
    problem = replace(
        unit_problem(4, antennas=antennas, elements=3, info=users, snr_db=snr_db), info_rate_min_bps_hz=floor
    )
    solution = solve(problem, phases="random", objective="min-power", start=start, **TIGHT)
    expected_w = least_power_by_duality_w(problem.channel(solution.theta) / np.sqrt(problem.noise_w), 2**floor - 1)
    assert solution.transmit_power_w / expected_w == pytest.approx(1, rel=2e-4)


@both_starts
def test_the_least_power_for_one_user_adds_every_path_in_phase(start):
    problem = replace(unit_problem(3, antennas=1, elements=6, info=1), info_rate_min_bps_hz=2)
    amplitude = abs(problem.direct[0, 0]) + abs(problem.irs_to_rx[0] * problem.tx_to_irs[:, 0]).sum()
    solution = solve(problem, objective="min-power", start=start, **TIGHT)
    assert solution.transmit_power_w == pytest.approx(3 * problem.noise_w / amplitude**2, rel=1e-3)


def slsqp_value(problem, protocol, objective, start):
    """Return the best value that SLSQP reaches over all variables from the design `start`, judged by the evaluator."""
    sizes = np.cumsum([2 * start.w.size, 2 * start.v.size, start.p.size, start.t.size])
    record = OBJECTIVES[objective]

    def judged(x):
        w, v, amplitudes, t, angles = np.split(x.copy(), sizes)
        beams = w.view(complex).reshape(start.w.shape), v.view(complex).reshape(start.v.shape)
        return evaluate(problem, Design(*beams, amplitudes**2, t, np.exp(1j * angles)), protocol)

    def slacks(x):
        """The last variable is the objective, over its first value, so that the least rate is smooth too."""
        result = judged(x[:-1])
        reached = result.info_rates_bps_hz if objective == "max-min" else np.array([record.merit(result)])
        broken = [amounts for name, amounts in result.violations.items() if name != "phases"]
        return np.concatenate([reached / scale - x[-1], -np.concatenate(broken)])

    beams = (np.ascontiguousarray(each).view(float) for each in (start.w, start.v))
    x = np.concatenate([*beams, np.sqrt(start.p), start.t, np.angle(start.theta)], axis=None)
    scale = record.value(judged(x))
    x = np.append(x, record.merit(judged(x)) / scale)
    constraints, options = {"type": "ineq", "fun": slacks}, {"maxiter": 100, "ftol": 1e-7}
    found = minimize(lambda x: -x[-1], x, jac=lambda x: -np.eye(len(x))[-1], constraints=constraints, options=options)
    assert judged(found.x[:-1]).max_violation < 1e-4
    return record.value(judged(found.x[:-1]))


def small_network(**keys):
    problem = unit_problem(2, antennas=3, elements=2, info=2, energy=1, pairs=1, snr_db=15, d2d_rate=1)
    return replace(problem, user_weights=(1, 2), info_rate_min_bps_hz=1.5, energy_min_dbm=15, **keys)


@both_protocols
@every_objective
@pytest.mark.parametrize(("moves_phases", "gap"), [(False, 0.002), (True, 0.03)], ids=["fixed", "optimized"])
def test_slsqp_agrees_on_a_network_with_an_energy_user_and_a_pair(protocol, objective, moves_phases, gap):
    """SLSQP starts from the paper's random start after one round, far from the answer.

    It moves the phases and the beams at once, and so can pass a point at which neither sub-problem gains.
    """
    problem = small_network() if moves_phases else small_network().with_fixed_phases(np.ones(2))
    rough = solve(problem, protocol, objective=objective, start="random", max_rounds=1)
    expected = slsqp_value(problem, protocol, objective, rough.design)
    solution = solve(problem, protocol, objective=objective, tolerance=1e-5)
    assert solution.objective_value == pytest.approx(expected, rel=gap)
    assert solution.objective_trace[-1] == pytest.approx(solution.objective_value, rel=1e-9)
    assert len(solution.objective_trace) == len(solution.trace_bps_hz) == solution.iterations + 1


@both_protocols
@pytest.mark.parametrize("objective", ["max-min", "min-power"])
def test_slsqp_cannot_improve_a_design_for_a_logistic_harvester(protocol, objective):
    problem = small_network(harvester=LogisticHarvester(0.2, 8, 0.5))
    solution = solve(problem, protocol, "random", objective=objective, tolerance=1e-5)
    fixed, design = problem.with_fixed_phases(solution.theta), replace(solution.design, theta=np.zeros(0))
    assert solution.objective_value == pytest.approx(slsqp_value(fixed, protocol, objective, design), rel=2e-3)


def test_a_floor_above_the_max_min_rate_is_not_met_and_one_below_changes_nothing():
    problem = unit_problem(4, antennas=2, info=3, snr_db=10)
    rate = solve(problem, **TIGHT).min_rate_bps_hz
    assert solve(replace(problem, info_rate_min_bps_hz=1.01 * rate)).design is None
    for objective in OBJECTIVES:
        solution = solve(replace(problem, info_rate_min_bps_hz=0.98 * rate), objective=objective)
        assert 0.98 * rate <= solution.min_rate_bps_hz <= 1.0001 * rate


@both_starts
def test_a_user_who_is_worth_nothing_gets_no_beam(start):
    problem = replace(unit_problem(5, info=3, energy=1, pairs=1), user_weights=(1, 0, 1))
    solution = solve(problem, objective="sum-rate", start=start)
    assert solution.converged
    assert solution.w.any(0).tolist() == [True, False, True]


@every_objective
def test_one_bit_phases_come_close_to_the_best_of_all_patterns(objective):
    problem = replace(unit_problem(6, antennas=2, elements=4, snr_db=10), info_rate_min_bps_hz=0.5)
    patterns = (problem.with_fixed_phases(np.array(signs)) for signs in product([1, -1], repeat=4))
    values = [solve(each, objective=objective).objective_value for each in patterns]
    solution = solve(problem, objective=objective, phase_bits=1)
    assert solution.objective_value == pytest.approx((min if objective == "min-power" else max)(values), rel=0.01)
