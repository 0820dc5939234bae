"""The first start. It comes from a simpler problem with closed-form beams: the virtual uplink.

Let each receiver transmit with power q, and let the base station listen with minimum mean square error (MMSE) filters.
Used as beams, those filters give the information users the same SINRs for the same total power. A D2D receiver that
joins the uplink at full power gets a null. The pairs' own signals are left out; the rounds account for them.

The start has the likeliest regime: every user is served, and the pairs are quiet. `survey.py` looks at the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT
from irs_core.solvers.alternating.iterate import Indices, Iterate, NormalizedNetwork, iterate_at
from irs_core.units import Complexes, Reals, power_of

# The virtual uplink
_MOST_STEPS = 200
_STALL = 1e-6
_LEAST_LOG_POWER = -40.0
_FLOOR_WEIGHT = 10.0
_TINY = 1e-100

# The start that is made from it
_FITTING_PASSES = 8
_HEADROOM = 1.1  # a start aims this far above each threshold
_FLOOR_HEADROOM = 1.01
_MOST_RAISE, _MOST_NATS = 10.0, 100.0
_UNSERVED = 1e-4  # of the strongest user's uplink power
_FAINT = 1e-9  # a pair's power before it is fitted
_PAIRS_TIME = 0.3  # the least energy slot, when some pairs get their rate in it
_COMFORTABLE_TIME, _COMFORTABLE_COST = 0.7, 0.05
_MOST_TIME = 0.95
_LEAST_TIME = 1e-6


class Filters(NamedTuple):
    """With G the receivers' channel rows times √q, (receivers, M), and the noise 1."""

    errors: Complexes  # E = (I + G·Gᴴ)⁻¹, whose diagonal is each receiver's mean square error
    rows: Complexes  # B = E·G, whose conjugate rows are the beams' directions
    sinrs: Reals  # 1/Eₖₖ − 1

    def directions(self, count: int) -> Complexes:
        """Return the first receivers' beams with unit norm, (M, count); 0 for a receiver that nothing reaches."""
        beams = self.rows[:count].conj().T
        directions: Complexes = beams / (np.linalg.norm(beams, axis=0) + _TINY)
        return directions


class _Estimate(NamedTuple):
    log_value: float  # the logarithm of the objective, less a penalty for rates below the floor
    by_angle: Reals  # its slopes in the phases,
    by_log_power: Reals  # and in ln q


class Uplink(NamedTuple):
    theta: Complexes  # (N,), on the unit circle
    powers: Reals  # (info_users,), in the uplink
    beams: Complexes  # (M, info_users), with their downlink powers


def mmse_filters(rows: Complexes) -> Filters:
    """Return the filters of G = `rows`. Its singular values keep both a tiny SINR and a tiny error exact."""
    left, values, right = np.linalg.svd(rows)
    rank, gains = len(values), np.zeros(len(rows))
    gains[:rank] = values**2
    scaled, weights = left / (1 + gains), power_of(left) / (1 + gains)
    return Filters(scaled @ left.conj().T, (scaled[:, :rank] * values) @ right[:rank], weights @ gains / weights.sum(1))


