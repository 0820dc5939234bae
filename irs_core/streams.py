"""Random numbers addressed by (seed, trial, purpose, index), so that no draw depends on another."""

import math
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from irs_core.units import Complexes
from irsexp_base.trial import MAX_SEED

_EMPTY_STATE = {"bit_generator": "Philox", "buffer": (0, 0, 0, 0), "buffer_pos": 4, "has_uint32": 0, "uinteger": 0}


class Purpose(IntEnum):
    """Stored results depend on these numbers: add to them, never change them."""

    POSITION = 0
    FADING = 1
    BS_IRS_ANGLES = 2
    CSI_ERROR = 3
    PHASES = 4
    SOLVER = 5
    USER_CHANNELS = 6


class _TrialSeed(ISpawnableSeedSequence):
    """It saves hashing a seed that is overwritten at once, and gives `Generator.spawn` children of this trial's own."""

    def __init__(self, seed: int, trial: int) -> None:
        self._key = seed, trial

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.zeros(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)

    @cached_property
    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence([word for number in self._key for word in divmod(int(number), 2**32)])


class Streams:
    """The streams of one trial. Philox is counter-based: (seed, trial) is its key, the address its counter."""

    def __init__(self, seed: int, trial: int) -> None:
        if not (0 <= seed <= MAX_SEED and 0 <= trial <= MAX_SEED):
            raise ValueError(f"seed and trial must be whole numbers from 0 to {MAX_SEED}")
        self._bits = np.random.Philox(_TrialSeed(seed, trial))  # type: ignore[arg-type]
        self._counter = [0, 0, 0, 0]  # NumPy reads a list faster than an array
        position = {"counter": self._counter, "key": [int(seed), int(trial)]}
        self._start: Any = {**_EMPTY_STATE, "state": position}
        self._generator = np.random.Generator(self._bits)

    def at(self, purpose: Purpose, first: int = 0, second: int = 0) -> np.random.Generator:
        """Move to the start of a stream. One generator serves all, so finish with a stream before the next call."""
        self._counter[1:] = (second, first, purpose)
        self._bits.state = self._start
        return self._generator


def own_generator(streams: Streams, purpose: Purpose) -> np.random.Generator:
    """Return a generator that the user may keep or spawn from, which the trial's shared one does not allow."""
    return np.random.default_rng(streams.at(purpose).integers(2**32, size=4))


def complex_normal(rng: np.random.Generator, count: int) -> Complexes:
    """Draw CN(0, 1) values; a larger count extends a smaller one."""
    return rng.standard_normal(2 * count).view(np.complex128) * math.sqrt(0.5)
