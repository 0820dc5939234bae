"""The powers of beams whose directions are given, in the units of `downlink`.

`gains[i, j]` is the power that user i receives from beam j at the full budget, (I, I). With F[i, j] = gains[i, j] /
gains[i, i] off the diagonal and uᵢ = 1 / gains[i, i], all users have the SINR γ when the powers are q = γ·(F·q + u).
The functions also take stacks of matrices.
"""

import numpy as np

from irs_core.units import Reals

_LEAST_GAIN = 1e-60  # a user whom nothing reaches must not divide by zero


def balanced_powers(gains: Reals) -> Reals:
    """Return the powers, summing to 1, that maximise the least SINR: the leading eigenvector of F + u·1ᵀ."""
    coupling, noise = _coupling(gains)
    matrix = coupling + noise[..., None]
    values, vectors = np.linalg.eig(matrix)
    leading = np.take_along_axis(vectors, values.real.argmax(-1)[..., None, None], axis=-1)
    powers: Reals = (matrix @ np.abs(leading))[..., 0]  # one more product makes the smallest entries accurate
    powers /= powers.sum(-1, keepdims=True)
    return powers


def least_powers(gains: Reals, sinr_min: float) -> Reals:
    """Return q = γ·(I − γ·F)⁻¹·u, the least powers that give each user the SINR γ. They are NaN if no powers do."""
    return _floor(gains, sinr_min)[0]


def spread_powers(gains: Reals, sinr_min: float, shares: Reals) -> Reals:
    """Bring each user to the SINR γ, and give user i the share `shares[i]` of the budget that is left.

    A user's share includes what keeps the others at γ, so it follows column i of (I − γ·F)⁻¹. The shares that are at
    least 0 and sum to at most 1 give exactly the powers that meet the floor and the budget. NaN means that none do.
    """
    if not sinr_min:
        return np.broadcast_to(shares, np.broadcast_shapes(shares.shape, gains.shape[:-1]))
    least, response = _floor(gains, sinr_min)
    spare = 1 - least.sum(-1, keepdims=True)
    added = (response / response.sum(-2, keepdims=True) * shares[..., None, :]).sum(-1)
    return np.where(spare >= 0, least + spare * added, np.nan)


def _coupling(gains: Reals) -> tuple[Reals, Reals]:
    """Return F, (..., I, I), and u, (..., I), as the module's docstring defines them."""
    noise = 1 / np.maximum(gains.diagonal(axis1=-2, axis2=-1), _LEAST_GAIN)
    return gains * (1 - np.eye(gains.shape[-1])) * noise[..., None], noise


def _floor(gains: Reals, sinr_min: float) -> tuple[Reals, Reals]:
    """Return the least powers q = γ·(1 − γ·F)⁻¹·u, (..., I), and that inverse. q is NaN if γ is out of reach."""
    coupling, noise = _coupling(gains)
    try:
        response = np.linalg.inv(np.eye(gains.shape[-1]) - sinr_min * coupling)
    except np.linalg.LinAlgError:  # interference alone holds the users at exactly γ
        response = np.full(gains.shape, np.nan)
    powers = sinr_min * (response @ noise[..., None])[..., 0]
    return np.where((powers > 0).all(-1, keepdims=True), powers, np.nan), np.asarray(response)
