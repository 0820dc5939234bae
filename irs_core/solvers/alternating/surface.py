"""Sub-problem 2: the reflection coefficients, with everything else fixed.

Every received amplitude is affine in θ. The unknown is the step θ − θ̄, and as in sub-problem 1 each constraint is
divided by its current value.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from irs_core.solvers.alternating import appendix
from irs_core.solvers.alternating.conic import (
    Coefficient,
    Statement,
    grouped_squares_at_most,
    lines_at_least,
    reciprocal_at_most,
    solve_compiled,
)
from irs_core.solvers.alternating.goals import Goal
from irs_core.solvers.alternating.iterate import Iterate, Layout, iterate_at
from irs_core.units import power_of


class _Coefficients(NamedTuple):
    theta: Coefficient
    demand: Coefficient
    growth: Coefficient
    gain_weights: Coefficient
    rate_constant: Coefficient
    rate_signal: Coefficient
    signal_rows: Coefficient  # x/x̄ of each link
    leak_now: Coefficient  # the weighted amplitude of each stream at each link that it disturbs,
    leak_rows: Coefficient  # and its change with the step
    harvest_offsets: Coefficient
    harvest_rows: Coefficient
    modulus_row: Coefficient  # Σ|θₙ|² over its current value
    penalty_weight: Coefficient


def improve_surface(point: Iterate, goal: Goal, eta: float, careful: bool) -> Iterate:
    """Maximise the goal's gain + eta·Ω(θ)."""
    (step,) = solve_compiled(_state, point.network.layout, _coefficients(point, goal, eta), careful)
    return iterate_at(point.network, point.beams, point.p, point.t, point.theta + step.view(np.complex128))


def _coefficients(point: Iterate, goal: Goal, eta: float) -> _Coefficients:
    problem, layout, (_, to_rx, to_irs) = point.network.problem, point.network.layout, point.network.paths
    # Stream s reaches receiver r through the surface as Σₙ to_rx[r, n] · incident[s, n] · θₙ.
    antennas = problem.bs_antennas
    incident = np.concatenate([to_irs[:, :antennas] @ point.beams, to_irs[:, antennas:] * np.sqrt(point.p)], axis=1).T
    bound, modulus = appendix.rate_bound(point), power_of(point.theta).sum()
    link, stream = np.nonzero(layout.interferes)
    receiver, weight = layout.links[link], np.sqrt(bound.leak[link, stream])
    signal_rows = appendix.signal_slopes(point)[:, None] * to_rx[layout.links] * incident[layout.links]
    harvest_rows = appendix.real_part(to_rx[problem.energy_rows] * (appendix.harvest_slopes(point) @ incident))
    offsets, slopes = appendix.harvest_lines(point)
    return _Coefficients(
        point.theta.view(np.float64),
        *goal.relative_to(point),
        rate_constant=bound.constant - bound.time.sum(1),
        rate_signal=bound.signal,
        signal_rows=appendix.real_part(signal_rows),
        leak_now=(weight * point.amplitudes[receiver, stream]).view(np.float64),
        leak_rows=appendix.both_parts(weight[:, None] * to_rx[receiver] * incident[stream]),
        harvest_offsets=offsets.ravel(),
        harvest_rows=appendix.through_lines(slopes, harvest_rows),
        modulus_row=appendix.real_part(appendix.modulus_slopes(point.theta)[None]),
        penalty_weight=np.array([eta / modulus]),
    )


def _state(layout: Layout, c: _Coefficients) -> Statement:
    gain, step = cp.Variable(c.gain_weights.shape), cp.Variable(c.theta.shape)
    links, elements = len(layout.links), step.size // 2
    signal_loss, modulus_loss = cp.Variable(links), cp.Variable(1)  # x̄/x, and Σ|θ̄ₙ|² / Σ|θₙ|²
    asked = c.demand + cp.multiply(c.growth, gain)
    room = c.rate_constant - cp.multiply(c.rate_signal, signal_loss) - asked[:links]
    leaks = c.leak_now + c.leak_rows @ step if layout.interferes.any() else c.leak_now
    constraints = [
        cp.SOC(np.ones(elements), cp.reshape(c.theta + step, (2, elements), order="F")),
        reciprocal_at_most(1 + c.signal_rows @ step, signal_loss),
        reciprocal_at_most(1 + c.modulus_row @ step, modulus_loss),
        *grouped_squares_at_most(leaks, np.repeat(np.nonzero(layout.interferes)[0], 2), room),
    ]
    if layout.energy_users:
        constraints.append(lines_at_least(1 + c.harvest_offsets + c.harvest_rows @ step, asked[links:]))
    if gain.ndim:
        constraints.append(gain >= 0)
    reward = c.gain_weights @ gain if gain.ndim else gain
    return cp.Problem(cp.Minimize(c.penalty_weight @ modulus_loss - reward), constraints), [step]
