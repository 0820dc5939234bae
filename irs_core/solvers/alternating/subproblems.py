"""The two convex sub-problems of a round, and the targets that each objective sets them.

The unknowns are relative to the current point. Sub-problem 1 moves the transmitters: a step added to each beam, p/p̄,
and τ/τ̄ with τ = 1/t. Sub-problem 2 moves the surface by the step θ − θ̄, in which every received amplitude is affine.
Every constraint is divided by its current value, so the conic solver sees numbers near 1 at any SNR.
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
from irs_core.solvers.alternating.iterate import Iterate, StreamLayout, iterate_at, reciprocal
from irs_core.units import Reals, power_of

# A power or a τ on which nothing depends would run away, so a round may multiply it by this at most.
_MOST_GROWTH = 1e3
_LEAST_WORTH = 1e-6  # a user who adds a smaller share to the objective, and has no floor, is no longer served
_LEAST_NORM = 1e-50


class Targets(NamedTuple):
    """What a sub-problem is asked for: a level for each outcome, and a gain to maximise.

    It asks outcome ≥ level × (1 + gain) where `grows`, and outcome ≥ level elsewhere.
    With `weights`, each outcome has a gain of its own instead: outcome ≥ level + gain × its current value, and
    gain ≥ 0. Then Σ weights·gains − price·P/P̄ is maximised, where P̄ is the current mean power.
    """

    levels: Reals
    grows: Reals
    weights: Reals | None = None
    price: float = 0.0

    def relative_to(self, point: Iterate) -> tuple[Reals, Reals, Reals]:
        """Return `demand` and `growth` of: outcome / current outcome ≥ demand + growth·gain; and the gains' weights."""
        demand = self.levels * reciprocal(point.outcomes)
        if self.weights is None:
            return demand, demand * self.grows, np.ones(())
        return demand, self.grows, self.weights


def objective_targets(point: Iterate, margin: float) -> Targets:
    """Return the targets that raise the objective, and keep each outcome `margin` above its threshold.

    For a ratio, the weights and the price are those of Dinkelbach's method: maximise benefit − (current ratio)·cost.
    """
    network, ratio = point.network, point.network.ratio
    levels = network.thresholds * (1 + margin)
    if ratio.weights is None:
        return Targets(np.where(network.is_info, point.worst_rate_nats, levels), network.is_info.astype(float))
    weights = np.zeros(len(levels))
    weights[network.is_info] = ratio.smooth_benefit(point.info_rates)[1]
    return Targets(levels, np.ones(len(levels)), weights, point.cost_share)


def surface_targets(point: Iterate, margin: float) -> Targets:
    """Return the targets of sub-problem 2.

    θ does not change the power. So where only power counts, ask for the surplus that lets the next round save most.
    If user k's rate t·ln(1 + s) rises by 1 %, its beam can lose ln(1 + s)·(1 + s)/s per cent of its power.
    If every harvest rises by 1 %, the energy beams can lose 1 % of theirs.
    """
    targets, layout = objective_targets(point, margin), point.network.layout
    if targets.weights is None or targets.weights.any():
        return targets
    shares, sinrs = point.beam_energies / point.mean_power, point.info_sinrs
    weights = np.zeros(len(targets.levels))
    weights[: layout.info_users] = shares[: layout.info_users] * np.log1p(sinrs) * (1 + 1 / sinrs)
    weights[len(layout.links) :] = shares[layout.info_users :].sum() / max(layout.energy_users, 1)
    return targets._replace(weights=weights)


class _TransmitCoefficients(NamedTuple):
    beams: Coefficient  # each in its own unit, as are the steps
    beam_limits: Coefficient
    beam_scales: Coefficient  # slot_costs·Σ‖beam_scales·beam‖² is a slot's part of the mean power,
    slot_costs: Coefficient
    slot_prices: Coefficient  # and with these, of the objective
    output_beams: Coefficient  # an active surface's output for each beam, weighted as in the objective,
    output_rows: Coefficient  # its change with that beam's step,
    output_pairs: Coefficient  # and its norm for each slot and pair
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


