"""Formulas that many statements need. Each takes NumPy's arrays or JAX's, and returns the same kind."""

import math
from typing import Any

import numpy as np


def sinrs(received_w: Any, noise_w: Any) -> Any:
    """Return SINRₖ = Pₖₖ / (Σ_{j≠k} Pₖⱼ + noiseₖ), (K,), as ratios.

    `received_w` is P, (K, beams): the power that receiver k gets from beam j. Beam k is receiver k's own, and all
    others disturb it. `noise_w` is one number, or one for each of the K receivers.
    """
    xp = _library_of(received_w, noise_w)
    received_w = xp.asarray(received_w)
    if received_w.ndim != 2 or len(received_w) > received_w.shape[1] or received_w.dtype.kind == "c":
        raise ValueError(
            f"sinrs needs real powers with a row for each receiver and a beam for each row, not {received_w.dtype} of "
            f"shape {received_w.shape}. Give abs(channel[rows] @ w) ** 2 for the rows that have a beam"
        )
    _check_noise("sinrs", noise_w, len(received_w))
    # Masking, not subtracting from the row's sum, keeps a deep null exact beside a strong signal.
    own = np.eye(*received_w.shape)
    return (received_w * own).sum(1) / ((received_w * (1 - own)).sum(1) + noise_w)


def log_det_rate(channel: Any, beams: Any, noise_w: Any, interference: Any = None) -> Any:
    """Return log2 det(I + (H·W)ᴴ·(H·V·Vᴴ·Hᴴ + noise)⁻¹·H·W), the rate of a receiver with several antennas in bps/Hz.

    `channel` is H, (antennas, M). `beams` is W, (M, streams), and `interference` is V, (M, any number), both in √W.
    `noise_w` is one number, or one for each antenna.
    """
    xp = _library_of(channel, beams, noise_w, interference)
    for name, matrix in {"channel": channel, "beams": beams, "interference": interference}.items():
        if matrix is not None and np.ndim(matrix) != 2:
            raise ValueError(
                f"log_det_rate needs a matrix as {name}, not the shape {np.shape(matrix)}. To keep one row or column "
                "as a matrix, write k : k + 1 in place of k"
            )
    _check_noise("log_det_rate", noise_w, len(channel))
    whitened = channel / xp.sqrt(noise_w * np.ones(len(channel)))[:, None]

    def log_det(sent: Any) -> Any:
        received = whitened @ sent
        tall = received if len(received) >= received.shape[1] else received.T  # the smaller Gram matrix will do
        return xp.linalg.slogdet(np.eye(tall.shape[1]) + tall.conj().T @ tall)[1] / math.log(2)

    if interference is None or not interference.size:
        return log_det(beams)
    return log_det(xp.concatenate([beams, interference], 1)) - log_det(interference)


def steering_vector(antennas: int, angle_rad: Any, spacing_wavelengths: float = 0.5) -> Any:
    """Return a[n] = exp(j·2π·spacing·n·sin(angle)) for a line of antennas. The angle is from the array's broadside.

    The shape is (antennas,) for one angle, and (angles, antennas) for several.
    """
    xp = _library_of(angle_rad, spacing_wavelengths)
    return xp.exp(2j * np.pi * spacing_wavelengths * xp.sin(xp.asarray(angle_rad))[..., None] * np.arange(antennas))


def _check_noise(function: str, noise_w: Any, rows: int) -> None:
    if np.shape(noise_w) not in ((), (1,), (rows,)):
        raise ValueError(
            f"{function} got {rows} rows, but noise of shape {np.shape(noise_w)}. Give model.noise_w[rows] for the "
            "same rows"
        )


def _library_of(*arrays: Any) -> Any:
    libraries = (array.__array_namespace__() for array in arrays if hasattr(array, "__array_namespace__"))
    return next((library for library in libraries if library is not np), np)
