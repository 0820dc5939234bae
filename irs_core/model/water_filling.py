"""The best powers for links that do not disturb each other."""

import numpy as np

from irs_core.units import Reals


def water_level(weights: Reals, gains: Reals, least: Reals, total: float) -> float:
    """Return the level μ at which the powers of `powers_at` sum to `total`. All arrays are (links,).

    Those powers maximise Σ weightᵢ·log(1 + gainᵢ·qᵢ) subject to Σ qᵢ ≤ total and qᵢ ≥ leastᵢ.
    """
    wanted = weights > 0
    ground = (1 / gains + least)[wanted]
    order = np.argsort(ground / weights[wanted])
    # Filling the k lowest links alone gives a level that is never below the true one, and equals it for the right k.
    levels = (max(total - least.sum(), 0) + ground[order].cumsum()) / weights[wanted][order].cumsum()
    return float(levels.min())


def powers_at(level: float, weights: Reals, gains: Reals, least: Reals) -> Reals:
    """Return qᵢ = max(weightᵢ·μ − 1 / gainᵢ, leastᵢ)."""
    return np.maximum(weights * level - 1 / gains, least)
