"""A scenario of the first release draws the channels that it drew then. The digests were taken with that release."""

import pytest

from irs_core import Scenario
from irs_core.channels.drawing import draw_channels, estimate
from irs_core.streams import Streams

TWO_SURFACES = ((3, 4, 5), (50, 0, 2))
RELEASED = [
    ({}, "64cf0e2b8d5156fd"),
    ({"preset": "hotspot"}, "7149e0b4b22cb15c"),
    ({"preset": "paper-literal"}, "63eea2ef7e6f5790"),
    ({"csi_error": 0.1, "irs_positions_m": TWO_SURFACES}, "db6163d73709adbf"),
    ({"bs_antennas": 1, "info_users": 1, "energy_users": 0, "d2d_pairs": 0}, "221aee82a8f4b6e3"),
    ({"irs_elements": 0, "direct_loss_db": 7.7, "user_height_m": 1.5}, "48bb92e1b220a5ce"),
    ({"irs_surfaces": 0, "rician_factor_db": -3, "distance_floor_m": 30}, "2f06342e24f585cb"),
    ({"preset": "hotspot", "bs_gain_dbi": 1.1, "rayleigh_exponent": 1, "rician_exponent": 2}, "0e5a85ebac91c73b"),
]


@pytest.mark.parametrize(("keys", "digest"), RELEASED)
def test_a_released_scenario_draws_the_same_bits(keys, digest):
    scenario, streams = Scenario(**keys), Streams(7, 3)
    assert estimate(scenario, draw_channels(scenario, streams), streams).digest() == digest
