"""The best beams for a fixed channel H, (I, M), in the units of `downlink`. Each function returns them as (M, I)."""

from collections.abc import Callable

import numpy as np

from irs_core.solvers.baselines.downlink import Downlink, adjoint, balanced_powers, least_powers, unit_columns
from irs_core.solvers.baselines.wmmse import ascend, first_beams
from irs_core.units import Complexes, Reals, power_of

_MOST_ITERATIONS = 300


def for_least_rate(channel: Complexes) -> Complexes:
    """Return the beams that maximise the least SINR. They are the global optimum."""
    return _by_duality(channel, first_beams(channel), balanced_powers)


def for_least_power(channel: Complexes, feasible: Complexes, sinr_min: float) -> Complexes:
    """From any beams that give each user `sinr_min`, find those that do so with the globally least power."""
    return _by_duality(channel, feasible, lambda gains: least_powers(gains, sinr_min))


def for_least_total_power(link: Downlink, channel: Complexes, feasible: Complexes) -> Complexes:
    """Count an active surface's output too: the power ‖w‖² + ‖G·w‖² is a plain norm in other coordinates.

    If those beams pass the base station's budget, return the ones for its power alone.
    """
    values, vectors = np.linalg.eigh(adjoint(link.to_output) @ link.to_output)
    roots = np.sqrt(1 + np.maximum(values, 0))
    beams = (
        vectors
        / roots
        @ for_least_power(channel @ (vectors / roots), adjoint(vectors * roots) @ feasible, link.sinr_min)
    )
    return beams if power_of(beams).sum() <= 1 else for_least_power(channel, feasible, link.sinr_min)


def for_sum_rate(link: Downlink, channel: Complexes, beams: Complexes) -> Complexes:
    """Return a local optimum by the WMMSE method, since no efficient exact method is known.

    It runs both from `beams` and from beams that serve every user.
    """
    ends = [ascend(link.at(channel), start, np.zeros(0, np.complex128)) for start in (beams, first_beams(channel))]
    return max(ends, key=lambda end: end[2][-1])[0]


def _by_duality(channel: Complexes, beams: Complexes, powers_for: Callable[[Reals], Reals]) -> Complexes:
    """Uplink–downlink duality: if the users sent instead, the same directions would give the same SINRs and power.

    So take in turn the best uplink powers λ, and the best uplink receivers (1 + Hᴴ·diag(λ)·H)⁻¹·Hᴴ.
    """
    directions, uplink = unit_columns(beams), np.zeros(len(channel))
    for _ in range(_MOST_ITERATIONS):
        before, uplink = uplink, powers_for(power_of(channel @ directions).T)
        if not (np.abs(uplink - before) > 1e-7 * uplink).any():
            break
        left, values, right = np.linalg.svd(np.sqrt(uplink)[:, None] * channel, full_matrices=False)
        directions = unit_columns(adjoint(left * (values / (values**2 + 1)) @ right))
    return directions * np.sqrt(powers_for(power_of(channel @ directions)))
