"""Groups of receivers, receivers with several antennas, and spherical waves."""

import math

import numpy as np
import pytest

from irs_core import Scenario, draw_problem
from irs_core.channels.drawing import draw_channels, estimate
from irs_core.channels.geometry import draw_layout
from irs_core.streams import Streams

ALONE = {"energy_users": 0, "d2d_pairs": 0}
LIGHT_M_PER_S = 299_792_458


def rows_of(problem, group):
    """Return the group's direct and reflected rows side by side, (receivers, antennas, ports)."""
    _, count, antennas = problem.groups[group]
    return np.hstack([problem.direct, problem.irs_to_rx])[problem.rows[group]].reshape(count, antennas, -1)


def seen(scenario, trial=0):
    streams = Streams(5, trial)
    return estimate(scenario, draw_channels(scenario, streams), streams)


def test_more_groups_receivers_and_antennas_extend_a_draw_and_its_estimate():
    keys = {"csi_error": 0.2, "irs_plane": "yz", "irs_elements": 9, "irs_correlation": "sinc"}
    sight = {"bs_to_eve": {"rician_factor_db": 3}, "irs_to_info": {"rician_factor_db": 3}}
    small = seen(Scenario(**keys, links=sight, receivers={"eve": {}}))
    large = seen(
        Scenario(**keys, links=sight, user_antennas=3, receivers={"eve": {"count": 2, "antennas": 2}, "alice": {}})
    )
    assert list(large.rows) == ["info", "energy", "d2d", "alice", "eve"]
    for group, (_, count, _) in small.groups.items():
        assert rows_of(large, group)[:count, :1] == pytest.approx(rows_of(small, group), rel=1e-10, abs=0)
    assert np.array_equal(large.tx_to_irs, small.tx_to_irs)


def test_a_group_leaves_the_other_channels_and_the_order_of_groups_changes_nothing():
    one, other = (
        Scenario(receivers={name: {"antennas": len(name)} for name in names}) for names in (["a", "bb"], ["bb", "a"])
    )
    assert draw_problem(one).digest() == draw_problem(other).digest()
    assert draw_problem(one).without_further_receivers().digest() == draw_problem(Scenario()).digest()


def test_each_entry_has_the_mean_and_the_variance_of_its_link_and_is_independent_of_the_others():
    scenario = Scenario(
        **ALONE,
        bs_antennas=2,
        irs_elements=2,
        user_antennas=2,
        csi_error=0.5,
        bs_position_m=(0, 0, 0),
        irs_positions_m=[(30, 30, 0)],
        info_positions_m=[(10, 0, 0)],
        receivers={
            "eve": {"positions_m": [(30, 40, 0)], "antennas": 2, "axis": "y", "spacing_wavelengths": 0.25},
            "spy": {"positions_m": [(30, 40, 0)]},
        },
        links={"bs_to_eve": {"exponent": 3, "rician_factor_db": 0}, "irs_to_eve": {"gain_db": -20}},
    )
    info, eve, spy = [1e-5] * 2 + [1e-3 / 1300] * 2, [1e-3 / 50**3] * 2 + [1e-2] * 2, [1e-3 / 2500] * 2 + [1e-5] * 2
    gains = np.array([info, info, eve, eve, spy])
    sight = np.zeros((5, 4), complex)  # eve lies in the direction (0.6, 0.8, 0) from the base station
    sight[2:4, :2] = np.outer([1, np.exp(-2j * np.pi * 0.25 * 0.8)], [1, np.exp(1j * np.pi * 0.6)]) / math.sqrt(2)
    samples = []
    for trial in range(1500):
        draw = draw_channels(scenario, streams := Streams(2, trial))
        truth, noisy = (
            np.hstack(each.links[:2]) / np.sqrt(gains) for each in (draw.problem, estimate(scenario, draw, streams))
        )
        samples.append([(truth - sight) / np.sqrt(1 - abs(sight) ** 2), (noisy - truth) / math.sqrt(0.5)])
    white = np.reshape(samples, (len(samples), -1))
    assert abs(white.mean(0)).max() < 0.1  # the standard error is 0.026
    assert abs(white.T @ white.conj() / len(white) - np.eye(40)).max() < 0.11


