"""Block diagonalisation: no user's beams reach another user, and each user's streams follow its singular vectors.

It needs at least as many antennas as all the users have together. Units and sizes are those of `downlink`. A stream's
cost is the power that gives it an SNR of 1. A user's costs are the eigenvalues of its block of (H·Hᴴ)⁻¹.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar

from irs_core.model.problem import Design, Problem
from irs_core.solvers.baselines.downlink import Downlink, adjoint, unit_columns
from irs_core.solvers.method import Method
from irs_core.units import NATS_PER_BIT, Complexes, Reals

_STEP = 1e-6
_MOST_ITERATIONS = 2000
_LOG_RANGE = -200.0, 200.0


class Streams(NamedTuple):
    costs: Reals  # (I, A)
    beams: Complexes  # (M, I·A), each for an SNR of 1
    outputs: Complexes  # (I·A, I·A): (H·Hᴴ)⁻¹ times the users' eigenvectors


def solve(problem: Problem, method: Method, theta: Complexes) -> Design | None:
    link, angles, iterations = Downlink(problem, method), np.angle(theta), 0
    if len(angles):
        # A stream without power has no slope, so the phases would never strengthen it. So all have some at first.
        even = Downlink(replace(problem, info_rate_min_bps_hz=0), method.model_copy(update={"powers": "equal"}))
        ends = []
        for start in (angles, climb(even, angles, "sum-rate")[0]):
            is_short = merit_of(link, start, method.objective) == -np.inf  # of the floor, so raise the least rate first
            ends.append(climb(link, climb(link, start, "max-min")[0] if is_short else start, method.objective))
        angles, iterations = max(ends, key=lambda end: merit_of(link, end[0], method.objective))
    streams = streams_of(link, theta := np.exp(1j * angles))
    _, powers = allocate(link, streams, method.objective)
    if (rates_nats(powers, streams.costs) < np.log1p(link.sinr_min) * (1 - 1e-7)).any():
        return None
    converged = iterations < _MOST_ITERATIONS
    account = {"converged": converged, "message": "" if converged else f"stopped after {iterations} iterations"}
    return link.design(unit_columns(streams.beams) * np.sqrt(powers.ravel()), theta, iterations=iterations, **account)


def streams_of(link: Downlink, theta: Complexes) -> Streams:
    left, values, right = np.linalg.svd(link.channel(theta), full_matrices=False)
    values = np.maximum(values, 1e-12 * values[0] + 1e-30)
    _, roots, mixes = np.linalg.svd((left / values).reshape(link.problem.info_users, -1, len(values)), False)
    coordinates = adjoint((roots[..., None] * mixes).reshape(len(values), -1))
    return Streams(roots**2, adjoint(right) @ coordinates, left / values @ coordinates)


def rates_nats(powers: Reals, costs: Reals) -> Reals:
    rates: Reals = np.log1p(powers / costs).sum(1)
    return rates


def filled(costs: Reals, levels: Reals) -> Reals:
    """Water-filling: each stream gets its user's level less its cost. A level is counted from the user's least cost."""
    powers: Reals = np.maximum(levels[:, None] - (costs - costs.min(1, keepdims=True)), 0)
    return powers


def levels_for(costs: Reals, rate_nats: float) -> Reals:
    """Return the level that gives each user this rate. It is the lowest of those for its 1, 2, ... cheapest streams."""
    least = costs.min(1)
    logs = np.log(np.sort(costs) / least[:, None]).cumsum(1)
    levels: Reals = least * np.expm1(np.minimum(((rate_nats + logs) / np.arange(1, costs.shape[1] + 1)).min(1), 300))
    return levels


def allocate(link: Downlink, streams: Streams, objective: str) -> tuple[float, Reals]:
    """Return the merit and the streams' powers, (I, A). The merit is the logarithm of the objective, or minus that."""
    costs, weights, floor = streams.costs, link.problem.weights, float(np.log1p(link.sinr_min))
    least, directions = costs.min(1), unit_columns(streams.beams)
    floor_levels, lowest = levels_for(costs, floor), (least / np.maximum(weights, 1e-100)).min()

    def powers_at(x: float) -> Reals:
        """The best powers rise with one number: a common power, a common rate, or a water level for all users."""
        if link.method.powers == "equal":
            return np.full(costs.shape, np.exp(x))
        if objective in ("max-min", "min-power"):
            return filled(costs, levels_for(costs, np.exp(x)))
        return filled(costs, np.maximum(weights * np.exp(x) + np.minimum(weights * lowest - least, 0), floor_levels))

    def merit_at(x: float) -> float:
        powers = powers_at(x)
        rates, sent = rates_nats(powers, costs), link.sent_w(directions * np.sqrt(powers.ravel()))
        value = {
            "max-min": rates.min(),
            "sum-rate": weights @ rates,
            "min-power": 1 / max(powers.sum(), 1e-300),
            "energy-efficiency": weights @ rates / NATS_PER_BIT / link.problem.consumed_power_w(*sent),
        }[objective]
        return float(np.log(max(value, 1e-300)))

    x = _root(lambda x: powers_at(x).sum() - 1, *_LOG_RANGE)
    if objective != "max-min" and not (
        powers_at(x).sum() <= 1 + 1e-9 and rates_nats(powers_at(x), costs).min() >= floor * (1 - 1e-9)
    ):
        return -np.inf, np.zeros(costs.shape)
    if objective in ("min-power", "energy-efficiency"):
        x_floor = _root(lambda x: rates_nats(powers_at(x), costs).min() - floor * (1 - 1e-9), x - 100, x)
        if objective == "min-power":
            x = x_floor
        elif x_floor < x:
            # A search over a wide range would get lost where the powers stay at the floor.
            tried = np.append(np.arange(x, max(x_floor, x - 40), -1.0), max(x_floor, x - 40))
            near = max(tried, key=merit_at)
            ends = max(near - 1, x_floor), min(near + 1, x)
            x = max(near, minimize_scalar(lambda x: -merit_at(x), bounds=ends, options={"xatol": 1e-7}).x, key=merit_at)
    return merit_at(x), powers_at(x)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    if rising(low) >= 0 or rising(high) <= 0:
        return low if rising(low) >= 0 else high
    return float(brentq(rising, low, high, xtol=1e-13))


def merit_of(link: Downlink, angles: Reals, objective: str) -> float:
    return allocate(link, streams_of(link, np.exp(1j * angles)), objective)[0]


def climb(link: Downlink, angles: Reals, objective: str) -> tuple[Reals, int]:
    """Raise the merit with L-BFGS-B. A cost changes by −2·Re(outputᴴ·dH·beam), and the merit follows the costs."""
    first = merit_of(link, angles, objective)
    if first == -np.inf:
        return angles, 0

    def loss(angles: Reals) -> tuple[float, Reals]:
        streams = streams_of(link, theta := np.exp(1j * angles))
        merit, costs = allocate(link, streams, objective)[0], streams.costs
        if merit == -np.inf:
            return 1.0, np.zeros(len(angles))  # worse than the start, so that the line search steps back
        cheaper = costs * (1 - _STEP * np.eye(costs.size).reshape(-1, *costs.shape))
        gains = np.array([allocate(link, streams._replace(costs=each), objective)[0] for each in cheaper]) - merit
        by_channel = streams.outputs * (gains / _STEP / costs.ravel()) @ adjoint(streams.beams)
        return first - merit, -link.phase_slopes(theta, by_channel)

    options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-7, "gtol": 1e-7}
    result = minimize(loss, angles, method="L-BFGS-B", jac=True, options=options)
    return result.x, result.nit
