"""The paper's concave lower bounds, each equal to its function at the current point (barred).

With r = ln(1 + x̄/ȳ) and b = x̄/(x̄ + ȳ), the appendix gives

    ln(1 + x/y) / τ  ≥  [2r + b·(2 − x̄/x − y/ȳ) − r·τ/τ̄] / τ̄,

whose case τ = τ̄ is its two-variable bound. A power |a|² that must be large is replaced by its tangent,

    |a|²  ≥  |ā|² + 2·Re(ā*·(a − ā)).
"""

from typing import NamedTuple

import numpy as np

from irs_core.solvers.alternating.iterate import Goal, Iterate
from irs_core.units import Complexes, Reals, power_of


class RateBound(NamedTuple):
    """rate / current rate  ≥  constant − signal·x̄/x − Σ leak·|amplitude|² − Σ time·τ/τ̄,  for each link.

    A link's slots are added up, so it has one bound however many slots serve it.
    """

    constant: Reals  # (links,)
    signal: Reals  # (links,)
    leak: Reals  # (links, streams)
    time: Reals  # (links, slots)


def rate_bound(point: Iterate) -> RateBound:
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


def penalty(theta: Complexes) -> float:
    """Return Ω(θ) = 1/N − 1/Σ|θₙ|², which is negative inside the unit disc and 0 on the circle."""
    return float(1 / len(theta) - 1 / power_of(theta).sum()) if len(theta) else 0.0


def modulus_slopes(theta: Complexes) -> Complexes:
    """Return g such that Σ|θₙ|² / Σ|θ̄ₙ|² ≥ 1 + Re(g·(θ − θ̄)), which bounds Ω from below."""
    slopes: Complexes = 2 * theta.conj() / power_of(theta).sum()
    return slopes


def relative_goal(point: Iterate, goal: Goal) -> tuple[Reals, Reals]:
    """Return `demand` and `growth` of: outcome / current outcome ≥ demand + growth·gain."""
    demand = goal.targets * reciprocal(point.outcomes)
    return demand, demand * goal.grows


def reciprocal(values: Reals) -> Reals:
    """Return 1/values, and 0 for the signal or rate of a receiver that nothing reaches."""
    return 1 / np.where(values > 0, values, np.inf)


def real_part(rows: Complexes) -> Reals:
    """Return the real rows that give Re(rows @ z) from z's interleaved real and imaginary parts."""
    return np.ascontiguousarray(rows.conj()).view(np.float64)


def both_parts(rows: Complexes) -> Reals:
    """Return the real rows that give the interleaved real and imaginary parts of rows @ z."""
    return real_part((rows[:, None, :] * np.array([[1], [-1j]])).reshape(-1, rows.shape[1]))
