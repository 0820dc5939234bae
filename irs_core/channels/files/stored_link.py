"""One link's numbers, in the order (trial, receiver, transmitter) and in the precision of its file.

Workers share these arrays, so nothing here copies one whole: conjugation and gains are applied to each draw.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.links import Link
from irs_core.units import Complexes, Reals, power_of, ratio_from_db

_CHUNK_ENTRIES = 2**18


@dataclass(frozen=True, eq=False)
class StoredLink:
    fading: NDArray[Any]  # contiguous; a cascaded link has the elements between receiver and transmitter
    fading_power: Reals  # the mean of |fading|² over trials, antennas and elements; no trial axis
    path_gain: Reals  # the axes of `fading`; any of them may have length 1
    gain_db: float
    conjugate: bool
    draw_count: int | None  # None if the link is the same in every trial
    origin: str
    file_names: tuple[str, ...]
    gain_suspect: str | None = None  # what to mend if the path gain is to blame for a link that is too strong
    seems_real_part: bool = False
    fingerprint: str = ""

    def draws(self, trials: slice, gain_db: float | None = None) -> Complexes:
        """Return h = fading·√(gain·path gain). The trial axis has length 1 if the link is the same in all."""
        fading = np.asarray(_of_trials(self.fading, trials), np.complex128)
        draws: Complexes = (fading.conj() if self.conjugate else fading) * np.sqrt(self._gain(trials, gain_db))
        return draws

    def mean_gains(self, trials: slice, gain_db: float | None = None) -> Reals:
        """Return E|h|² = gain·path gain·fading power."""
        return self._gain(trials, gain_db) * self.fading_power

    def overall_gain(self, gain_db: float | None = None) -> float:
        """Return the mean of E|h|² over all trials and entries."""
        return self._factor(gain_db) * float((self.path_gain.mean(0) * self.fading_power).mean())

    def with_fingerprint(self) -> Self:
        """Hash the numbers, not the file, whose header holds the time at which it was saved."""
        shape = (max(len(self.fading), len(self.path_gain)), *self.fading.shape[1:])
        digest = hashlib.blake2b(repr(shape).encode(), digest_size=8)
        for trials in trial_chunks(shape[0], self.fading[0].size):
            digest.update(np.ascontiguousarray(self.draws(trials)).data)
        return replace(self, fingerprint=digest.hexdigest())

    def _gain(self, trials: slice, gain_db: float | None) -> Reals:
        gain: Reals = self._factor(gain_db) * _of_trials(self.path_gain, trials)
        return gain

    def _factor(self, gain_db: float | None) -> float:
        return ratio_from_db(self.gain_db if gain_db is None else gain_db)


def trial_chunks(count: int, entries_per_trial: int) -> Iterator[slice]:
    step = max(_CHUNK_ENTRIES // entries_per_trial, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def fading_power(fading: NDArray[Any], link: Link) -> Reals:
    """Return |fading|², averaged over the trials and then over the antennas and the elements.

    The last bit of a sum depends on the layout in memory, and stored runs with a CSI error depend on that bit. So the
    pieces keep the layout in which the file was read, and each holds all trials of at least two entries.
    """
    power = np.empty_like(fading[0], np.float64)
    axis = int(np.argmax(power.shape))
    count = max(min(fading.size // _CHUNK_ENTRIES, power.shape[axis] // 2), 1)
    pieces = zip(np.array_split(power, count, axis), np.array_split(fading, count, axis + 1), strict=True)
    with np.errstate(over="ignore"):
        for target, piece in pieces:
            target[...] = power_of(np.asarray(piece, np.complex128)).mean(0)
    return np.ascontiguousarray(link.pooled(power))


def _of_trials(stack: NDArray[Any], trials: slice) -> NDArray[Any]:
    return stack[trials] if len(stack) > 1 else stack
