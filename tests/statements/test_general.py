"""`general` against closed forms, on statements as researchers write them. Each new form compiles for seconds."""

import itertools
import math
import subprocess
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import eigh, null_space

from irs_core import log_det_rate, sinrs, solve, steering_vector
from irs_core.solvers.general.algebra import log_abs_det
from irs_core.statements import compiling
from irs_core.statements.judge import judge
from irs_core.statements.statement import Statement
from irs_core.statements.tracing import trace
from support.unit_problems import unit_problem

NET = unit_problem(3, info=3, snr_db=20)
H = NET.direct / math.sqrt(NET.noise_w)


def snrs(model):
    return abs(model.channel @ model.beams("w", 1))[:, 0] ** 2 / model.noise_w


def equal_gain(model):
    w = model.beams("w", 1)
    model.at_least("not below", abs(w) ** 2, 0.1)
    model.at_most("not above", abs(w) ** 2, 0.1)
    model.maximize(1e-12 * abs(model.channel[0] @ w[:, 0]) ** 2)


def two_nulls(model):
    received = snrs(model)
    model.at_most("nulls", received[1:], 0)
    model.maximize(jnp.log2(1 + received[0]))


def secrecy(model):
    received = snrs(model)
    model.maximize(jnp.maximum(jnp.log2(1 + received[0]) - jnp.log2(1 + 1e3 * received[1:].sum()), 0))


def least_dbm(model):
    """The constraint has no ratio in it, and the answer lies far below the budget."""
    w = model.beams("w", 3, power_w=1e5)
    received_w = abs(model.channel @ w) ** 2
    own_w = jnp.diag(received_w)
    model.at_least("SINR", -model.noise_w + own_w / 3 + (own_w - received_w.sum(1)), 0)
    model.minimize(10 * jnp.log10((abs(w) ** 2).sum()) + 30)


def least_dbm_by_duality():
    powers = np.ones(3)
    for _ in range(500):
        gains = np.diag(H @ np.linalg.solve(np.eye(4) + H.conj().T * powers @ H, H.conj().T)).real
        powers = 1 / ((1 + 1 / 3) * gains)
    return 10 * np.log10(powers.sum()) + 30


def nearest_sum(model):
    x = model.real("x", 5, -10, 10)
    model.at_most("sum", x.sum() - 7, 0)
    model.minimize((np.arange(1, 6) * abs(x - np.arange(5))).sum())


def picowatts(model):
    """The variable has no range that would show its size."""
    least_w = model.real("least_w")
    model.at_least("received", 1e-12 * snrs(model)[0], least_w)
    model.maximize(least_w)


PENCIL = np.eye(4) + np.outer(H[0].conj(), H[0]), np.eye(4) + 1e3 * H[1:].conj().T @ H[1:]
KNOWN = {
    equal_gain: 1e-13 * abs(NET.direct[0]).sum() ** 2,
    two_nulls: np.log2(1 + np.linalg.norm(H[0] @ null_space(H[1:])) ** 2),
    secrecy: np.log2(eigh(*PENCIL)[0][-1]),
    least_dbm: least_dbm_by_duality(),
    nearest_sum: 3.0,
    picowatts: 1e-12 * np.linalg.norm(H[0]) ** 2,
}


@pytest.mark.parametrize("statement", KNOWN, ids=lambda function: function.__name__)
def test_it_finds_the_known_optimum(statement):
    solution = solve(NET, objective=statement)
    assert solution.objective_value == pytest.approx(KNOWN[statement], rel=5e-4, abs=0)
    assert solution.objective_trace[-1] == solution.objective_value
    assert not jax.config.jax_enable_x64


POWERS_DBM = {
    "beams": lambda model: 10 * jnp.log10((abs(model.beams("w", 1)) ** 2).sum()) + 30,
    "real": lambda model: model.real("p", (), -20, 30),
}


