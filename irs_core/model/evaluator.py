"""The judge of every design: the paper's two original problems, with no solver's approximations."""

from dataclasses import dataclass

import numpy as np

from irs_core.model.phases import Phases, nearest_allowed
from irs_core.model.problem import Design, Problem
from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT, SCHEDULES, Protocol
from irs_core.units import NATS_PER_BIT, Reals, power_of

TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Evaluation:
    info_rates_bps_hz: Reals
    harvested_w: Reals
    d2d_rates_bps_hz: Reals
    violations: dict[str, Reals]  # relative, by constraint; a positive entry is broken

    @property
    def min_rate_bps_hz(self) -> float:
        return float(self.info_rates_bps_hz.min())

    @property
    def max_violation(self) -> float:
        """The largest relative violation; infinite if the design gives no numbers at all."""
        worst = float(np.concatenate([*self.violations.values(), 0 * self.info_rates_bps_hz]).max())
        return np.inf if np.isnan(worst) else max(0.0, worst)

    @property
    def feasible(self) -> bool:
        return self.max_violation <= TOLERANCE

    def broken(self) -> list[str]:
        return [name for name, amounts in self.violations.items() if not (amounts <= TOLERANCE).all()]


def evaluate(
    problem: Problem, design: Design, protocol: Protocol = "nota", phases: Phases = "optimized", phase_bits: int = 0
) -> Evaluation:
    """Compute a design's rates, harvest and constraint violations.

    A rate is time × log2(1 + signal / (interference + noise)), summed over the slots in which its transmitter is on.
    A harvest is energy time × efficiency × all power received then. With `phases="none"`, θ must be 0.
    """
    if protocol not in SCHEDULES:
        raise ValueError(f"protocol must be one of {', '.join(SCHEDULES)}, not {protocol!r}")
    schedule, t = SCHEDULES[protocol], design.t
    check_shapes(problem, design, protocol)
    channel = problem.channel(design.theta)
    from_bs, from_pairs = channel[:, : problem.bs_antennas], power_of(channel[:, problem.bs_antennas :]) * design.p
    from_beams = {"info": power_of(from_bs @ design.w), "energy": power_of(from_bs @ design.v)}
    from_all_pairs = from_pairs.sum(1)

    rows = problem.info_rows
    other_w = problem.noise_w + from_all_pairs[rows] * schedule.slots[INFO_SLOT].d2d_on
    info_rates = t[INFO_SLOT] * _spectral_efficiencies(from_beams["info"][rows], other_w)

    received_w = from_beams["energy"].sum(1) + from_all_pairs * schedule.slots[ENERGY_SLOT].d2d_on
    harvested_w = t[ENERGY_SLOT] * problem.harvest_efficiency * received_w[problem.energy_rows]

    rows, d2d_rates = problem.d2d_rows, np.zeros(problem.d2d_pairs)
    for time, slot in zip(t, schedule.slots, strict=True):
        if slot.d2d_on:
            beams_w = from_beams[slot.beams][rows].sum(1) if slot.beams else 0.0
            d2d_rates += time * _spectral_efficiencies(from_pairs[rows], problem.noise_w + beams_w)

    threshold = problem.d2d_rate_min_bps_hz
    allowed = 0 if phases == "none" else nearest_allowed(design.theta, phase_bits)
    violations = {
        "energy": 1 - harvested_w / problem.energy_min_w,
        "D2D rate": 1 - d2d_rates / threshold if threshold else np.zeros(problem.d2d_pairs),
        **_budget_violations(problem, design, protocol),
        "phases": np.abs(design.theta - allowed),
    }
    return Evaluation(info_rates, harvested_w, d2d_rates, violations)


def check_shapes(problem: Problem, design: Design, protocol: Protocol) -> None:
    expected = {
        "w": (problem.bs_antennas, problem.info_users),
        "v": (problem.bs_antennas, problem.energy_users),
        "p": (problem.d2d_pairs,),
        "t": (len(SCHEDULES[protocol].slots),),
        "theta": (problem.irs_elements,),
    }
    for name, shape in expected.items():
        if (found := np.shape(getattr(design, name))) != shape:
            raise ValueError(f"the design's {name} has shape {found}; under {protocol} this problem needs {shape}")


def _spectral_efficiencies(received_w: Reals, other_w: Reals | float) -> Reals:
    """Row i receives its signal from column i, and interference from the other columns."""
    # Masking, not subtracting from the row's sum, keeps a deep null exact beside a strong signal.
    interference_w = (received_w * (1 - np.eye(len(received_w)))).sum(1)
    rates: Reals = np.log1p(received_w.diagonal() / (interference_w + other_w)) / NATS_PER_BIT
    return rates


def _budget_violations(problem: Problem, design: Design, protocol: Protocol) -> dict[str, Reals]:
    schedule, t = SCHEDULES[protocol], np.asarray(design.t)
    info, energy = (power_of(beams).sum(0) / problem.bs_power_w for beams in (design.w, design.v))
    pairs = np.asarray(design.p) / problem.d2d_power_w
    bs_time = pair_time = 1.0
    if schedule.budgets_follow_time:
        bs_time -= sum(time for time, slot in zip(t, schedule.slots, strict=True) if slot.beams is None)
        pair_time = sum(time for time, slot in zip(t, schedule.slots, strict=True) if slot.d2d_on)
    mean_power = t[INFO_SLOT] * info.sum() + t[ENERGY_SLOT] * energy.sum()
    return {
        "time": np.concatenate([[t.sum() - 1], -t]),
        "BS power": np.concatenate([[(mean_power - bs_time) / max(bs_time, TOLERANCE)], info - 1, energy - 1]),
        "D2D power": np.concatenate([pair_time * pairs - 1, -pairs]),
    }
