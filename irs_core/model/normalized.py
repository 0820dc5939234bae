"""The problem in the units that solvers and bounds work in: the noise is 1, and so is each power budget."""

import math
from dataclasses import dataclass, replace

import numpy as np

from irs_core.model.problem import Design, Links, Problem
from irs_core.units import NATS_PER_BIT


@dataclass(frozen=True, eq=False)
class Normalized:
    links: Links
    energy_min: float  # least received power × time, over the noise: a linear harvester's efficiency is folded in
    d2d_rate_min_nats: float
    info_rate_min_nats: float


def normalize(problem: Problem) -> Normalized:
    """Scale each transmitter's column by √(its budget / noise), so that |entry|² is an SNR at the full budget.

    The energy threshold becomes E_min / (η·noise), and each rate is multiplied by ln 2. All shapes stay as they are.
    """
    bs, d2d = (math.sqrt(budget_w / problem.noise_w) for budget_w in (problem.bs_power_w, problem.d2d_power_w))
    scale = np.array([bs] * problem.bs_antennas + [d2d] * problem.d2d_pairs, np.complex128)
    return Normalized(
        Links(problem.direct * scale, problem.irs_to_rx.copy(), problem.tx_to_irs * scale),
        problem.energy_min_w / (problem.harvest_efficiency * problem.noise_w),
        problem.d2d_rate_min_bps_hz * NATS_PER_BIT,
        problem.info_rate_min_bps_hz * NATS_PER_BIT,
    )


def to_physical(problem: Problem, design: Design) -> Design:
    """Turn a design whose powers are shares of their budgets into one in watts."""
    amplitude = np.sqrt(problem.bs_power_w)
    return replace(design, w=design.w * amplitude, v=design.v * amplitude, p=design.p * problem.d2d_power_w)
