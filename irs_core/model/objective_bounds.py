"""Bounds on the sum rate, the power and the energy efficiency, from the relaxation that `bounds` makes.

In it the beams do not disturb each other. With the time T and the share qᵢ of the budget, user i has the rate
T·log2(1 + gainᵢ·qᵢ). The same energy in less time gives less, so T is all the time that the D2D pairs leave.
"""

import numpy as np

from irs_core.model.bounds import SLACK, Bound, Relaxation
from irs_core.model.problem import Problem
from irs_core.model.water_filling import powers_at, water_level
from irs_core.units import NATS_PER_BIT, Reals


def most_sum_rate_bps_hz(problem: Problem, proved: Bound) -> float:
    """Water-filling over the power that the energy users leave."""
    relaxed = _relaxation(proved)
    return _sum_rate_bps_hz(problem, relaxed, _powers(problem, relaxed, np.inf)) / SLACK


def least_power_w(problem: Problem, proved: Bound) -> float:
    """The power that brings each user to the floor R, qᵢ = (2^(R/T) − 1) / gainᵢ, plus the energy beams'."""
    relaxed = _relaxation(proved)
    return _transmit_power_w(problem, relaxed, relaxed.least_powers) * SLACK


def most_energy_efficiency_bps_hz_w(problem: Problem, proved: Bound) -> float:
    """Dinkelbach's method: at the efficiency λ, water-filling maximises rate − λ·consumed power.

    If that maximum is F ≥ 0, no design exceeds λ + F / (the least consumed power), so it may stop at any step.
    """
    relaxed = _relaxation(proved)
    least_consumed_w = problem.consumed_power_w(_transmit_power_w(problem, relaxed, relaxed.least_powers))
    efficiency, level, limit = 0.0, np.inf, np.inf
    for _ in range(30):
        powers = _powers(problem, relaxed, level)
        rate = _sum_rate_bps_hz(problem, relaxed, powers)
        consumed_w = problem.consumed_power_w(_transmit_power_w(problem, relaxed, powers))
        limit = min(limit, efficiency + max(rate - efficiency * consumed_w, 0) / least_consumed_w)
        efficiency = rate / consumed_w
        if limit <= efficiency * (1 + 1e-9) or not efficiency:
            break
        level = problem.amplifier_efficiency / (efficiency * problem.bs_power_w * NATS_PER_BIT)
    return limit / SLACK


def _relaxation(proved: Bound) -> Relaxation:
    if proved.relaxation is None:
        raise ValueError("this problem has no bound")
    return proved.relaxation


def _powers(problem: Problem, relaxed: Relaxation, most_level: float) -> Reals:
    """Return the water-filling shares q, (I,), with T·Σq + energy beams ≤ 1, at a level of at most `most_level`."""
    links = problem.weights, relaxed.gains, relaxed.least_powers
    # The margin covers the rounding in μ − 1 / gain, which can swallow all the power of a very weak link.
    level = water_level(*links, total=1 / SLACK - relaxed.energy_beams / relaxed.time) * (1 + 1e-14)
    return powers_at(min(level, most_level), *links)


def _sum_rate_bps_hz(problem: Problem, relaxed: Relaxation, powers: Reals) -> float:
    """Return T·Σᵢ weightᵢ·log2(1 + gainᵢ·qᵢ), for the shares q, (I,)."""
    return relaxed.time * float(problem.weights @ np.log1p(relaxed.gains * powers)) / NATS_PER_BIT


def _transmit_power_w(problem: Problem, relaxed: Relaxation, powers: Reals) -> float:
    """Return P_max·(T·Σᵢ qᵢ + energy beams), for the shares q, (I,)."""
    return problem.bs_power_w * (relaxed.time * float(powers.sum()) + relaxed.energy_beams)
