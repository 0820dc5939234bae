"""Sub-problem 1: the beams, the D2D powers and the time split, with θ fixed.

The unknowns are relative to the current point: a step added to each beam, p/p̄, and τ/τ̄ with τ = 1/t. Every
constraint is divided by its current value, so the conic solver sees numbers near 1 at any SNR.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from irs_core.model.protocol import ENERGY_SLOT
from irs_core.solvers.alternating import appendix
from irs_core.solvers.alternating.conic import (
    Coefficient,
    Statement,
    grouped_squares_at_most,
    lines_at_least,
    reciprocal_at_most,
    solve_compiled,
    squares_at_most,
)
from irs_core.solvers.alternating.goals import Goal
from irs_core.solvers.alternating.iterate import Iterate, Layout, iterate_at, reciprocal
from irs_core.units import Reals, power_of

# A power or a τ on which nothing depends would run away, so a round may multiply it by this at most.
_MOST_GROWTH = 1e3
_LEAST_WORTH = 1e-6  # a user who adds a smaller share to the objective, and has no floor, is no longer served
_LEAST_NORM = 1e-50


class _Coefficients(NamedTuple):
    beams: Coefficient  # each in its own unit, as are the steps
    beam_limits: Coefficient
    beam_scales: Coefficient  # slot_costs·Σ‖beam_scales·beam‖² is a slot's part of the mean power,
    slot_costs: Coefficient
    slot_prices: Coefficient  # and with these, of the objective
    p_spent: Coefficient  # the share of its budget that each pair uses
    t: Coefficient
    demand: Coefficient
    growth: Coefficient
    gain_weights: Coefficient
    rate_constant: Coefficient
    rate_signal: Coefficient
    rate_time: Coefficient
    signal_rows: Coefficient  # x/x̄ of an information user, from its beam's step
    leak_now: Coefficient  # the weighted amplitude of each beam at each link that it disturbs,
    leak_rows: Coefficient  # and its change with that beam's step
    leak_pairs: Coefficient  # the weighted power of each pair at each link
    harvest_rows: Coefficient
    harvest_pairs: Coefficient
    harvest_offsets: Coefficient


def improve_transmitters(point: Iterate, goal: Goal, careful: bool) -> Iterate:
    _, steps, p_ratio, tau_ratio = solve_compiled(_state, point.network.layout, _coefficients(point, goal), careful)
    units = _beam_units(point, goal)
    beams = np.where(units > 0, point.beams + units * np.ascontiguousarray(steps).view(np.complex128).T, 0)
    return iterate_at(point.network, beams, point.p * p_ratio, point.t / tau_ratio, point.theta)


def _beam_units(point: Iterate, goal: Goal) -> Reals:
    """Return the unit of each beam's step, or 0 for a beam that is switched off.

    Under one common gain the beams fill the budget, which is then the unit. Under weights a beam may be any number
    of decibels below it, so the unit is the beam's own norm.
    """
    users = point.network.layout.info_users
    if goal.weights is None:
        return np.concatenate([point.beams[:, :users].any(0), np.ones(point.network.layout.energy_users)])
    norms = np.linalg.norm(point.beams, axis=0)
    is_on = norms > _LEAST_NORM
    if not point.network.rate_floor:
        is_on[:users] &= goal.weights[:users] > _LEAST_WORTH
    return np.where(is_on, norms, 0.0)


def _coefficients(point: Iterate, goal: Goal) -> _Coefficients:
    problem, layout = point.network.problem, point.network.layout
    antennas, energy_users = problem.bs_antennas, problem.energy_users
    from_bs, bound = point.channel[:, :antennas], appendix.rate_bound(point)
    beam, link = layout.beam_leaks
    receiver, weight = layout.links[link], np.sqrt(bound.leak[link, beam])
    signal, harvest = appendix.signal_slopes(point), appendix.harvest_slopes(point)
    units, (offsets, slopes) = _beam_units(point, goal), appendix.harvest_lines(point)
    harvest_rows = (harvest[:, problem.energy_rows] * units[problem.energy_rows])[:, :, None]
    harvest_rows = (harvest_rows * from_bs[problem.energy_rows, None, :]).reshape(energy_users, energy_users * antennas)
    harvest_pairs = (harvest * point.amplitudes[problem.energy_rows]).real[:, layout.beams :] / 2
    signal = signal[problem.info_rows] * units[problem.info_rows]
    scales, costs = np.ones(layout.beams), point.t
    if goal.weights is not None:  # measure each slot's power against the current mean power
        scales = units * np.sqrt(point.t @ layout.on[:, : layout.beams] / point.mean_power)
        costs = np.full(len(point.t), point.mean_power)
    return _Coefficients(
        np.ascontiguousarray((point.beams * reciprocal(units)).T).view(np.float64),
        1 / np.maximum(units, _MOST_GROWTH**-0.5),
        scales,
        costs,
        np.full(len(point.t), goal.price),
        point.p * layout.pair_time(point.t),
        point.t,
        *goal.relative_to(point),
        rate_constant=bound.constant,
        rate_signal=bound.signal,
        rate_time=bound.time,
        signal_rows=appendix.real_part(signal[:, None] * from_bs[problem.info_rows]),
        leak_now=(weight * point.amplitudes[receiver, beam]).view(np.float64),
        leak_rows=appendix.both_parts((weight * units[beam])[:, None] * from_bs[receiver]),
        leak_pairs=(bound.leak * power_of(point.amplitudes[layout.links]))[:, layout.beams :],
        harvest_offsets=offsets.ravel(),
        harvest_rows=appendix.through_lines(slopes, appendix.real_part(harvest_rows)),
        harvest_pairs=appendix.through_lines(slopes, harvest_pairs),
    )


class _Unknowns(NamedTuple):
    gain: cp.Variable
    steps: cp.Variable  # (beams, 2M)
    p_ratio: cp.Variable
    tau_ratio: cp.Variable


def _state(layout: Layout, c: _Coefficients) -> Statement:
    x = _Unknowns(*(cp.Variable(each.shape) for each in (c.gain_weights, c.beams, c.p_spent, c.t)))
    gains = cp.multiply(c.growth, x.gain)
    budgets, power_cost = _budgets(layout, c, x)
    constraints = [*_rates(layout, c, x, gains), *_harvests(layout, c, x, gains), *budgets]
    if not x.gain.ndim:
        return cp.Problem(cp.Minimize(-x.gain), constraints), x
    return cp.Problem(cp.Minimize(power_cost - c.gain_weights @ x.gain), [*constraints, x.gain >= 0]), x


def _rates(layout: Layout, c: _Coefficients, x: _Unknowns, gains: cp.Expression) -> list[cp.Constraint]:
    links = len(layout.links)
    signal_ratio = 1 + cp.sum(cp.multiply(c.signal_rows, x.steps[: layout.info_users]), axis=1)
    if layout.pairs_need_rate:
        signal_ratio = cp.hstack([signal_ratio, x.p_ratio])
    signal_loss = cp.Variable(links)  # x̄/x
    room = c.rate_constant - cp.multiply(c.rate_signal, signal_loss) - c.rate_time @ x.tau_ratio
    room -= c.demand[:links] + gains[:links]
    if layout.pairs:
        room -= cp.multiply(c.leak_pairs, layout.interferes[:, layout.beams :]) @ x.p_ratio

    # One product for each beam: an entry-wise product of all at once takes gigabytes to compile for a large array.
    beam, link = np.repeat(layout.beam_leaks, 2, axis=1)
    changes = [c.leak_rows[np.flatnonzero(beam == each)] @ x.steps[each] for each in np.unique(beam)]
    leaks = c.leak_now + cp.hstack(changes) if changes else c.leak_now
    return [reciprocal_at_most(signal_ratio, signal_loss), *grouped_squares_at_most(leaks, link, room)]


def _harvests(layout: Layout, c: _Coefficients, x: _Unknowns, gains: cp.Expression) -> list[cp.Constraint]:
    """E ≥ e·τ. While feasibility is sought E ≥ e·τ·μ, and the product is linearised: any gain still raises E/τ."""
    if not layout.energy_users:
        return []
    received = 1 + c.harvest_offsets + c.harvest_rows @ cp.vec(x.steps[layout.info_users :], order="C")
    if layout.harvested[layout.beams :].any():
        received += c.harvest_pairs @ (x.p_ratio - 1)
    rows = slice(len(layout.links), None)
    return [lines_at_least(received, c.demand[rows] * x.tau_ratio[ENERGY_SLOT] + gains[rows])]


def _budgets(layout: Layout, c: _Coefficients, x: _Unknowns) -> tuple[list[cp.Constraint], cp.Expression]:
    """Return the limits on time and power, and price·P/P̄."""
    t_ratio, norms = cp.Variable(c.t.shape), cp.Variable(layout.beams)
    constraints = [
        reciprocal_at_most(x.tau_ratio, t_ratio),
        c.t @ t_ratio <= 1,
        x.tau_ratio <= _MOST_GROWTH,
        cp.SOC(norms, c.beams + x.steps, axis=1),
        norms <= c.beam_limits,
    ]
    mean_power = cp.multiply(c.t, layout.bs_rests) @ t_ratio
    scaled_norms, power_cost = cp.multiply(c.beam_scales, norms), cp.Constant(0)
    for slot, sending in enumerate(layout.on[:, : layout.beams]):
        if sending.any():
            slot_power = cp.Variable()  # Σ‖beam‖² · τ̄/τ
            constraints.append(squares_at_most(scaled_norms[np.flatnonzero(sending)], slot_power, x.tau_ratio[slot]))
            mean_power += c.slot_costs[slot] * slot_power
            power_cost += c.slot_prices[slot] * slot_power
    constraints.append(mean_power <= 1)
    if layout.pairs:
        allowance = layout.pairs_budgeted @ x.tau_ratio if layout.pairs_budgeted.any() else 1
        constraints += [cp.multiply(c.p_spent, x.p_ratio) <= allowance, x.p_ratio <= _MOST_GROWTH]
        if not layout.pairs_need_rate:
            constraints.append(x.p_ratio >= 1 / _MOST_GROWTH)
    return constraints, power_cost
