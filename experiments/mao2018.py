"""The channels of mao2018.toml."""

import numpy as np


def channels(scenario, phase_step_deg):
    """Return the rows (1, 1, 1, ...) and (1, exp(jφ), exp(2jφ), ...), where φ is the phase step."""
    return {"bs_to_info": np.exp(1j * np.outer([0, np.radians(phase_step_deg)], range(scenario.bs_antennas)))}