@pytest.mark.parametrize("power_dbm", POWERS_DBM.values(), ids=POWERS_DBM)
def test_a_variable_is_not_caught_at_the_end_of_its_range(power_dbm):
    def frugal(model, best_dbm):
        sent_dbm = power_dbm(model)
        model.at_least("rate", jnp.log2(1 + 1e4 * 10 ** (sent_dbm / 10)), np.log2(1 + 1e4 * 10 ** (best_dbm / 10)))
        model.minimize(sent_dbm)

    for best_dbm in (28, 29.9):
        solution = solve(NET, objective=frugal, options={"best_dbm": best_dbm})
        assert solution.objective_value == pytest.approx(best_dbm, abs=1e-3)


def one_link(model):
    model.maximize(jnp.log2(1 + snrs(model)[0]))


def test_a_beam_keeps_no_needless_null():
    for seed in range(12):
        problem = unit_problem(seed, info=3, snr_db=70)
        best = np.log2(1 + np.linalg.norm(problem.direct[0]) ** 2 / problem.noise_w)
        assert solve(problem, objective=one_link).objective_value == pytest.approx(best, abs=1e-3)


def test_a_thousand_elements_add_up_in_phase_at_60_db():
    problem = unit_problem(0, antennas=1, elements=1000, info=1, snr_db=2)
    amplitude = abs(problem.direct[0, 0]) + abs(problem.irs_to_rx[0] * problem.tx_to_irs[:, 0]).sum()
    best = np.log2(1 + amplitude**2 / problem.noise_w)
    assert solve(problem, objective=one_link).objective_value == pytest.approx(best, rel=1e-5)


def test_discrete_phases_are_the_best_of_all_and_more_starts_can_be_asked_for():
    problem = unit_problem(1, antennas=2, elements=5, info=1, snr_db=0)
    gains = [
        np.linalg.norm(problem.channel(np.array(each))) ** 2 for each in itertools.product([1, 1j, -1, -1j], repeat=5)
    ]
    assert solve(problem, objective=one_link, phase_bits=2).objective_value == pytest.approx(np.log2(1 + max(gains)))
    few, many = (solve(problem, objective=one_link, min_starts=count).iterations for count in (1, 100))
    assert many > 5 * few


LOSS = {"wall": 1.0}


def full_of_numbers(model, gain=1.0, row=0):
    @jax.jit
    def scaled(x):
        return gain * x

    net = model.problem
    strength = float(np.linalg.norm(net.direct[row])) * LOSS["wall"] * float(jnp.sqrt(net.bs_power_w))
    model.maximize(scaled(strength * snrs(model)[row]))


def test_no_number_goes_stale_and_none_compiles_again(monkeypatch):
    def expected(problem, gain=1.0, row=0):
        return (
            gain * LOSS["wall"] * np.linalg.norm(problem.direct[row]) ** 3 * problem.bs_power_w**1.5 / problem.noise_w
        )

    assert solve(NET, objective=full_of_numbers).objective_value == pytest.approx(expected(NET))
    with monkeypatch.context() as patch:
        patch.setattr(compiling, "_path_of", lambda key: pytest.fail("it looked for other code"))
        patch.setitem(LOSS, "wall", 0.3)
        other = replace(unit_problem(4, info=3), bs_power_dbm=17)
        for gain in (2, 0.5):
            solution = solve(other, objective=full_of_numbers, options={"gain": gain})
            assert solution.objective_value == pytest.approx(expected(other, gain))
    values = {"theta": [], "w": NET.direct[2].conj() / np.linalg.norm(NET.direct[2])}
    verdict = judge(trace(Statement.load(full_of_numbers, {"row": 2}), NET), values, "optimized")
    assert verdict.objective_value == pytest.approx(expected(NET, row=2))


def test_a_number_inside_a_loop_of_jax_does_not_go_stale():
    def looped(model, factor):
        model.maximize(jax.lax.fori_loop(0, 2, lambda _, x: factor * x, model.real("x", (), 0, 1)))

    for factor in (2.0, 3.0):
        traced = trace(Statement.load(looped, {"factor": factor}), NET)
        assert judge(traced, {"theta": [], "x": 1}, None).objective_value == factor**2


