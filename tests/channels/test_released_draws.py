"""A scenario of the first release draws the channels that it drew then. The checksums were taken with that release."""

import numpy as np
import pytest

from irs_core import Scenario
from irs_core.channels.drawing import draw_channels, estimate
from irs_core.streams import Streams

TWO_SURFACES = ((3, 4, 5), (50, 0, 2))
RELEASED = [
    ({}, -9.31690661203),
    ({"preset": "hotspot"}, -8.06820177988),
    ({"preset": "paper-literal"}, -7.15566015436),
    ({"csi_error": 0.1, "irs_positions_m": TWO_SURFACES}, 1.31461995170),
    ({"bs_antennas": 1, "info_users": 1, "energy_users": 0, "d2d_pairs": 0}, -4.40486216561),
    ({"irs_elements": 0, "direct_loss_db": 7.7, "user_height_m": 1.5}, 6.04575113664),
    ({"irs_surfaces": 0, "rician_factor_db": -3, "distance_floor_m": 30}, 4.69452766101),
    ({"preset": "hotspot", "bs_gain_dbi": 1.1, "rayleigh_exponent": 1, "rician_exponent": 2}, -7.31745016426),
]


def checksum(problem):
    """Every entry counts, by its size, phase and place. A digest would also depend on how the processor rounds."""
    entries = np.concatenate([link.ravel() for link in problem.links])
    return np.sin(np.arange(1, len(entries) + 1)) @ (np.log(abs(entries)) + np.sin(np.angle(entries) + 1))


@pytest.mark.parametrize(("keys", "expected"), RELEASED)
def test_a_released_scenario_draws_the_same_channels(keys, expected):
    scenario, streams = Scenario(**keys), Streams(7, 3)
    assert checksum(estimate(scenario, draw_channels(scenario, streams), streams)) == pytest.approx(expected, abs=1e-9)
