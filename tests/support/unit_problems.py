"""Problems with unit Rayleigh fading, whose SNR is the only scale."""

import numpy as np

from irs_core import Problem


def unit_problem(seed, *, antennas=4, elements=0, info=2, energy=0, pairs=0, snr_db=30, d2d_rate=0.2):
    """Both budgets are 1 W. A pair's own link is 20 dB stronger than the others, and the energy threshold is easy."""
    rng = np.random.default_rng(seed)
    rows, ports = info + energy + pairs, antennas + pairs
    shapes = (rows, ports), (rows, elements), (elements, ports)
    direct, to_rx, to_irs = (rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2) for shape in shapes)
    direct[info + energy :, antennas:] *= 1 + 9 * np.eye(pairs)
    return Problem(direct, to_rx, to_irs, info, energy, pairs, 30, 30, 30 - snr_db, 5, d2d_rate, 0.5)
