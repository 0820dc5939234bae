"""The values that a surface's coefficients may take."""

from typing import Literal

import numpy as np

from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes

Phases = Literal["optimized", "random", "none"]


def nearest_allowed(theta: Complexes, phase_bits: int) -> Complexes:
    """Project onto the unit circle, or with b bits onto its points exp(2πj·k/2ᵇ)."""
    angle = np.angle(theta)
    if phase_bits:
        step = 2 * np.pi / 2**phase_bits
        angle = step * np.round(angle / step)
    allowed: Complexes = np.exp(1j * angle)
    return allowed


def random_phases(streams: Streams, elements: int, phase_bits: int = 0) -> Complexes:
    return nearest_allowed(np.exp(2j * np.pi * streams.at(Purpose.PHASES).random(elements)), phase_bits)
