from dataclasses import replace

import numpy as np
import pytest

from irs_core import (
    ActiveSurface,
    BeyondDiagonalSurface,
    LogisticHarvester,
    PassiveSurface,
    Problem,
    Scenario,
    StarSurface,
    draw_problem,
    read_problems,
)
from irs_core.model.keys import entries_of
from support.by_hand import PROBLEM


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


def saved(folder, problem, **changes):
    links = {name: link[None] for name, link in problem.links._asdict().items()}
    np.savez(folder / "set.npz", **links, **entries_of(problem) | changes)
    return folder / "set.npz"


SETTINGS = [
    (
        {"user_weights": [2, 0], "info_rate_min_bps_hz": 1, "amplifier_efficiency": 0.4, "static_power_dbm": 3},
        {"user_weights": (2, 0), "info_rate_min_bps_hz": 1, "amplifier_efficiency": 0.4, "static_power_dbm": 3},
    ),
    ({"element_power_dbm": 0}, {"element_power_dbm": 0}),
    (
        {"amplitude_min": 0.2, "amplitude_offset_rad": 1, "amplitude_exponent": 2},
        {"surface": PassiveSurface(0.2, 1, 2)},
    ),
    ({"surface": "star", "info_users": 5}, {"surface": StarSurface((2, 4))}),
    ({"surface": "star", "transmitting_receivers": [7, 1]}, {"surface": StarSurface((7, 1))}),
    ({"surface": "star", "transmitting_receivers": []}, {"surface": StarSurface(())}),
    ({"surface": "star", "star_mode": "coupled"}, {"surface": StarSurface((2,), "coupled")}),
    ({"transmitting_receivers": [2]}, {"surface": PassiveSurface(transmitting_receivers=(2,))}),
    ({"surface": "beyond-diagonal"}, {"surface": BeyondDiagonalSurface(10)}),
    ({"surface": "beyond-diagonal", "group_size": 2, "symmetric": False}, {"surface": BeyondDiagonalSurface(2, False)}),
    ({"surface": "active", "count_surface_power": True}, {"count_surface_power": True}),
    ({"surface": "active", "noise_dbm": -80}, {"surface": ActiveSurface(10, -80)}),
    (
        {"surface": "active", "irs_power_dbm": 1, "irs_noise_dbm": 0, "amplitude_max": 3},
        {"surface": ActiveSurface(1, 0, 3)},
    ),
    (
        {"harvester": "logistic", "harvest_saturation_w": 1, "harvest_steepness_per_w": 2, "harvest_midpoint_w": 3},
        {"harvester": LogisticHarvester(1, 2, 3)},
    ),
]


@pytest.mark.parametrize(("keys", "fields"), SETTINGS)
def test_each_key_reaches_the_problem_and_survives_a_file(keys, fields, tmp_path):
    drawn = draw_problem(Scenario(**keys))
    for problem in (drawn, *read_problems(saved(tmp_path, drawn))):
        assert {name: getattr(problem, name) for name in fields} == fields


def test_a_problem_of_the_paper_saves_no_optional_entry():
    assert tuple(entries_of(draw_problem(Scenario()))) == Problem.scalar_names()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surface": "STAR"}, "surface must be one of passive, star, active, beyond-diagonal, not 'STAR'"),
        ({"surface": 1}, "surface must be one name"),
        ({"surface": "active"}, "needs irs_power_dbm and irs_noise_dbm"),
        ({"irs_power_dbm": 3}, 'irs_power_dbm has no effect without surface = "active"'),
        ({"harvest_midpoint_w": 3}, 'no effect without harvester = "logistic"'),
        ({"surface": "star", "transmitting_receivers": [4]}, "names receiver 4, but there are only 3"),
        ({"surface": "star", "transmitting_receivers": [0]}, "whole numbers from 1"),
        ({"user_weights": [1, 2]}, "user_weights has length 2, but info_users is 1"),
        ({"user_weights": [[1, 2], [3, 4]]}, "user_weights must be one list"),
        ({"user_weights": [0]}, "one of them must be above 0"),
        ({"user_weights": [np.nan]}, "must be finite"),
        ({"amplifier_efficiency": 50}, "amplifier_efficiency must be above 0 and at most 1"),
        ({"info_rate_min_bps_hz": -1}, "at least 0"),
        ({"element_power_dbm": np.inf}, "finite"),
        ({"static_power_dbm": "20"}, "static_power_dbm must be one number"),
        ({"amplitude_min": 1.2}, "amplitude_min must be from 0 to 1"),
    ],
)
def test_a_bad_entry_is_refused_with_the_file_and_the_key(changes, message, tmp_path):
    with pytest.raises(ValueError, match=rf"set\.npz: .*{message}"):
        read_problems(saved(tmp_path, PROBLEM, **changes))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"user_weights": [1, 2, 3]}, "user_weights has length 3, but info_users is 2"),
        ({"surface": "star", "transmitting_receivers": [8]}, "names receiver 8, but there are only 7"),
        ({"surface": "star", "transmitting_receivers": [2, 2]}, "each given once"),
        ({"surface": "beyond-diagonal", "group_size": 4}, "group_size = 4 must divide the 10 elements"),
        ({"surface": "beyond-diagonal", "irs_elements": 2000}, "the limit is 1,048,576"),
        ({"csi_model": "mmse", "csi_error": 2}, "csi_error must be at most 1"),
    ],
)
def test_a_scenario_refuses_keys_that_do_not_fit_its_users(keys, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**keys)


@pytest.mark.parametrize("changes", [{"surface": "star"}, {"harvester": "logistic"}])
def test_a_name_in_place_of_a_record_is_refused(changes):
    with pytest.raises(TypeError, match=r"must be an irs_core\."):
        replace(PROBLEM, **changes)
