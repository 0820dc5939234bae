"""Phases and beams for a start, from a simpler problem whose beams have a closed form: the virtual uplink.

Let each receiver transmit with power q, and let the base station listen with minimum mean square error (MMSE) filters.
Used as beams, those filters give the information users the same SINRs for the same total power. A D2D receiver that
joins the uplink at full power gets a null. The pairs' own signals are left out; the rounds account for them.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from irs_core.model.phases import nearest_allowed
from irs_core.solvers.alternating.iterate import Network
from irs_core.solvers.alternating.layout import Indices
from irs_core.units import Complexes, Reals, power_of

_MOST_STEPS = 200
_STALL = 1e-6
_LEAST_LOG_POWER = -40.0
_FLOOR_WEIGHT = 10.0
_MOST_SWEEPS = 10
_LEAST_GAIN = 1e-6
_TINY = 1e-100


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
    logs: Reals  # the logarithms of the rates, then of the mean power
    slopes: Reals  # and its slopes in those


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


def design_uplink(network: Network, nulled_rows: Sequence[int], theta: Complexes) -> Uplink:
    """Improve θ and the uplink powers by L-BFGS, and return the downlink beams that reach the same SINRs."""
    users, elements = network.layout.info_users, len(theta)
    rows = np.array([*range(users), *nulled_rows])
    angle_unit = np.sqrt(max(elements, 1))  # one phase matters N times less than one power

    def unpack(x: Reals) -> tuple[Complexes, Reals]:
        shares = np.exp(x[elements:-1] - x[elements:-1].max())
        return np.exp(1j * angle_unit * x[:elements]), np.exp(x[-1]) * shares / shares.sum()

    def cost(x: Reals) -> tuple[float, Reals]:
        theta, powers = unpack(x)
        value, by_angle, by_log_power, *_ = _estimate(network, rows, theta, powers)
        by_total = by_log_power.sum()
        by_share = by_log_power - by_total * powers / powers.sum()
        return -value, -np.concatenate([angle_unit * by_angle, by_share, [by_total]])

    start = np.concatenate([np.angle(theta) / angle_unit, np.zeros(users + 1)])
    bounds = [(None, None)] * (elements + users) + [(_LEAST_LOG_POWER, 0)]
    options = {"maxfun": _MOST_STEPS, "ftol": _STALL}
    theta, powers = unpack(minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
    channel = network.channel(theta)[rows, : network.problem.bs_antennas]
    return Uplink(theta, powers, _downlink_beams(channel, powers))


def turn_phases(
    network: Network, nulled_rows: Sequence[int], theta: Complexes, phase_bits: int
) -> tuple[float, Complexes]:
    """Sweep over discrete phases for as long as that raises the estimated objective. Return it and the phases."""
    rows, best = np.array([*range(network.layout.info_users), *nulled_rows]), (-np.inf, theta)
    for _ in range(_MOST_SWEEPS):
        held = Network(network.problem.with_fixed_phases(theta), network.protocol, network.objective)
        powers = design_uplink(held, nulled_rows, theta[:0]).powers
        value = _estimate(network, rows, theta, powers).log_value
        if value <= best[0] + _LEAST_GAIN:
            break
        best, theta = (value, theta), _sweep(network, rows, theta, powers, phase_bits)
    return best[0], nearest_allowed(best[1], phase_bits)


def _sweep(network: Network, rows: Indices, theta: Complexes, powers: Reals, phase_bits: int) -> Complexes:
    """Turn each phase one level up or down, where that helps.

    A turn that moves rate from one user to another is mended by new powers. So turns are judged by the estimate's
    tangent in the logarithms of the rates and the power, which does not punish them for that.
    """
    level, current = 2 * np.pi / 2**phase_bits, _estimate(network, rows, theta, powers)
    slopes, logs = current.slopes, current.logs
    for element, turn in product(range(len(theta)), [level] if phase_bits == 1 else [level, -level]):
        turned = theta.copy()
        turned[element] *= np.exp(1j * turn)
        turned_logs = _estimate(network, rows, turned, powers).logs
        if slopes @ (turned_logs - logs) > _LEAST_GAIN:
            theta, logs = turned, turned_logs
    return theta


def _amplitudes(powers: Reals, receivers: int) -> Reals:
    """Return √q as a column: the information users', then 1 for each nulled D2D receiver."""
    amplitudes: Reals = np.sqrt(np.concatenate([powers, np.ones(receivers - len(powers))]))
    return amplitudes[:, None]


def _estimate(network: Network, rows: Indices, theta: Complexes, powers: Reals) -> _Estimate:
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

    benefit, by_log_rate = network.aim.smooth_benefit(rates)
    power = time * powers.sum() + energy_costs.sum()
    by_power = -network.aim.cost_share(power) / power
    value = np.log(benefit / (network.aim.fixed_cost + network.aim.price * power))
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
    logs, slopes = np.log(np.append(rates, power)), np.append(by_log_rate, by_power * power)
    return _Estimate(value, -(by_theta * theta).imag, by_log_power, logs, slopes)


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
