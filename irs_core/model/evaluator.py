"""The judge of every design: the problem as it is stated, with no solver's approximations."""

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import get_args

import numpy as np

from irs_core.model.hardware import FixedAmplifier
from irs_core.model.phases import Phases, allowed_theta
from irs_core.model.problem import Design, Problem, whitened
from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT, SCHEDULES, Protocol
from irs_core.units import NATS_PER_BIT, Complexes, Reals, power_of
from irsexp_base.trial import TOLERANCE as TOLERANCE

_PHASES = get_args(Phases)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a design achieves on a problem's channels. `evaluate` returns it.

    Attributes:
        info_rates_bps_hz, harvested_w, d2d_rates_bps_hz: One value for each information user, energy user and pair.
        info_sinrs, min_sinr: The information users' SINRs in their slot, as ratios, and the least of them. For a user
            with several antennas, it is the SINR at which one antenna would have the same rate.
        min_rate_bps_hz, sum_rate_bps_hz, transmit_power_w, energy_efficiency_bps_hz_w: The values of the four
            objectives. The sum rate is weighted, and the power is the base station's, averaged over time.
        surface_power_w: The mean power that leaves an active surface, and 0 for any other. The efficiency counts it.
            `transmit_power_w` includes it only with `count_surface_power`.
        max_violation: The largest relative violation of a constraint.
        feasible: Whether every constraint holds, to one part in a million.
    """

    info_rates_bps_hz: Reals
    harvested_w: Reals
    d2d_rates_bps_hz: Reals
    violations: dict[str, Reals]  # relative, by constraint; a positive entry is broken
    info_sinrs: Reals = field(default_factory=lambda: np.zeros(0))
    sum_rate_bps_hz: float = np.nan
    transmit_power_w: float = np.nan
    energy_efficiency_bps_hz_w: float = np.nan
    surface_power_w: float = 0.0

    @property
    def min_rate_bps_hz(self) -> float:
        return float(self.info_rates_bps_hz.min())

    @property
    def min_sinr(self) -> float:
        return float(self.info_sinrs.min())

    @cached_property
    def max_violation(self) -> float:
        """The largest relative violation; infinite if the design gives no numbers at all."""
        worst = float(np.concatenate([*self.violations.values(), 0 * self.info_rates_bps_hz]).max())
        return np.inf if np.isnan(worst) else max(0.0, worst)

    @property
    def feasible(self) -> bool:
        return self.max_violation <= TOLERANCE

    def broken(self) -> list[str]:
        """Return the names of the constraints that do not hold."""
        return [name for name, amounts in self.violations.items() if not (amounts <= TOLERANCE).all()]


def evaluate(
    problem: Problem, design: Design, protocol: Protocol = "nota", phases: Phases = "optimized", phase_bits: int = 0
) -> Evaluation:
    """Compute a design's rates, harvest, power and constraint violations.

    A rate is time × log2(1 + signal / (interference + noise)), summed over the slots in which its transmitter is on.
    A harvest is energy time × what the harvester makes of all the signal power received then.
    The transmit power is P = tᵢ‖w‖² + tₑ‖v‖², and the energy efficiency is the sum rate over the consumed power.
    With `phases="none"` θ must be 0, and with `phases="equal"` its phases must be 0.
    """
    _check_names(protocol, phases, phase_bits)
    design = as_arrays(problem, design)
    check_shapes(problem, design, protocol)
    schedule, t = SCHEDULES[protocol], design.t
    channel, noise_w = problem.channel(design.theta), problem.receiver_noise_w(design.theta)
    from_bs, from_pairs = channel[:, : problem.bs_antennas], power_of(channel[:, problem.bs_antennas :]) * design.p
    from_beams = {"info": power_of(from_bs @ design.w), "energy": power_of(from_bs @ design.v)}
    from_all_pairs = from_pairs.sum(1)

    rows, pairs_on = problem.info_rows, schedule.slots[INFO_SLOT].d2d_on
    if problem.user_antennas == 1:
        sinrs = _sinrs(from_beams["info"][rows], noise_w[rows] + from_all_pairs[rows] * pairs_on)
    else:
        sinrs = _matrix_sinrs(problem, design, channel[rows], pairs_on)
    info_rates = t[INFO_SLOT] * _spectral_efficiencies(sinrs)

    received_w = from_beams["energy"].sum(1) + from_all_pairs * schedule.slots[ENERGY_SLOT].d2d_on
    harvested_w = problem.harvester.harvested_w(
        received_w[problem.energy_rows], t[ENERGY_SLOT], problem.harvest_efficiency
    )

    rows, d2d_rates = problem.d2d_rows, np.zeros(problem.d2d_pairs)
    for time, slot in zip(t, schedule.slots, strict=True):
        if slot.d2d_on:
            beams_w = from_beams[slot.beams][rows].sum(1) if slot.beams else 0.0
            d2d_rates += time * _spectral_efficiencies(_sinrs(from_pairs[rows], noise_w[rows] + beams_w))

    violations = {
        "energy": 1 - harvested_w / problem.energy_min_w,
        "D2D rate": _shortfalls(d2d_rates, problem.d2d_rate_min_bps_hz),
        **_budget_violations(problem, design, protocol),
        "phases": phase_violations(problem, design.theta, phases, phase_bits),
    }
    if problem.info_rate_min_bps_hz:
        violations["rate floor"] = _shortfalls(info_rates, problem.info_rate_min_bps_hz)
    surface_w = 0.0
    if amplifier := problem.surface.amplifier(problem.tx_to_irs, design.theta):
        surface_w = _output_w(amplifier, design, protocol)
        violations["surface power"] = np.array([surface_w / amplifier.power_w - 1])

    sum_rate = float(problem.weights @ info_rates)
    power_w = float(t[INFO_SLOT] * power_of(design.w).sum() + t[ENERGY_SLOT] * power_of(design.v).sum())
    consumer = problem.without_surface() if phases == "none" and problem.element_power_dbm is not None else problem
    return Evaluation(
        info_rates,
        harvested_w,
        d2d_rates,
        violations,
        info_sinrs=sinrs,
        sum_rate_bps_hz=sum_rate,
        transmit_power_w=problem.transmit_power_w(power_w, surface_w),
        energy_efficiency_bps_hz_w=float(np.divide(sum_rate, consumer.consumed_power_w(power_w, surface_w))),
        surface_power_w=surface_w,
    )


def _check_names(protocol: str, phases: str, phase_bits: int) -> None:
    for name, value, choices in (("protocol", protocol, tuple(SCHEDULES)), ("phases", phases, _PHASES)):
        if value not in choices:
            raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    if isinstance(phase_bits, str) or phase_bits < 0 or phase_bits % 1:
        raise ValueError(f"phase_bits must be a whole number from 0, not {phase_bits!r}")


def _sinrs(received_w: Reals, other_w: Reals) -> Reals:
    """Return SINRᵢ = Pᵢᵢ / (Σ_{j≠i} Pᵢⱼ + otherᵢ), (I,), for the received powers P, (I, I), in W."""
    # Masking, not subtracting from the row's sum, keeps a deep null exact beside a strong signal.
    interference_w = (received_w * _off_diagonal(len(received_w))).sum(1)
    sinrs: Reals = received_w.diagonal() / (interference_w + other_w)
    return sinrs


def _matrix_sinrs(problem: Problem, design: Design, channel: Complexes, pairs_on: bool) -> Reals:
    """Return det(1 + Sᴴ·C⁻¹·S) − 1 for each user with several antennas, (I,): the SINR that gives its log-det rate.

    S is what its antennas receive of its own beams. C is the covariance of the other beams, the pairs and the noise.
    """
    users, antennas = problem.info_users, problem.user_antennas
    from_bs, from_pairs = np.split(channel, [problem.bs_antennas], axis=1)
    streams = (from_bs @ design.w).reshape(users, antennas, users, antennas)
    disturbances = [
        (streams * _off_diagonal(users)[:, None, :, None]).reshape(len(channel), -1),
        from_pairs * np.sqrt(np.maximum(design.p, 0)) * pairs_on,
        problem.surface.noise_paths(problem.irs_to_rx[problem.info_rows], design.theta),
        np.tile(np.sqrt(problem.noise_w) * np.eye(antennas), (users, 1)),
    ]
    others = np.concatenate(disturbances, axis=1).reshape(users, antennas, -1)
    if not (np.isfinite(streams).all() and np.isfinite(others).all()):
        return np.full(users, np.nan)
    gains = np.linalg.svd(whitened(np.einsum("iaib->iab", streams), others), compute_uv=False) ** 2
    sinrs: Reals = np.expm1(np.log1p(gains).sum(1))
    return sinrs


@cache
def _off_diagonal(size: int) -> Reals:
    return 1 - np.eye(size)


def _spectral_efficiencies(sinrs: Reals) -> Reals:
    """Return log2(1 + SINR) in bps/Hz."""
    return np.log1p(sinrs) / NATS_PER_BIT


def _shortfalls(rates_bps_hz: Reals, least_bps_hz: float) -> Reals:
    return 1 - rates_bps_hz / least_bps_hz if least_bps_hz else np.zeros(len(rates_bps_hz))


def phase_violations(problem: Problem, theta: Complexes, phases: Phases, phase_bits: int) -> Reals:
    """Return how far each coefficient is from what the surface and the phase mode allow."""
    surface = problem.surface
    if phases == "none":
        return np.abs(theta).ravel()
    if phases == "equal":
        return surface.distance(theta, surface.with_phases(theta, np.ones_like(theta)))
    if phase_bits and problem.irs_elements and (fault := surface.bits_fault(phase_bits)):
        raise ValueError(fault)
    return surface.distance(theta, allowed_theta(problem, theta, phase_bits))


def _output_w(amplifier: FixedAmplifier, design: Design, protocol: Protocol) -> float:
    """Return the mean power that leaves an active surface: Σ time × ‖diag(θ)·tx_to_irs·x‖² + σ_v²‖θ‖².

    The sum is over the slots, x is what is sent in a slot, and the noise leaves during the whole frame.
    """
    from_bs, from_pairs = np.split(amplifier.gains, [len(design.w)], axis=1)
    beams_w = {"info": power_of(from_bs @ design.w).sum(), "energy": power_of(from_bs @ design.v).sum(), None: 0.0}
    pairs_w = power_of(from_pairs).sum(0) @ design.p
    slots_w = [beams_w[slot.beams] + (pairs_w if slot.d2d_on else 0.0) for slot in SCHEDULES[protocol].slots]
    return float(design.t @ slots_w) + amplifier.noise_w


def _budget_violations(problem: Problem, design: Design, protocol: Protocol) -> dict[str, Reals]:
    """Return the relative excess over Σt ≤ 1, tᵢ‖w‖² + tₑ‖v‖² ≤ P_max, ‖beam‖² ≤ P_max and 0 ≤ p ≤ p_max.

    Under OTA, the base station's mean budget is (1 − t_d)·P_max, and a pair's limit is t_d·p ≤ p_max.
    """
    schedule, t = SCHEDULES[protocol], design.t
    info, energy = (power_of(beams).sum(0) / problem.bs_power_w for beams in (design.w, design.v))
    if problem.user_antennas > 1:  # a user's streams count as one beam
        info = info.reshape(problem.info_users, -1).sum(1)
    pairs = design.p / problem.d2d_power_w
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


def as_arrays(problem: Problem, design: Design) -> Design:
    """Make each variable an array, and mend each shape that can mean only one thing."""
    if _is_in_order(problem, design):
        return design
    theta = _numbers("theta", design.theta)
    if theta.size == math.prod(problem.theta_shape) <= 1:
        theta = theta.reshape(problem.theta_shape)
    return replace(
        design,
        w=_beams("w", design.w, problem.bs_antennas, problem.info_users * problem.user_antennas),
        v=_beams("v", design.v, problem.bs_antennas, problem.energy_users),
        p=_real("p", _vector(_numbers("p", design.p))),
        t=_real("t", _vector(_numbers("t", design.t))),
        theta=theta if theta.shape == problem.theta_shape else _vector(theta),
    )


def _is_in_order(problem: Problem, design: Design) -> bool:
    arrays = design.w, design.v, design.theta, design.p, design.t
    forms = [(each.dtype.char, each.ndim) for each in arrays if type(each) is np.ndarray]
    is_usual = forms == [("D", 2), ("D", 2), ("D", 1), ("d", 1), ("d", 1)]
    return is_usual and design.v.shape[1] == problem.energy_users > 0 and design.theta.shape == problem.theta_shape


def check_shapes(problem: Problem, design: Design, protocol: Protocol) -> None:
    expected = {
        "w": (problem.bs_antennas, problem.info_users * problem.user_antennas),
        "v": (problem.bs_antennas, problem.energy_users),
        "p": (problem.d2d_pairs,),
        "t": (len(SCHEDULES[protocol].slots),),
        "theta": problem.theta_shape,
    }
    for name, shape in expected.items():
        if (found := np.shape(getattr(design, name))) != shape:
            raise ValueError(f"the design's {name} has shape {found}; under {protocol} this problem needs {shape}")


def _numbers(name: str, value: object) -> Complexes:
    try:
        return np.asarray(() if value is None else value, np.complex128)
    except (TypeError, ValueError):
        raise TypeError(f"the design's {name} is not an array of numbers") from None


def _beams(name: str, value: object, antennas: int, users: int) -> Complexes:
    """A lone beam may be a vector, and no beams anything empty. `check_shapes` refuses other wrong shapes."""
    beams = _numbers(name, value)
    unmistakable = beams.size == antennas * users and (users == 0 or (beams.ndim < 2 and 1 in (antennas, users)))
    return beams.reshape(antennas, users) if unmistakable else beams


def _vector(values: Complexes) -> Complexes:
    return values.ravel() if values.size in (0, max(values.shape, default=1)) else values


def _real(name: str, values: Complexes) -> Reals:
    if values.imag.any():
        raise TypeError(f"the design's {name} must be real")
    return values.real.copy()
