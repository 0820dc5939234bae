"""The paper's concave lower bounds, each equal to its function at the current point (barred).

With r = ln(1 + x̄/ȳ) and b = x̄/(x̄ + ȳ), the appendix gives

    ln(1 + x/y) / τ  ≥  [2r + b·(2 − x̄/x − y/ȳ) − r·τ/τ̄] / τ̄,

whose case τ = τ̄ is its two-variable bound. A power |a|² that must be large is replaced by its tangent,

    |a|²  ≥  |ā|² + 2·Re(ā*·(a − ā)).
"""

from typing import NamedTuple

import numpy as np

from irs_core.solvers.alternating.iterate import Iterate, reciprocal
from irs_core.units import Complexes, Reals, power_of

_NEAR = np.array([0.001, 0.01, 0.03, 0.1, 0.3, 0.7])
_KNOTS = np.concatenate([1 - _NEAR[::-1], [1], 1 + _NEAR, [4, 16]])


class RateBound(NamedTuple):
    """rate / current rate  ≥  constant − signal·x̄/x − Σ leak·|amplitude|² − Σ time·τ/τ̄,  for each link.

    A link's slots are added up, so it has one bound however many slots serve it.
    """

    constant: Reals  # (links,)
    signal: Reals  # (links,)
    leak: Reals  # (links, streams)
    time: Reals  # (links, slots)


def rate_bound(point: Iterate) -> RateBound:
    """Return the first bound above, summed over a link's slots and divided by its current rate."""
    layout, x, y = point.network.layout, point.signal[:, None], point.disturbance
    rates = point.outcomes[: len(layout.links)]
    weights = layout.serves * point.t * reciprocal(rates)[:, None]
    r, b = weights * np.log1p(x / y), weights * x / (x + y)
    return RateBound(
        constant=(2 * r + b * (2 - 1 / y)).sum(1) + (rates == 0),  # y holds the noise, 1; a dead link is left alone
        signal=b.sum(1),
        leak=((b / y) @ layout.on) * layout.interferes,
        time=r,
    )


def signal_slopes(point: Iterate) -> Complexes:
    """Return g, one for each link, such that x/x̄ ≥ 1 + Re(g·(a − ā)) for its own amplitude a."""
    links = point.network.layout.links
    slopes: Complexes = 2 * point.amplitudes[links, links].conj() * reciprocal(point.signal)
    return slopes


def harvest_slopes(point: Iterate) -> Complexes:
    """Return g, (energy users, streams), such that E/Ē ≥ 1 + Σ Re(g·(a − ā)) for the power E that a user receives."""
    amplitudes = point.amplitudes[point.network.problem.energy_rows] * point.network.layout.harvested
    slopes: Complexes = 2 * amplitudes.conj() * reciprocal(power_of(amplitudes).sum(1))[:, None]
    return slopes


def harvest_lines(point: Iterate) -> tuple[Reals, Reals]:
    """Return offsets and slopes, (energy users, lines), such that f/f̄ ≥ 1 + min(offset + slope·(E/Ē − 1)).

    f is the harvester's output for the received power E. A linear harvester needs the one line E/Ē. For a logistic
    one, f/f̄ ≥ 1 + ln(f/f̄), which is concave in E and so lies above its chords.
    """
    network = point.network
    if network.harvests_linearly:
        return np.zeros((network.layout.energy_users, 1)), np.ones((network.layout.energy_users, 1))
    received = power_of(point.amplitudes[network.problem.energy_rows]) @ network.layout.harvested[:, None]
    heights = np.log(network.harvest(received * _KNOTS) / network.harvest(received) + 1e-100)
    heights[:, 0] = np.minimum(heights[:, 0], -1)  # so that the first chord promises nothing to its left
    slopes = np.diff(heights, append=heights[:, -1:]) / np.diff(_KNOTS, append=np.inf)
    return heights + slopes * (1 - _KNOTS), slopes


def through_lines(slopes: Reals, rows: Reals) -> Reals:
    """Turn the rows that give each user's E/Ē − 1 into one row for each of its `harvest_lines`."""
    return (slopes[:, :, None] * rows[:, None, :]).reshape(slopes.size, rows.shape[1])


def penalty(theta: Complexes) -> float:
    """Return Ω(θ) = 1/N − 1/Σ|θₙ|², which is negative inside the unit disc and 0 on the circle."""
    return float(1 / len(theta) - 1 / power_of(theta).sum()) if len(theta) else 0.0


def modulus_slopes(theta: Complexes) -> Complexes:
    """Return g such that Σ|θₙ|² / Σ|θ̄ₙ|² ≥ 1 + Re(g·(θ − θ̄)), which bounds Ω from below."""
    slopes: Complexes = 2 * theta.conj() / power_of(theta).sum()
    return slopes


def real_part(rows: Complexes) -> Reals:
    """Return the real rows that give Re(rows @ z) from z's interleaved real and imaginary parts."""
    return np.ascontiguousarray(rows.conj()).view(np.float64)


def both_parts(rows: Complexes) -> Reals:
    """Return the real rows that give the interleaved real and imaginary parts of rows @ z."""
    return real_part((rows[:, None, :] * np.array([[1], [-1j]])).reshape(-1, rows.shape[1]))
