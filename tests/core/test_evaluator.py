from dataclasses import replace
from math import log2

import numpy as np
import pytest

from irs_core import Design, Problem, Scenario, draw_problem, evaluate, read_problems

# One antenna, one element, one user of each kind. Budgets and noise are 1 W. At θ = j, H = [[3, 1], [2, 3], [1, 4]].
PROBLEM = Problem(
    direct=[[2, 1], [2, 3], [1, 4]],
    irs_to_rx=[[-1j], [0], [0]],
    tx_to_irs=[[1, 0]],
    info_users=1,
    energy_users=1,
    d2d_pairs=1,
    bs_power_dbm=30,
    d2d_power_dbm=30,
    noise_dbm=30,
    energy_min_dbm=20,
    d2d_rate_min_bps_hz=0.5,
    harvest_efficiency=0.5,
)


def design(**changes):
    values = {"w": [[1]], "v": [[0.5]], "p": [0.5], "t": [0.6, 0.4], "theta": [1j], **changes}
    return Design(**{name: np.array(value) for name, value in values.items()})


def test_nota_by_hand():
    result = evaluate(PROBLEM, design(), "nota")
    assert result.min_rate_bps_hz == pytest.approx(0.6 * log2(1 + 9 / 1.5))
    assert result.harvested_w == pytest.approx([0.4 * 0.5 * (1 + 4.5)])
    assert result.d2d_rates_bps_hz == pytest.approx([0.6 * log2(1 + 8 / 2) + 0.4 * log2(1 + 8 / 1.25)])
    assert result.feasible


def test_ota_by_hand():
    result = evaluate(PROBLEM, design(t=[0.5, 0.3, 0.2], p=[4]), "ota")
    assert result.min_rate_bps_hz == pytest.approx(0.5 * log2(10))
    assert result.harvested_w == pytest.approx([0.3 * 0.5 * 1])
    assert result.d2d_rates_bps_hz == pytest.approx([0.2 * log2(65)])
    assert result.feasible


@pytest.mark.parametrize(
    ("protocol", "changes", "broken"),
    [
        ("nota", {"t": [0.99, 0.01]}, ["energy"]),
        ("nota", {"p": [0.01]}, ["D2D rate"]),
        ("nota", {"t": [0.6, 0.41]}, ["time"]),
        ("nota", {"w": [[1.001]]}, ["BS power"]),
        ("nota", {"v": [[1.001]], "w": [[0.1]]}, ["BS power"]),
        ("nota", {"p": [1.001]}, ["D2D power"]),
        ("ota", {"t": [0.5, 0.3, 0.2], "p": [5.01]}, ["D2D power"]),
        ("nota", {"theta": [0.999j]}, ["phases"]),
    ],
)
def test_each_constraint_is_checked(protocol, changes, broken):
    result = evaluate(PROBLEM, design(**changes), protocol)
    assert result.broken() == broken
    assert not result.feasible


def test_the_mean_power_is_limited_over_the_base_stations_own_time():
    problem = draw_problem(Scenario(bs_antennas=1, energy_users=0, d2d_pairs=0, irs_elements=0, bs_power_dbm=30))
    beams = {"w": [[0.9, 0.9]], "v": [[]], "p": [], "theta": []}
    assert evaluate(problem, design(**beams, t=[0.5, 0.5]), "nota").feasible
    assert evaluate(problem, design(**beams, t=[0.5, 0, 0.5]), "ota").broken() == ["BS power"]


def test_phases_must_lie_on_their_grid():
    assert evaluate(PROBLEM, design(), phase_bits=2).feasible
    assert evaluate(PROBLEM, design(), phase_bits=1).broken() == ["phases"]
    assert evaluate(PROBLEM, design(), phases="none").broken() == ["phases"]


@pytest.mark.parametrize("name", ["w", "v", "p", "t", "theta"])
def test_a_nan_is_never_feasible(name):
    good = design()
    with np.errstate(all="ignore"):
        assert not evaluate(PROBLEM, replace(good, **{name: getattr(good, name) * np.nan})).feasible


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"t has shape \(2,\); under ota"):
        evaluate(PROBLEM, design(), "ota")


def test_a_problem_file_is_read_or_refused_by_name(tmp_path):
    entries = {name: [link, link] for name, link in PROBLEM.links._asdict().items()}
    entries |= {name: getattr(PROBLEM, name) for name in Problem.scalar_names()}
    np.savez(tmp_path / "set.npz", **entries, other=1)
    problems = read_problems(tmp_path / "set.npz")
    assert [problem.digest() for problem in problems] == [PROBLEM.digest()] * 2
    assert problems[0].d2d_rate_min_bps_hz == 0.5

    del entries["noise_dbm"]
    np.savez(tmp_path / "short.npz", **entries)
    with pytest.raises(ValueError, match=r"short\.npz: add noise_dbm"):
        read_problems(tmp_path / "short.npz")
