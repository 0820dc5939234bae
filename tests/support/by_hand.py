"""A problem and a design that are small enough to judge by hand."""

import numpy as np

from irs_core import Design, Problem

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
