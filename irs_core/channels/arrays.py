"""The antennas and the elements: where each lies in its array, its line-of-sight phase, and their correlation."""

import sys
from functools import lru_cache

import numpy as np

from irs_core.channels.scenario import Scenario
from irs_core.units import Complexes, Reals

# The sinc matrix of a dense surface is singular to rounding. This share of independent fading makes it definite.
_INDEPENDENT_SHARE = 1e-8


def antenna_offsets(scenario: Scenario) -> Reals:
    """Return each antenna's offset from the first, (M, 3), in wavelengths."""
    return _offsets(scenario.bs_antennas, scenario.bs_axis, 1, scenario.bs_spacing_wavelengths)


def element_offsets(scenario: Scenario) -> Reals:
    """Return each element's offset from the first of its surface, (N, 3), in wavelengths."""
    axes = scenario.irs_plane or scenario.irs_axis
    rows = scenario.irs_rows if scenario.irs_plane else 1
    return _offsets(scenario.irs_elements, axes, rows, scenario.irs_spacing_wavelengths)


def _offsets(count: int, axes: str, rows: int | None, spacing: float) -> Reals:
    """Number the ports so that a smaller array is the start of a larger one.

    With a given number of rows they go column by column. A square (`rows` is None) grows from its corner: the k × k
    square gains the column k, and then the row k.
    """
    index = np.arange(count)
    if rows is None:
        side = np.sqrt(index).astype(int)
        beyond = index - side**2
        column, row = np.where(beyond < side, side, beyond - side), np.minimum(beyond, side)
    else:
        column, row = np.divmod(index, rows)
    offsets = np.zeros((count, 3))
    for axis, steps in zip(axes, (column, row), strict=False):
        offsets[:, "xyz".index(axis)] = spacing * steps
    return offsets


def directions(origins_m: Reals, ends_m: Reals) -> Reals:
    """Return the unit vector from each origin to each end, (ends, origins, 3); it is 0 where the two coincide."""
    offsets_m = ends_m[:, None] - origins_m
    units: Reals = offsets_m / np.maximum(np.sqrt((offsets_m**2).sum(-1, keepdims=True)), sys.float_info.min)
    return units


def array_response(offsets: Reals, towards: Reals) -> Complexes:
    """Return a[n] = exp(j·2π·rₙ·u), (..., ports), for offsets rₙ in wavelengths and unit vectors u, (..., 3)."""
    response: Complexes = np.exp(1j * ((2 * np.pi * towards) @ offsets.T))
    return response


def correlation_factor(scenario: Scenario) -> Reals:
    """Return the lower triangular L, (N, N), with L·Lᵀ = R and R[m, n] = sinc(2·|rₘ − rₙ|), for r in wavelengths.

    As L is triangular, the fading L·z of the first elements does not depend on how many follow.
    """
    return _sinc_factor(element_offsets(scenario).tobytes())


@lru_cache(maxsize=4)
def _sinc_factor(packed_offsets: bytes) -> Reals:
    """Return the Cholesky factor, (N, N), of R[m, n] = sinc(2·distance / wavelength), made slightly more diagonal."""
    coordinates = np.frombuffer(packed_offsets).reshape(-1, 3).T
    distances = np.sqrt(sum(np.subtract.outer(values, values) ** 2 for values in coordinates))
    correlation = (1 - _INDEPENDENT_SHARE) * np.sinc(2 * distances)
    np.fill_diagonal(correlation, 1)
    return np.asarray(np.linalg.cholesky(correlation), float)
