"""What `solve` does around a solver: refusals, idle keys, discrete phases and a solver's own account."""

from dataclasses import replace

import numpy as np
import pytest

from irs_core import ActiveSurface, Design, Scenario, StarSurface, draw_problem, solve
from irs_core.solvers.discrete import best_of
from irs_core.solvers.registry import AnyMethod, refusal
from irs_core.solvers.solution import Search
from irs_core.solving import solve_with
from irs_core.streams import Streams
from irsexp_base.settings import Declaration
from support.unit_problems import unit_problem

ALONE = {"energy_users": 0, "d2d_pairs": 0}


@pytest.mark.parametrize(
    ("keys", "method", "words"),
    [
        ({}, {"solver": "zf"}, ["energy users", "D2D pairs", 'use solver = "alternating", "joint" or "general"']),
        (ALONE, {"solver": "wmmse"}, ['solver = "wmmse" cannot handle objective = "max-min"', '"bd" or "sdr"']),
        ({**ALONE, "info_rate_min_bps_hz": 1}, {"solver": "wmmse", "objective": "sum-rate"}, ["a rate floor"]),
        ({**ALONE, "info_rate_min_bps_hz": 1}, {"solver": "sdr", "objective": "sum-rate"}, ["a rate floor"]),
        ({**ALONE, "info_users": 7}, {"solver": "zf"}, ["more information users (7) than bs_antennas (6)", '"rzf"']),
        ({**ALONE, "irs_elements": 257}, {"solver": "sdr"}, ["more than 256 elements"]),
        ({**ALONE, "surface": "star"}, {"solver": "mrt"}, ["a STAR surface"]),
        ({**ALONE, "surface": "active"}, {"solver": "mrt"}, ["an active surface"]),
        ({**ALONE, "amplitude_min": 0.5}, {"solver": "mrt"}, ["a phase-dependent amplitude"]),
        ({**ALONE, "surface": "beyond-diagonal"}, {"solver": "joint"}, ["a beyond-diagonal surface"]),
        ({**ALONE, "surface": "star", "star_mode": "switching"}, {"solver": "joint"}, ["star_mode"]),
        ({"surface": "beyond-diagonal"}, {"phases": "random", "phase_bits": 2}, ["phase_bits must be 0"]),
        ({"surface": "star", "star_mode": "coupled"}, {"solver": "mine:solve", "phase_bits": 1}, ["at least 2"]),
        ({"harvester": "logistic"}, {"solver": "mrt"}, ["a logistic harvester"]),
        ({}, {"solver": "mine:solve", "objective": "min-power"}, ["set info_rate_min_bps_hz above 0"]),
        ({"irs_elements": 2000, "info_users": 50}, {}, ["a network this large", '"joint"']),
    ],
)
def test_a_grid_and_a_problem_are_refused_in_the_same_words(keys, method, words):
    scenario = Scenario(**keys)
    reason = refusal(scenario, AnyMethod(**method))
    assert [word for word in words if word not in reason] == []
    with pytest.raises(ValueError) as raised:
        solve(draw_problem(scenario), **method)
    assert str(raised.value) == reason


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({"surface": "star", "harvester": "logistic"}, {"solver": "mine:solve", "objective": "energy-efficiency"}),
        ({**ALONE, "harvester": "logistic"}, {"solver": "zf"}),
        ({**ALONE, "surface": "active", "irs_elements": 0}, {"solver": "zf"}),
        ({**ALONE, "irs_elements": 257}, {"solver": "sdr", "phases": "random"}),
    ],
)
def test_what_never_reaches_the_solver_is_not_refused(keys, method):
    assert refusal(Scenario(**keys), AnyMethod(**method)) is None


def test_a_star_surface_without_elements_is_no_surface():
    problem = unit_problem(0)
    solution = solve(replace(problem, surface=StarSurface((2,))), solver="zf")
    assert solution.min_rate_bps_hz == solve(problem, solver="zf").min_rate_bps_hz


@pytest.mark.parametrize(
    ("key", "changes", "remedies"),
    [
        ("max_rounds", {"solver": "joint"}, ['solver = "alternating"']),
        ("max_rounds", {}, []),
        ("max_rounds", {"solver": "mine:solve"}, []),
        ("sdr_samples", {"phases": "random"}, ['solver = "sdr"', 'phases = "optimized"']),
        ("phase_bits", {"phases": "equal"}, ['phases other than "equal"']),
        ("amplitude_aware", {}, ["amplitude_min below 1"]),
        ("amplitude_min", {"surface": "star"}, ['surface = "passive"']),
        ("irs_power_dbm", {}, ['surface = "active"']),
        ("harvest_midpoint_w", {"harvester": "logistic", "energy_users": 0}, ["energy_users above 0"]),
    ],
)
def test_an_idle_key_names_what_would_switch_it_on(key, changes, remedies):
    point = {**Scenario().model_dump(), **AnyMethod().model_dump(), **changes}
    field = {**Scenario.model_fields, **AnyMethod.model_fields}[key]
    declaration = next(each for each in field.metadata if isinstance(each, Declaration))
    assert [need.remedy for need in declaration.needs if not need.is_met(point)] == remedies


@pytest.mark.parametrize(("objective", "amplitude"), [("max-min", 1), ("min-power", 0.5)])
def test_the_best_discrete_candidate_is_the_best_for_the_objective(objective, amplitude):
    problem = replace(unit_problem(0, antennas=1, info=1), direct=[[1]], info_rate_min_bps_hz=5)
    designs = [None, *(Design([each], [], [], [1, 0], []) for each in (0.01, 0.5, 1, 2))]
    best = best_of(problem, AnyMethod(objective=objective), Search(None), [Search(each) for each in designs])
    assert best.design.w == [amplitude]


def test_rounded_phases_keep_an_active_surface_within_its_power():
    """This solver knows the limit only while it chooses θ, so its second answer overloads the surface."""
    problem = replace(unit_problem(0, antennas=1, info=1, elements=1), tx_to_irs=[[1]], surface=ActiveSurface(30, -60))

    def solver(problem, method, streams):
        amplitude, theta = (0.1, [9 * np.exp(0.3j)]) if problem.irs_elements else (1, [])
        return Search(Design([amplitude], [], [], [1, 0], np.array(theta)))

    solution = solve_with(problem, AnyMethod(solver="mine:solve", phase_bits=1), Streams(0, 0), solver)
    assert solution.theta == pytest.approx([9])


def test_a_users_solver_gives_an_account_of_its_search(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "accountable.py").write_text(
        "from irs_core import Design\n"
        "def solve(problem, theta, objective):\n"
        "    return Design([1], [], [], [1, 0], theta, iterations=3, converged=False, message='tired',\n"
        "                  trace_bps_hz=[1, 2], extras={'rank': 2, 'goal': objective})\n"
    )
    problem = replace(unit_problem(0, antennas=1, info=1, elements=2), surface=StarSurface((1,)))
    solution = solve(problem, solver="accountable:solve")
    assert (solution.status, solution.iterations, solution.converged, solution.message) == ("ok", 3, False, "tired")
    assert solution.trace_bps_hz == solution.objective_trace == (1, 2)
    assert solution.extras == {"rank": 2, "goal": "max-min"}

    floor = replace(problem, info_rate_min_bps_hz=solution.min_rate_bps_hz * 1.001)
    unsolved = solve(floor, solver="accountable:solve", objective="min-power")
    assert "(rate floor)" in unsolved.message
    assert unsolved.extras["goal"] == "min-power"
    assert unsolved.transmit_power_w is unsolved.objective_value is unsolved.objective_bound is None