def design_uplink(network: NormalizedNetwork, nulled_rows: Sequence[int], theta: Complexes) -> Uplink:
    """Improve θ and the uplink powers by L-BFGS, and return the downlink beams that reach the same SINRs."""
    users, elements = network.layout.info_users, len(theta)
    rows = np.array([*range(users), *nulled_rows])
    angle_unit = np.sqrt(max(elements, 1))  # one phase matters N times less than one power

    def unpack(x: Reals) -> tuple[Complexes, Reals]:
        shares = np.exp(x[elements:-1] - x[elements:-1].max())
        return np.exp(1j * angle_unit * x[:elements]), np.exp(x[-1]) * shares / shares.sum()

    def cost(x: Reals) -> tuple[float, Reals]:
        theta, powers = unpack(x)
        value, by_angle, by_log_power = _estimate(network, rows, theta, powers)
        by_total = by_log_power.sum()
        by_share = by_log_power - by_total * powers / powers.sum()
        return -value, -np.concatenate([angle_unit * by_angle, by_share, [by_total]])

    start = np.concatenate([np.angle(theta) / angle_unit, np.zeros(users + 1)])
    bounds = [(None, None)] * (elements + users) + [(_LEAST_LOG_POWER, 0)]
    options = {"maxfun": _MOST_STEPS, "ftol": _STALL}
    theta, powers = unpack(minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
    channel = network.channel(theta)[rows, : network.problem.bs_antennas]
    return Uplink(theta, powers, _downlink_beams(channel, powers))


def _amplitudes(powers: Reals, receivers: int) -> Reals:
    """Return √q as a column: the information users', then 1 for each nulled D2D receiver."""
    amplitudes: Reals = np.sqrt(np.concatenate([powers, np.ones(receivers - len(powers))]))
    return amplitudes[:, None]


def _estimate(network: NormalizedNetwork, rows: Indices, theta: Complexes, powers: Reals) -> _Estimate:
    """Estimate the objective at the phases θ and the uplink powers q.

    User k's rate is −ln Eₖₖ / (1 + c/energy users), where c = Σ threshold/‖h‖² over the energy users is the energy
    that they cost. The slopes follow from dEₖₖ = −2·Re(E·dG·Bᴴ)ₖₖ.
    """
    problem, layout = network.problem, network.layout
    users, antennas = layout.info_users, problem.bs_antennas
    channel, amplitudes = network.channel(theta)[:, :antennas], _amplitudes(powers, len(rows))
    scaled = amplitudes * channel[rows]
    filters = mmse_filters(scaled)
    energy_gains = power_of(channel[problem.energy_rows]).sum(1) + _TINY
    energy_costs = network.least_energy / energy_gains
    frame = max(layout.energy_users, 1) + energy_costs.sum()
    time = max(layout.energy_users, 1) / frame
    sinrs = filters.sinrs[:users]
    rates = time * np.log1p(sinrs) + _TINY

    benefit, by_log_rate = network.ratio.smooth_benefit(rates)
    power = time * powers.sum() + energy_costs.sum()
    cost = network.ratio.fixed_cost + network.ratio.price * power
    value, by_power = np.log(benefit / cost), -network.ratio.price / cost
    if network.rate_floor:
        stretch = 1 + network.rate_floor  # from ln rate to about ln SINR
        shortfalls = stretch * np.maximum(np.log(network.rate_floor / rates), 0)
        value -= _FLOOR_WEIGHT * shortfalls @ shortfalls
        by_log_rate = by_log_rate + 2 * _FLOOR_WEIGHT * stretch * shortfalls

    weights = 2 * by_log_rate * time / rates * (1 + sinrs)
    by_scaled = (filters.errors[:, :users] * weights) @ filters.rows[:users]
    by_channel = np.zeros_like(channel)
    by_channel[rows] = amplitudes * by_scaled
    by_log_costs = (by_power - (by_log_rate.sum() + by_power * time * powers.sum()) / frame) * energy_costs
    by_channel[problem.energy_rows] = (-2 * by_log_costs / energy_gains)[:, None] * channel[problem.energy_rows]
    by_theta = ((by_channel.conj() @ network.paths.tx_to_irs[:, :antennas].T) * network.paths.irs_to_rx).sum(0)
    by_log_power = (by_scaled.conj() * scaled)[:users].real.sum(1) / 2 + by_power * time * powers
    return _Estimate(value, -(by_theta * theta).imag, by_log_power)


def _downlink_beams(channel: Complexes, uplink_powers: Reals) -> Complexes:
    """Return beams along the filters, with the powers p that give each user its uplink SINR or more.

    With gₖⱼ the gain of beam j at user k, pₖ·gₖₖ = SINRₖ·(1 + Σⱼ pⱼ·gₖⱼ) over j ≠ k. The SINRs are those of the
    uplink without the nulled receivers, so Σp = Σq.
    """
    users = len(uplink_powers)
    directions = mmse_filters(_amplitudes(uplink_powers, len(channel)) * channel).directions(users)
    cross = power_of(channel[:users] @ directions) * (1 - np.eye(users))
    disturbance = 1 + uplink_powers @ cross
    ratios = np.linalg.solve(np.diag(disturbance) - cross * uplink_powers, np.ones(users))
    beams: Complexes = directions * np.sqrt(np.abs(ratios) * uplink_powers)
    return beams


class NullRegime(NamedTuple):
    info_nulls: tuple[int, ...]  # the D2D receivers that the information beams null, as rows of H(θ)
    energy_nulls: tuple[int, ...]  # the other D2D receivers that hear the base station; the energy beams null them


def likeliest_regime(network: NormalizedNetwork, theta: Complexes) -> NullRegime:
    """Let each antenna that the information users leave spare make one null."""
    pairs = _by_cost_of_null(network, theta)
    spare = max(network.problem.bs_antennas - network.layout.info_users, 0)
    return NullRegime(tuple(sorted(pairs[:spare])), tuple(sorted(pairs[spare:])))


def _by_cost_of_null(network: NormalizedNetwork, theta: Complexes) -> list[int]:
    """Return the rows of the D2D receivers that hear the information beams, the cheapest to null first.

    With E the error matrix of all receivers together, leaving out receiver r lowers user k's error by |Eₖᵣ|²/Eᵣᵣ.
    """
    layout, users = network.layout, network.layout.info_users
    rows = layout.links[users:][layout.interferes[users:, 0]]
    errors = mmse_filters(network.channel(theta)[np.r_[:users, rows], : network.problem.bs_antennas]).errors
    savings = power_of(errors[:users, users:]).sum(0) / errors.diagonal().real[users:]
    return [int(row) for row in rows[np.argsort(savings, kind="stable")]]


def informed_start(network: NormalizedNetwork, theta: Complexes) -> Iterate:
    """Return a point in the likeliest regime. It meets the thresholds if a few passes over p and t can arrange it."""
    layout, problem, regime = network.layout, network.problem, likeliest_regime(network, theta)
    theta, powers, info_beams = design_uplink(network, regime.info_nulls, theta)
    if network.ratio.weights is not None and not network.rate_floor:
        info_beams = np.where(powers > _UNSERVED * powers.max(), info_beams, 0)
    channel = network.channel(theta)[:, : problem.bs_antennas]
    energy_beams = np.zeros((problem.bs_antennas, layout.energy_users), np.complex128)
    for user, row in enumerate(range(layout.info_users, layout.beams)):
        energy_beams[:, [user]] = mmse_filters(channel[[row, *regime.energy_nulls]]).directions(1)
    beams = np.hstack([info_beams, energy_beams])
    useful = layout.pairs_need_rate | layout.harvested[layout.beams :]
    p = np.where(useful, 1.0 if layout.pairs_budgeted.any() else _FAINT, 0.0)
    t = np.full(len(layout.slots), 0.1)
    t[INFO_SLOT] = 1 - t[1:].sum()
    point = iterate_at(network, beams, p, t, theta)
    for _ in range(_FITTING_PASSES):
        point = iterate_at(
            network, _raised_to_floor(point) if network.rate_floor else beams, *_fitted(point, regime), theta
        )
    return point


def is_comfortable(start: Iterate) -> bool:
    """Say whether a start is so comfortable that another regime is unlikely to be better.

    It is if it meets every threshold, has an antenna for each receiver of the information beams, and spends little
    on the energy users: little time, and little of the objective's cost. Otherwise louder pairs might feed them.
    """
    network, layout = start.network, start.network.layout
    receivers = layout.info_users + layout.interferes[layout.info_users :, 0].sum()
    if not start.feasible or receivers > network.problem.bs_antennas or not start.mean_power:
        return False
    info_time = start.t[INFO_SLOT] / (1 - start.t @ layout.bs_rests)
    energy_share = start.beam_energies[layout.info_users :].sum() / start.mean_power
    energy_cost = energy_share * start.cost_share
    return bool(info_time >= _COMFORTABLE_TIME and energy_cost <= _COMFORTABLE_COST)


def _raised_to_floor(point: Iterate) -> Complexes:
    """Return the beams, with the power of each user below the rate floor multiplied by the SINR that it lacks."""
    needed = np.expm1(min(_FLOOR_HEADROOM * point.network.rate_floor / point.t[INFO_SLOT], _MOST_NATS))
    beams = point.beams.copy()
    beams[:, : len(point.info_sinrs)] *= np.sqrt(np.clip(needed / (point.info_sinrs + _TINY), 1, _MOST_RAISE))
    return beams


def _fitted(point: Iterate, regime: NullRegime) -> tuple[Reals, Reals]:
    """Return p and t, each scaled by how far the outcomes that it serves are from their thresholds."""
    network, layout = point.network, point.network.layout
    wanted = _HEADROOM * network.thresholds / (point.outcomes + _TINY)
    _, for_pairs, for_energy = np.split(wanted, [layout.info_users, len(layout.links)])
    p, t = point.p, point.t.copy()
    if layout.pairs_need_rate and layout.pairs_budgeted.any():
        t[layout.pairs_budgeted] *= for_pairs.max()
        p = p * for_pairs
        p = p / (p.max() * t[layout.pairs_budgeted].clip(_LEAST_TIME, 1) + _TINY)
    elif layout.pairs_need_rate:
        p = p * for_pairs ** np.where(for_pairs < 2, 1.5, 1)  # near its threshold, a rate grows more slowly than p
    if ENERGY_SLOT in layout.slots:
        least_time = _PAIRS_TIME if regime.energy_nulls else _LEAST_TIME
        t[ENERGY_SLOT] = max(t[ENERGY_SLOT] * for_energy.max(initial=0), least_time)
    t[1:] *= _MOST_TIME / max(t[1:].sum(), _MOST_TIME)
    t[INFO_SLOT] = 1 - t[1:].sum()
    return p, t