def improve_transmitters(point: Iterate, targets: Targets, careful: bool) -> Iterate:
    _, steps, p_ratio, tau_ratio = solve_compiled(
        _state_transmitters, point.network.layout, _transmit_coefficients(point, targets), careful
    )
    units = _beam_units(point, targets)
    beams = np.where(units > 0, point.beams + units * np.ascontiguousarray(steps).view(np.complex128).T, 0)
    return iterate_at(point.network, beams, point.p * p_ratio, point.t / tau_ratio, point.theta)


def _beam_units(point: Iterate, targets: Targets) -> Reals:
    """Return the unit of each beam's step, or 0 for a beam that is switched off.

    Under one common gain the beams fill the budget, which is then the unit. Under weights a beam may be any number
    of decibels below it, so the unit is the beam's own norm.
    """
    users = point.network.layout.info_users
    if targets.weights is None:
        return np.concatenate([point.beams[:, :users].any(0), np.ones(point.network.layout.energy_users)])
    norms = np.linalg.norm(point.beams, axis=0)
    is_on = norms > _LEAST_NORM
    if not point.network.rate_floor:
        is_on[:users] &= targets.weights[:users] > _LEAST_WORTH
    return np.where(is_on, norms, 0.0)


def _transmit_coefficients(point: Iterate, targets: Targets) -> _TransmitCoefficients:
    problem, layout = point.network.problem, point.network.layout
    antennas, energy_users = problem.bs_antennas, problem.energy_users
    from_bs, bound = point.channel[:, :antennas], appendix.rate_bound(point)
    beam, link = layout.beam_leaks
    receiver, weight = layout.links[link], np.sqrt(bound.leak[link, beam])
    signal, harvest = appendix.signal_slopes(point), appendix.harvest_slopes(point)
    units, (offsets, slopes) = _beam_units(point, targets), appendix.harvest_lines(point)
    harvest_rows = (harvest[:, problem.energy_rows] * units[problem.energy_rows])[:, :, None]
    harvest_rows = (harvest_rows * from_bs[problem.energy_rows, None, :]).reshape(energy_users, energy_users * antennas)
    harvest_pairs = (harvest * point.amplitudes[problem.energy_rows]).real[:, layout.beams :] / 2
    signal = signal[problem.info_rows] * units[problem.info_rows]
    scales, costs = np.ones(layout.beams), point.t
    if targets.weights is not None:  # measure each slot's power against the current mean power
        scales = units * np.sqrt(point.t @ layout.on[:, : layout.beams] / point.mean_power)
        costs = np.full(len(point.t), point.mean_power)
    return _TransmitCoefficients(
        np.ascontiguousarray((point.beams * reciprocal(units)).T).view(np.float64),
        1 / np.maximum(units, _MOST_GROWTH**-0.5),
        scales,
        costs,
        np.full(len(point.t), targets.price),
        *_output_coefficients(point, targets, units),
        point.p * layout.pair_time(point.t),
        point.t,
        *targets.relative_to(point),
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


def _output_coefficients(point: Iterate, targets: Targets, units: Reals) -> tuple[Reals, Reals, Reals]:
    """Return amplitudes whose squares add up to the share of the cost that leaves an active surface."""
    layout, output, antennas = point.network.layout, point.network.surface_output, len(point.beams)
    if not (len(output) and targets.price):
        return np.zeros(0), np.zeros(0), np.zeros(0)
    weights = np.sqrt(point.t @ layout.on[:, : layout.beams] / point.cost)
    now = np.ascontiguousarray((output[:, :antennas] @ point.beams * weights).T).view(np.float64)
    rows = np.vstack([appendix.both_parts(scale * output[:, :antennas]) for scale in units * weights])
    return now, rows, np.sqrt(np.outer(point.t, power_of(output[:, antennas:]).sum(0) * point.p) / point.cost)


class _Unknowns(NamedTuple):
    gain: cp.Variable
    steps: cp.Variable  # (beams, 2M)
    p_ratio: cp.Variable
    tau_ratio: cp.Variable


def _state_transmitters(layout: StreamLayout, c: _TransmitCoefficients) -> Statement:
    x = _Unknowns(*(cp.Variable(each.shape) for each in (c.gain_weights, c.beams, c.p_spent, c.t)))
    gains = cp.multiply(c.growth, x.gain)
    budgets, power_cost = _budgets(layout, c, x)
    constraints = [*_rates(layout, c, x, gains), *_harvests(layout, c, x, gains), *budgets]
    if not x.gain.ndim:
        return cp.Problem(cp.Minimize(-x.gain), constraints), x
    if c.output_beams.size:
        outputs = cp.Variable(len(layout.slots))
        constraints += [_output_at_most(layout, c, x, slot, outputs[slot]) for slot in range(outputs.size)]
        power_cost += cp.sum(outputs)
    return cp.Problem(cp.Minimize(power_cost - c.gain_weights @ x.gain), [*constraints, x.gain >= 0]), x


def _output_at_most(
    layout: StreamLayout, c: _TransmitCoefficients, x: _Unknowns, slot: int, limit: cp.Expression
) -> cp.Constraint:
    """Bound what an active surface's output costs in a slot. A pair's amplitude √(p/p̄) is at most (1 + p/p̄) / 2."""
    size = c.output_beams.shape[1]
    beams = np.flatnonzero(layout.on[slot, : layout.beams])
    entries = [c.output_beams[each] + c.output_rows[each * size : (each + 1) * size] @ x.steps[each] for each in beams]
    if layout.on[slot, layout.beams :].any():
        entries.append(cp.multiply(c.output_pairs[slot], (1 + x.p_ratio) / 2))
    return squares_at_most(cp.hstack(entries), limit, x.tau_ratio[slot])


def _rates(layout: StreamLayout, c: _TransmitCoefficients, x: _Unknowns, gains: cp.Expression) -> list[cp.Constraint]:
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


def _harvests(
    layout: StreamLayout, c: _TransmitCoefficients, x: _Unknowns, gains: cp.Expression
) -> list[cp.Constraint]:
    """E ≥ e·τ. While feasibility is sought E ≥ e·τ·μ, and the product is linearised: any gain still raises E/τ."""
    if not layout.energy_users:
        return []
    received = 1 + c.harvest_offsets + c.harvest_rows @ cp.vec(x.steps[layout.info_users :], order="C")
    if layout.harvested[layout.beams :].any():
        received += c.harvest_pairs @ (x.p_ratio - 1)
    rows = slice(len(layout.links), None)
    return [lines_at_least(received, c.demand[rows] * x.tau_ratio[ENERGY_SLOT] + gains[rows])]


def _budgets(layout: StreamLayout, c: _TransmitCoefficients, x: _Unknowns) -> tuple[list[cp.Constraint], cp.Expression]:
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


class _SurfaceCoefficients(NamedTuple):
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


def improve_surface(point: Iterate, targets: Targets, eta: float, careful: bool) -> Iterate:
    """Maximise the targets' gain + eta·Ω(θ)."""
    (step,) = solve_compiled(_state_surface, point.network.layout, _surface_coefficients(point, targets, eta), careful)
    return iterate_at(point.network, point.beams, point.p, point.t, point.theta + step.view(np.complex128))


def _surface_coefficients(point: Iterate, targets: Targets, eta: float) -> _SurfaceCoefficients:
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
    return _SurfaceCoefficients(
        point.theta.view(np.float64),
        *targets.relative_to(point),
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


def _state_surface(layout: StreamLayout, c: _SurfaceCoefficients) -> Statement:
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
