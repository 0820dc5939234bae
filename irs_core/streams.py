"""Random numbers addressed by (seed, trial, purpose, index), so that no draw depends on another."""

import math
from enum import IntEnum

import numpy as np

from irs_core.units import Complexes

MAX_SEED = 2**63 - 1


class Purpose(IntEnum):
    """Stored results depend on these numbers: add to them, never change them."""

    POSITION = 0
    FADING = 1
    BS_IRS_ANGLES = 2
    CSI_ERROR = 3
    PHASES = 4
    SOLVER = 5
    USER_CHANNELS = 6


class Streams:
    """The streams of one trial. Philox is counter-based: (seed, trial) is its key, the address its counter."""

    def __init__(self, seed: int, trial: int) -> None:
        if not (0 <= seed <= MAX_SEED and 0 <= trial <= MAX_SEED):
            raise ValueError(f"seed and trial must be whole numbers from 0 to {MAX_SEED}")
        self._bits = np.random.Philox(0)
        self._start = self._bits.state
        self._start["state"]["key"][:] = np.array([seed, trial], dtype=np.uint64)
        self._generator = np.random.Generator(self._bits)

    def at(self, purpose: Purpose, first: int = 0, second: int = 0) -> np.random.Generator:
        """Move to the start of a stream. One generator serves all, so finish with a stream before the next call."""
        self._start["state"]["counter"][1:] = (second, first, purpose)
        self._bits.state = self._start
        return self._generator


def complex_normal(rng: np.random.Generator, count: int) -> Complexes:
    """Draw CN(0, 1) values; a larger count extends a smaller one."""
    return rng.standard_normal(2 * count).view(np.complex128) * math.sqrt(0.5)
