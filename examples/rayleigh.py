"""Unit Rayleigh fading to and from the surface, and no direct path."""

import numpy as np


def draw(scenario, rng):
    # One row an element, so that a larger surface extends a smaller one's draw.
    shape = (scenario.total_elements, scenario.bs_antennas + scenario.info_users, 2)
    fading = rng.standard_normal(shape) @ [1, 1j] / np.sqrt(2)
    return {
        "bs_to_irs": fading[:, : scenario.bs_antennas],
        "irs_to_info": fading[:, scenario.bs_antennas :].T,
        "bs_to_info": None,
    }