def test_a_numpy_array_counts_as_it_was_when_it_was_used():
    def reusing(model):
        x, weights, others, total = model.real("x", 3, 0, 9), np.zeros(3), np.ones(3, bool), 0
        for k in range(3):
            weights[k], others[k] = k + 1, False
            total += weights @ x + 100 * jnp.where(others, x, 0).sum()
            model.at_least(f"floor {k}", x, weights)
            model.report(**{f"weights_{k}": weights})
            weights[k], others[k] = 0, True
        model.maximize(total)

    verdict = judge(trace(Statement.load(reusing), NET), {"theta": [], "x": [1, 1, 4]}, None)
    assert (verdict.objective_value, verdict.broken(), list(verdict.reports["weights_1"])) == (
        1215,
        ["floor 1"],
        [0, 2, 0],
    )


def test_a_large_entry_does_not_excuse_the_violation_of_a_small_one():
    def near_and_far(model):
        p = model.real("p", 2, 0, 1)
        model.at_least("SINR", p * np.array([1, 1e-9]), 1e-9 * p[::-1] / 2 + 1e-20)
        model.minimize(p.sum())

    traced = trace(Statement.load(near_and_far), NET)
    for near_w, broken in [(5.1e-10, []), (1e-10, ["SINR"]), (0, ["SINR"])]:
        assert judge(traced, {"theta": [], "p": [near_w, 1]}, None).broken() == broken


def test_the_judge_names_what_is_broken():
    traced, null = trace(Statement.load(two_nulls), NET), null_space(H[1:])[:, 0]
    for w, broken in [(null, []), (null + 1e-4, ["nulls"]), (1.01 * null, ["range of w"])]:
        assert judge(traced, {"theta": [], "w": 0.999 * w}, "optimized").broken() == broken


def test_a_constraint_out_of_reach_is_not_called_infeasible():
    solution = solve(replace(NET, bs_power_dbm=20), objective=equal_gain)
    assert (solution.status, solution.values, solution.objective_value) == ("no_feasible_point", None, None)
    assert "not below" in solution.message


def test_another_process_loads_the_compiled_code_and_other_solves_need_no_jax():
    script = """
import sys, irs_core
problem = irs_core.draw_problem(irs_core.Scenario(energy_users=0, d2d_pairs=0, irs_elements=0), 0, 0)
irs_core.solve(problem, solver="mrt")
assert "jax" not in sys.modules
import numpy as np
from irs_core.statements import compiling
compiling._compile = None
print(compiling.compiled("a test", None, [np.eye(2)])(np.diag([4.0, 9.0]))[1, 1])
"""
    compiling.compiled("a test", jnp.linalg.cholesky, [np.eye(2)])
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "3.0\n"


def test_the_helpers_follow_their_formulas():
    np.testing.assert_allclose(sinrs(np.array([[4.0, 1, 2], [3, 8, 0]]), np.array([1.0, 1])), [1, 2])
    np.testing.assert_allclose(steering_vector(3, np.pi / 6), [1, 1j, -1], atol=1e-12)
    assert steering_vector(3, np.zeros(5)).shape == (5, 3)
    w, v, noise_w = H.T[:, :2], np.ones((4, 1)), np.array([1.0, 2, 3])
    others = H @ v @ (H @ v).conj().T + np.diag(noise_w)
    rate = np.log2(np.linalg.det(np.eye(3) + H @ w @ (H @ w).conj().T @ np.linalg.inv(others)).real)
    assert log_det_rate(H, w, noise_w, v) == pytest.approx(rate)


def test_the_solvers_own_determinant_has_the_value_and_slope_of_lapacks():
    matrix = H[:, :3] * (1 - np.eye(3))  # it needs pivots
    with jax.enable_x64():
        value, slope = jax.jit(jax.value_and_grad(log_abs_det))(matrix)
    assert float(value) == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(slope, np.linalg.inv(matrix).T)
