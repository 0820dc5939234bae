"""The best beams for a fixed channel H, (I, M), in the units of `downlink`. Each function returns them as (M, I)."""

from collections.abc import Callable

import numpy as np

from irs_core.solvers.baselines.downlink import Downlink, adjoint, balanced_powers, least_powers, sinrs_of, unit_columns
from irs_core.solvers.baselines.wmmse import better_beams, first_beams
from irs_core.units import Complexes, Reals, power_of

_MOST_ITERATIONS = 300


def for_least_rate(channel: Complexes) -> Complexes:
    """Return the beams that maximise the least SINR. They are the global optimum."""
    return _by_duality(channel, first_beams(channel), balanced_powers)


def for_least_power(channel: Complexes, feasible: Complexes, sinr_min: float) -> Complexes:
    """From any beams that give each user `sinr_min`, find those that do so with the globally least power."""
    return _by_duality(channel, feasible, lambda gains: least_powers(gains, sinr_min))


def for_sum_rate(link: Downlink, channel: Complexes, beams: Complexes) -> Complexes:
    """Return a local optimum by the WMMSE method, since no efficient exact method is known.

    That method never switches a beam on again, so it runs both from `beams` and from beams that serve every user.
    """
    ends = [_by_wmmse(link, channel, start) for start in (beams, first_beams(channel))]
    return max(ends, key=lambda end: end[0])[1]


def _by_wmmse(link: Downlink, channel: Complexes, beams: Complexes) -> tuple[float, Complexes]:
    rate = 0.0
    for _ in range(_MOST_ITERATIONS):
        beams = better_beams(channel, beams, link.problem.weights)
        before, rate = rate, float(link.sum_rate_bps_hz(sinrs_of(power_of(channel @ beams))))
        if rate - before <= 1e-6 * rate:
            break
    return rate, beams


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
