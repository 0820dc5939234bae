from dataclasses import replace
from math import log2

import numpy as np
import pytest

from irs_core import Design, Scenario, draw_problem, evaluate
from support.by_hand import PROBLEM, design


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


def test_the_sum_rate_power_efficiency_and_sinr_by_hand():
    problem = replace(PROBLEM, user_weights=(3,), amplifier_efficiency=0.25, static_power_dbm=30, element_power_dbm=20)
    result = evaluate(problem, design())
    assert result.info_sinrs == pytest.approx([6])
    assert result.min_rate_bps_hz == pytest.approx(0.6 * log2(7))
    assert result.sum_rate_bps_hz == pytest.approx(3 * 0.6 * log2(7))
    assert result.transmit_power_w == pytest.approx(0.6 + 0.4 * 0.25)
    assert result.energy_efficiency_bps_hz_w == pytest.approx(result.sum_rate_bps_hz / (0.7 / 0.25 + 1 + 0.1))
    absent = evaluate(problem, design(theta=[0]), phases="none")
    assert absent.energy_efficiency_bps_hz_w == pytest.approx(absent.sum_rate_bps_hz / (0.7 / 0.25 + 1))


def test_two_users_and_two_pairs_by_hand():
    direct = [[2, 1, 1, 0], [0, 3, 0, 2], [1, 0, 4, 1], [0, 2, 2, 5]]
    no_surface = {"irs_to_rx": np.zeros((4, 2)), "tx_to_irs": np.zeros((2, 4)), "element_power_dbm": 30}
    problem = replace(PROBLEM, direct=direct, info_users=2, energy_users=0, d2d_pairs=2, **no_surface)
    chosen = Design(w=[[0.5, 0], [0, 0.8]], v=[], p=[1, 0.25], t=[0.9, 0.1], theta=[1, 1])
    result = evaluate(replace(problem, user_weights=(2, 0.5)), chosen)
    sinrs = np.array([1 / (1 + 0.64 + 1), 5.76 / (1 + 1)])
    assert (result.min_sinr, result.min_rate_bps_hz) == pytest.approx((sinrs[0], 0.9 * log2(1 + sinrs[0])))
    assert result.sum_rate_bps_hz == pytest.approx(0.9 * np.log2(1 + sinrs) @ [2, 0.5])
    assert result.energy_efficiency_bps_hz_w == pytest.approx(result.sum_rate_bps_hz / (0.9 * 0.89 + 0.1 + 2))
    shared, alone = np.array([16 / 1.5, 6.25 / (5 + 2.56)]), np.array([16 / 1.25, 6.25 / 5])
    assert result.d2d_rates_bps_hz == pytest.approx(0.9 * np.log2(1 + shared) + 0.1 * np.log2(1 + alone))


@pytest.mark.parametrize(("excess", "broken"), [(5e-7, []), (2e-6, ["rate floor"])])
def test_the_rate_floor_holds_to_one_part_in_a_million(excess, broken):
    result = evaluate(replace(PROBLEM, info_rate_min_bps_hz=0.6 * log2(7) * (1 + excess)), design())
    assert (result.broken(), result.feasible) == (broken, not broken)


def test_negative_times_and_powers_are_refused():
    easy = replace(PROBLEM, d2d_rate_min_bps_hz=0)
    assert evaluate(easy, design(t=[0.5, 0.5, -0.1]), "ota").broken() == ["time"]
    assert evaluate(easy, design(p=[-0.01])).broken() == ["D2D power"]


def test_the_energy_beams_count_in_the_mean_power():
    problem = draw_problem(Scenario(bs_antennas=1, info_users=1, d2d_pairs=0, irs_elements=0, bs_power_dbm=30))
    assert "BS power" in evaluate(problem, Design([1], [[0.8, 0.8]], [], [0.5, 0.5], [])).broken()
    assert "BS power" not in evaluate(problem, Design([1], [[0.7, 0.7]], [], [0.5, 0.5], [])).broken()


def test_equal_phases_must_be_zero():
    assert evaluate(PROBLEM, design(theta=[1]), phases="equal").feasible
    assert evaluate(PROBLEM, design(), phases="equal").broken() == ["phases"]


@pytest.mark.parametrize("nothing", [[], (), None, np.zeros(0), [[], []]])
def test_plain_lists_and_empty_variables_are_understood(nothing):
    problem = replace(PROBLEM, direct=[[3, 4]], irs_to_rx=[[]], tx_to_irs=np.zeros((0, 2)), energy_users=0, d2d_pairs=0)
    result = evaluate(problem, Design(w=[0.6, 0.8], v=nothing, p=nothing, t=(1, 0), theta=nothing, iterations=3))
    assert result.feasible
    assert result.min_rate_bps_hz == pytest.approx(log2(26))


@pytest.mark.parametrize(
    ("key", "value"),
    [("phases", "None"), ("phases", None), ("protocol", "OTA"), ("phase_bits", -1), ("phase_bits", 1.5)],
)
def test_an_unknown_name_raises(key, value):
    with pytest.raises(ValueError, match=f"{key} must be"):
        evaluate(PROBLEM, design(), **{key: value})


def test_every_user_is_held_to_the_thresholds_and_harvests_from_every_beam():
    no_surface = {"irs_to_rx": np.zeros((4, 0)), "tx_to_irs": np.zeros((0, 1))}
    problem = replace(PROBLEM, direct=[[9], [9], [2], [1]], info_users=2, energy_users=2, d2d_pairs=0, **no_surface)
    chosen = Design(w=[0.9, 0.1], v=[0.6, 0.8], p=[], t=[0.5, 0.5], theta=[])
    assert evaluate(problem, chosen).harvested_w == pytest.approx([1, 0.25])
    assert evaluate(problem, chosen).feasible
    assert evaluate(replace(problem, energy_min_dbm=27), chosen).broken() == ["energy"]
    assert evaluate(replace(problem, info_rate_min_bps_hz=1), chosen).broken() == ["rate floor"]
