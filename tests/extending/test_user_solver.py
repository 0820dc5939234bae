"""A user's function is a solver like any other, and is judged like any other."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from irs_core import Design, Scenario, draw_problem, solve

EXAMPLES = Path(__file__).parents[2] / "examples"
LONE_USER = draw_problem(Scenario(info_users=1, energy_users=0, d2d_pairs=0, irs_elements=4), seed=1)


@pytest.fixture
def solve_by(monkeypatch):
    def solve_by(function, **settings):
        monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(function=function))
        return solve(LONE_USER, solver="mine:function", **settings)

    return solve_by


def matched(problem, theta=None, power=1.0):
    theta = np.ones(problem.irs_elements) if theta is None else theta
    row = problem.channel(theta)[0]
    beam = row.conj() / np.linalg.norm(row) * np.sqrt(power * problem.bs_power_w)
    return {"w": beam[:, None], "v": np.zeros((len(row), 0)), "p": np.zeros(0), "t": np.array([1.0, 0]), "theta": theta}


@pytest.mark.parametrize(
    "form",
    [
        lambda fields: Design(**fields),
        lambda fields: fields,
        lambda fields: SimpleNamespace(**{name: value.tolist() for name, value in fields.items()}),
        lambda fields: {"w": fields["w"].ravel(), "t": (1, 0), "theta": fields["theta"][:, None]},
    ],
    ids=["design", "dictionary", "lists", "vectors"],
)
def test_anything_like_a_design_is_accepted(solve_by, form):
    snr = LONE_USER.bs_power_w * np.linalg.norm(LONE_USER.channel(np.ones(4))) ** 2 / LONE_USER.noise_w
    assert solve_by(lambda problem: form(matched(problem))).min_rate_bps_hz == pytest.approx(np.log2(1 + snr))


def test_a_solution_of_another_solver_is_accepted(solve_by):
    inner, outer = solve(LONE_USER, solver="joint"), solve_by(lambda problem: solve(problem, solver="joint"))
    assert (outer.min_rate_bps_hz, outer.trace_bps_hz) == (inner.min_rate_bps_hz, inner.trace_bps_hz)


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"power": 1.001}, "BS power"),
        ({"power": np.nan}, "(BS power) with numbers that are not finite"),
        ({"theta": np.full(4, 1.1)}, "phases"),
    ],
)
def test_a_design_that_breaks_a_constraint_is_never_ok(solve_by, change, broken):
    solution = solve_by(lambda problem: matched(problem, **change) | {"min_rate_bps_hz": 99})
    assert (solution.status, solution.min_rate_bps_hz) == ("no_feasible_point", None)
    assert broken in solution.message


def test_phases_that_the_hardware_lacks_are_rounded_and_the_rest_solved_again(solve_by):
    solution = solve_by(lambda problem: matched(problem, np.full(problem.irs_elements, np.exp(3j))), phase_bits=1)
    assert solution.theta == pytest.approx([-1] * 4)
    assert solution.w == pytest.approx(matched(LONE_USER, -np.ones(4))["w"])


def test_none_means_that_nothing_was_found(solve_by):
    assert solve_by(lambda problem: None).status == "no_feasible_point"


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda problem: 3.0, "return irs_core.Design"),
        (lambda problem: matched(problem) | {"w": matched(problem)["w"].T}, r"needs \(6, 1\)"),
        (lambda problem: matched(problem) | {"t": [1, 1j]}, "must be real"),
        (lambda problem: problem.direct.fill(1), "read-only"),
        (lambda problem, power: None, r"must take one argument.*Give power a value under \[options\]"),
    ],
)
def test_misuse_is_explained(solve_by, function, expected):
    with pytest.raises((TypeError, ValueError), match=expected):
        solve_by(function)


def test_extras_are_given_by_name_and_follow_from_the_trial(solve_by):
    calls = []

    def function(problem, method, theta, protocol, *, rng, phase_bits, own=5, **rest):
        calls.append((protocol, phase_bits, method.max_rounds, own, rest, rng.spawn(1)[0].random(), theta))

    for trial in (0, 0, 1):
        solve_by(function, protocol="ota", phase_bits=2, max_rounds=7, trial=trial)
    assert calls[0][:5] == ("ota", 2, 7, 5, {})
    assert calls[0][5] == calls[1][5] != calls[2][5]
    assert np.array_equal(calls[2][6], solve_by(matched, phases="random", phase_bits=2, trial=1).theta)


def test_fixed_phases_arrive_as_a_problem_without_elements(solve_by):
    sizes = []
    fixed = solve_by(lambda problem: sizes.append(problem.irs_elements) or matched(problem), phases="random")
    assert sizes == [0]
    assert fixed.min_rate_bps_hz == pytest.approx(solve_by(matched).min_rate_bps_hz)


@pytest.mark.parametrize("protocol", ["nota", "ota"])
def test_the_zero_forcing_example_usually_finds_a_design(monkeypatch, protocol):
    monkeypatch.chdir(EXAMPLES)
    problems = [draw_problem(Scenario(), 5, trial) for trial in range(40)]
    solutions = [solve(problem, protocol, solver="zero_forcing:solve") for problem in problems]
    assert sum(solution.status == "ok" for solution in solutions) >= 30
    assert not any("breaks" in solution.message for solution in solutions)