def test_each_group_is_uniform_in_its_own_area_and_takes_the_keys_that_it_leaves_out():
    scenario = Scenario(
        info_users=128,
        energy_users=64,
        area_shape="disc",
        area_radius_m=4,
        area_x_m=70,
        user_height_m=1,
        receivers={
            "energy": {"area_center_m": (15, 0)},
            "eve": {
                "count": 500,
                "area_shape": "rectangle",
                "area_size_m": (2, 10),
                "area_y_m": -5,
                "user_height_m": 9,
            },
        },
    )
    groups = draw_layout(scenario, Streams(0, 0)).groups
    for name, centre in (("info", (70, 60, 1)), ("energy", (15, 0, 1))):
        assert 3.8 < np.linalg.norm(groups[name] - centre, axis=1).max() <= 4
    assert groups["eve"].min(0) == pytest.approx([69, -10, 9], abs=0.1)
    assert groups["eve"].max(0) == pytest.approx([71, 0, 9], abs=0.1)


def in_sight(wavefront, distance_m):
    link = {"gain_db": 0, "rician_factor_db": math.inf, "wavefront": wavefront}
    return draw_problem(
        Scenario(
            **ALONE,
            carrier_hz=LIGHT_M_PER_S / 0.1,
            bs_antennas=3,
            irs_elements=6,
            irs_plane="xz",
            irs_rows=2,
            user_antennas=2,
            bs_position_m=np.multiply(distance_m, (-1, 2, 0.5)).tolist(),
            irs_positions_m=[(0, 0, 0)],
            info_positions_m=[np.multiply(distance_m, (1, 1, 0)).tolist()],
            receivers={"info": {"axis": "y"}},
            links=dict.fromkeys(("bs_to_irs", "irs_to_info", "bs_to_info"), link),
        )
    )


def test_a_spherical_wave_follows_the_distance_between_each_two_ports():
    antennas = [(-1 + x, 2, 0.5) for x in (-0.05, 0, 0.05)]
    elements = [(x, 0, z) for x in (-0.05, 0, 0.05) for z in (-0.025, 0.025)]
    user = [(1, 0.975, 0), (1, 1.025, 0)]
    ends = ((user, antennas), (user, elements), (elements, antennas))
    for link, (targets, sources) in zip(in_sight("spherical", 1).links, ends, strict=True):
        distances_m = np.array([[math.dist(target, source) for source in sources] for target in targets])
        assert link == pytest.approx(np.exp(-2j * np.pi * distances_m / 0.1), abs=1e-10)


def test_far_away_a_spherical_wave_is_a_plane_one_with_a_phase_of_its_own():
    for curved, plane in zip(in_sight("spherical", 1e4).links, in_sight("plane", 1e4).links, strict=True):
        assert curved / curved[0, 0] == pytest.approx(plane, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"links": {"bs_to_irs": {"wavefront": "spherical"}}}, "set carrier_hz"),
        ({"links": {"bs_to_eve": {"exponent": 2}}}, r"add \[receivers.eve\]"),
        ({"receivers": {"d2d": {"count": 2}}}, "built-in"),
        ({"receivers": {"Eve": {}}}, "needs a name"),
        ({"receivers": {"eve": {"count": 2, "positions_m": [(1, 2, 3)]}}}, "that many positions"),
        ({"receivers": {"eve": {"x_m": 2}}}, "give receivers.eve.positions_m"),
        ({"receivers": {"eve": {"count": 1000, "antennas": 100}}}, "the limit is"),
    ],
)
def test_a_network_that_contradicts_itself_is_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        Scenario(**keys)
