"""Array types and unit conversions."""

import math

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

NATS_PER_BIT = math.log(2)


def ratio_from_db(level_db: float) -> float:
    """Return the power ratio 10^(level / 10)."""
    return float(10 ** (level_db / 10))


def db_from_ratio(ratio: float) -> float:
    """Return 10·log10(ratio) for a power ratio, and −∞ for 0."""
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def watts_from_dbm(power_dbm: float) -> float:
    """Return 10^((power − 30) / 10)."""
    return ratio_from_db(power_dbm - 30)


def dbm_from_watts(power_w: float) -> float:
    """Return 10·log10(power) + 30."""
    return db_from_ratio(power_w) + 30


def power_of(amplitude: Complexes) -> Reals:
    """Return |amplitude|², entry by entry."""
    return amplitude.real**2 + amplitude.imag**2
