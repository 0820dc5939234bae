"""A problem in the kernels' variables and units, and the way back to a design.

Under `max-min` the goal is the least log Rᵢ. The other objectives are κ·log Σ wᵢRᵢ − log(c₁·P + c₂·S + c₀), where P is
the base station's mean power and S an active surface's output. The sum rate has κ = c₀ = 1, and the least power has
c₁ = 1, and c₂ = 1 if S counts. The efficiency has κ = 1, c₁ = c₂ = 1 / amplifier_efficiency, and the circuits as c₀.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_core.model.hardware import (
    ActiveSurface,
    FixedAmplifier,
    LogisticHarvester,
    PassiveSurface,
    SlackAmplifier,
    StarSurface,
)
from irs_core.model.objectives import MAX_MIN, MIN_POWER
from irs_core.model.problem import Design, Links, Problem, normalize
from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT, SCHEDULES, Protocol
from irs_core.solvers.costs import costs_of
from irs_core.solvers.joint.kernels.ascent import Ascent, new_ascent
from irs_core.solvers.joint.kernels.entries import ascend, set_links
from irs_core.solvers.joint.kernels.lanes import padded
from irs_core.solvers.joint.kernels.network import (
    AMPLIFIED,
    FIXED,
    IMAG,
    REAL,
    SPLIT,
    BeamGroup,
    Functions,
    Goal,
    Network,
    Surface,
)
from irs_core.units import NATS_PER_BIT, Complexes, Reals, power_of

_AMPLITUDES: dict[type, int] = {StarSurface: SPLIT, ActiveSurface: AMPLIFIED}
_EXTREME_SNR = 1e15  # from here on, the deepest null that a weight λ can make might still be heard
_NULL_DEPTH = 1e-16


class Shape(NamedTuple):
    protocol: Protocol
    antennas: int
    elements: int
    info_users: int
    energy_users: int
    pairs: int  # D2D transmitters that matter
    served_pairs: int  # D2D receivers that matter
    max_min: bool
    rate_floor: bool
    amplitude: int  # FIXED, SPLIT or AMPLIFIED
    amplified: bool

    @property
    def receivers(self) -> int:
        return self.info_users + self.energy_users + self.served_pairs

    @property
    def width(self) -> int:
        """The elements with their padding. Rows of a power-of-two length would evict each other from the cache."""
        width = padded(self.elements)
        return width + 8 if width and width % 256 == 0 else width

    @property
    def ports(self) -> int:
        return self.antennas + self.pairs

    @property
    def channel_rows(self) -> int:
        return self.receivers + (self.ports if self.amplified else 0)

    @property
    def pairs_hear_beams(self) -> bool:
        return self.served_pairs > 0 and SCHEDULES[self.protocol].slots[INFO_SLOT].d2d_on

    @property
    def is_crowded(self) -> bool:
        """Whether the antennas are too few to keep the information beams from every other receiver that hears them."""
        return self.info_users + (self.served_pairs if self.pairs_hear_beams else 0) > self.antennas

    @property
    def energy_beams(self) -> int:
        """Only the beams' covariance matters, and with E harvest constraints a best one has a rank of about √E."""
        users = self.energy_users
        return min(self.antennas, min(users, 1) if users <= 2 else math.ceil(math.sqrt(users)))


@lru_cache(maxsize=4)
def _blank_work(shape: Shape) -> Ascent:
    """Return records of the right sizes, in which only the problem's numbers are missing."""
    schedule, users, receivers = SCHEDULES[shape.protocol], shape.info_users, shape.receivers
    kinds = ["info"] * users + ["energy"] * shape.energy_beams + ["d2d"] * shape.pairs
    slots, first_pair = schedule.slots, users + shape.energy_beams
    active = np.array([[kind == slot.beams or (kind == "d2d" and slot.d2d_on) for kind in kinds] for slot in slots])
    functions = _functions(shape, may_idle=bool(active[ENERGY_SLOT].any()))
    function_count = functions.surface_power_at + shape.amplified
    surface = _surface(shape, function_count)
    powers_at = surface.variables + len(slots)
    info = _beam_group(shape, INFO_SLOT, powers_at + len(kinds))
    energy = _beam_group(shape, ENERGY_SLOT, info.weights_at + len(info.weights))
    variables = padded(energy.mixing_at + 2 * energy.mixing.size)
    pair_slot = next(index for index, slot in enumerate(slots) if slot.d2d_on)
    per_row, per_source = np.zeros(receivers + 1), np.zeros(len(kinds))
    net = Network(
        antennas=shape.antennas,
        info_users=users,
        energy_users=shape.energy_users,
        receivers=receivers,
        pairs=shape.pairs,
        first_pair=first_pair,
        times_at=surface.variables,
        powers_at=powers_at,
        amplified=shape.amplified,
        pair_budget_slot=pair_slot if schedule.budgets_follow_time else -1,
        harvester_steepness=0.0,
        harvester_threshold=0.0,
        functions=functions,
        goal=Goal(rate_exponent=1.0, power_cost=0.0, surface_cost=0.0, fixed_cost=1.0, user_weights=np.ones(users)),
        surface=surface,
        info=info,
        energy=energy,
        direct=_complexes(shape.channel_rows, shape.ports),
        fixed_noise=np.repeat([1.0, 0.0, 1.0, 0.0], [users, shape.energy_users, shape.served_pairs, 1]),
        mean_gains=np.zeros(receivers),
        own_gains=np.zeros(shape.served_pairs),
        null_gains=np.zeros(receivers),
        floors=np.ones(receivers),
        wanted=np.r_[:users, [-1] * shape.energy_users, first_pair : first_pair + shape.served_pairs, -1],
        slot_used=active.max(1),
        active=active,
        channel=_complexes(shape.channel_rows, shape.ports),
        noise=per_row,
        times=np.zeros(len(slots)),
        powers=per_source,
        received=np.zeros((receivers + 1, len(kinds))),
        interference=np.zeros((receivers + 1, len(slots))),
        slot_rates=np.zeros((receivers, len(slots))),
        totals=per_row,
        sum_rate=0.0,
        cost=1.0,
        info_power=0.0,
        energy_power=0.0,
        mean_power=0.0,
        jacobian=np.zeros((function_count, variables)),
        stiffness=np.zeros((function_count, variables)),
        by_received=per_source,
        by_noise=per_row,
        by_log_time=np.zeros(len(slots)),
        by_channel=_complexes(shape.channel_rows, shape.ports),
    )
    return new_ascent(net)


def _functions(shape: Shape, may_idle: bool) -> Functions:
    """Unless the information beams rest in a part of the base station's time, its mean power limits each of them."""
    first_receiver = 0 if shape.max_min or shape.rate_floor else shape.info_users
    receivers_at = 0 if shape.max_min else 1
    mean_power_at = receivers_at + shape.receivers - first_receiver
    beam_powers_at = mean_power_at + (2 if shape.energy_users else 1)
    pair_powers_at = beam_powers_at + (shape.info_users if may_idle else 0)
    return Functions(
        goals=shape.info_users if shape.max_min else 1,
        first_receiver=first_receiver,
        receivers_at=receivers_at,
        mean_power_at=mean_power_at,
        energy_power_at=mean_power_at + 1,
        beam_powers_at=beam_powers_at,
        pair_powers_at=pair_powers_at,
        surface_power_at=pair_powers_at + shape.pairs,
    )


def _surface(shape: Shape, functions: int) -> Surface:
    width, phased_sides = shape.width, 2 if shape.amplitude == SPLIT else 1
    sides = kinds = 1 if shape.amplitude == FIXED else 2
    return Surface(
        elements=shape.elements,
        amplitude=shape.amplitude,
        phased_sides=phased_sides,
        variables=width * (phased_sides + kinds - 1),
        held=False,
        log_amplitude_max=math.inf,
        dip_floor=1.0,
        dip_offset=0.0,
        dip_steepness=1.0,
        side=np.array([row >= shape.receivers and shape.amplitude == AMPLIFIED for row in range(shape.channel_rows)]),
        onward=np.zeros((shape.channel_rows, 2, width)),
        inward=np.zeros((shape.ports, 2, width)),
        noise_paths=np.zeros((shape.receivers + 1 if shape.amplitude == AMPLIFIED else 0, width)),
        theta=np.zeros((sides, 2, width)),
        tangents=np.zeros((kinds, sides, 3, width)),
        slopes=np.zeros((functions, sides, 2, width)),
        path=np.zeros((2, width)),
    )


def _beam_group(shape: Shape, slot: int, weights_at: int) -> BeamGroup:
    users, antennas, first_pair_row = shape.info_users, shape.antennas, shape.info_users + shape.energy_users
    is_info = slot == INFO_SLOT
    beams, targets = (users, [*range(users)]) if is_info else (shape.energy_beams, [*range(users, first_pair_row)])
    pair_rows = [*range(first_pair_row, shape.receivers)] if SCHEDULES[shape.protocol].slots[slot].d2d_on else []
    avoided = (targets if is_info else []) + (pair_rows if beams else [])
    weights = len(avoided) + (shape.amplified and beams > 0)
    return BeamGroup(
        slot=slot,
        first_source=0 if is_info else users,
        weights_at=weights_at,
        mixing_at=-1 if is_info else weights_at + weights,
        targets=np.array(targets),
        avoided=np.array(avoided),
        rows=np.array(sorted({*targets, *avoided})),
        leak_shares=np.ones((shape.receivers, beams)),
        weights=np.zeros(weights),
        mixing=np.eye(beams, len(targets), dtype=np.complex128),
        factor=_complexes(antennas, antennas),
        beams=_complexes(beams, antennas),
        inverse_norms=np.zeros(beams),
        amplitudes=_complexes(shape.receivers, beams),
        loads=_complexes(beams, antennas),
        solved_beams=_complexes(beams, antennas),
        solved_row=_complexes(antennas),
        psi=_complexes(antennas),
    )


def _complexes(*shape: int) -> Complexes:
    return np.zeros(shape, np.complex128)


class Formulation:
    """One problem, written into the kernels' records."""

    def __init__(self, problem: Problem, protocol: Protocol, objective: str) -> None:
        self.problem, self.protocol, self.objective = problem, protocol, objective
        self.shape = _shape_of(problem, protocol, objective)
        self.work = _blank_work(self.shape).copy()
        self.net = self.work.net
        self.amplitude_unit = 1.0  # the kernels' θ is the problem's over this
        self.scales = tuple(math.sqrt(watts / problem.noise_w) for watts in (problem.bs_power_w, problem.d2d_power_w))
        self._set_links()
        self._set_floors()
        self._set_surface()
        if objective != MAX_MIN.name:
            goal = self.net.goal
            goal.rate_exponent = float(objective != MIN_POWER.name)
            goal.power_cost, goal.surface_cost, goal.fixed_cost = costs_of(problem, objective)
            goal.user_weights[:] = problem.weights / NATS_PER_BIT

    def value_of(self, goals: Reals) -> Reals:
        """Return the objective's value, in its own unit, for values of the kernels' goal."""
        if self.shape.max_min:
            return np.exp(goals) / NATS_PER_BIT
        return np.exp(goals if self.net.goal.rate_exponent else -goals)

    def goal_of(self, value: float) -> float:
        log_value = math.log(max(value, 1e-300) * (NATS_PER_BIT if self.shape.max_min else 1.0))
        return log_value if self.net.goal.rate_exponent else -log_value

    def evaluate(self, x: Reals) -> Reals:
        """Return the functions' values at x, and leave the point and its derivatives in `net`."""
        self.work.x[:] = x
        ascend(self.work, 0, 0.0, 0.0)
        return self.work.line.values

    def design(self, x: Reals) -> Design:
        problem, net = self.problem, self.net
        self.evaluate(x)
        pair_powers_w = np.zeros(problem.d2d_pairs)
        pair_powers_w[: net.pairs] = problem.d2d_power_w * net.powers[net.first_pair :]
        planes = net.surface.theta[: net.surface.phased_sides, :, : problem.irs_elements]
        theta = planes.transpose(0, 2, 1).copy().view(np.complex128).reshape(problem.theta_shape)
        energy_beams = _share_equally(self._beams(net.energy), problem.energy_users)
        return Design(self._beams(net.info), energy_beams, pair_powers_w, net.times.copy(), self.amplitude_unit * theta)

    def surface_variables(self, theta: Complexes) -> Reals:
        """Return the first entries of x for an allowed θ."""
        surface, elements = self.net.surface, self.problem.irs_elements
        variables = np.zeros((surface.variables // surface.theta.shape[2], surface.theta.shape[2]))
        variables[: surface.phased_sides, :elements] = np.angle(theta)
        if surface.amplitude == SPLIT:
            variables[-1, :elements] = np.arctan2(abs(theta[1]), abs(theta[0]))
        elif surface.amplitude == AMPLIFIED:
            inverse = self.amplitude_unit / np.maximum(abs(theta), 1e-20 * self.amplitude_unit)
            variables[-1, :elements] = -np.log(
                np.maximum(inverse - math.exp(-surface.log_amplitude_max), 1e-7 * inverse)
            )
        return variables.ravel()

    def _beams(self, group: BeamGroup) -> Complexes:
        """Return the group's beams in √W, (M, beams), with the nulls that the kernels take as exact made so."""
        net = self.net
        beams: Complexes = group.beams.T * np.sqrt(
            self.problem.bs_power_w * net.powers[group.first_source :][: len(group.beams)] * group.inverse_norms
        )
        for beam in range(len(group.beams) if max(self.gains) > _EXTREME_SNR else 0):
            nulled = group.avoided[group.amplitudes[group.avoided, beam] == 0]
            rows = net.channel[nulled, : net.antennas] / np.sqrt(net.mean_gains[nulled, None])
            _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
            heard = directions[strengths > 1e-6]  # the surface has already nulled the others
            for _ in range(2):  # the second pass removes the rounding of the first
                beams[:, beam] -= heard.conj().T @ (heard @ beams[:, beam])
        return beams

    def _set_links(self) -> None:
        problem, net = self.problem, self.net
        links = problem.links
        if isinstance(problem.surface, ActiveSurface):
            links = self._set_amplifier(problem.surface)
        set_links(net, *links, *self.scales)
        self.gains: list[float] = net.mean_gains.tolist()
        if max(self.gains) > _EXTREME_SNR:
            net.null_gains[:] = np.where(net.mean_gains > _EXTREME_SNR, _NULL_DEPTH * net.mean_gains, 0.0)

    def _set_amplifier(self, surface: ActiveSurface) -> Links:
        """Choose as θ's unit the common amplitude at which the base station's budget uses up the surface's.

        Return the links for that unit, with each row scaled so that its noise is 1 at that amplitude.
        """
        problem, net, receivers, elements = self.problem, self.net, self.shape.receivers, self.shape.elements
        inward = normalize(problem).links.tx_to_irs[:, : self.shape.ports].T
        budget, noise = surface.power_w / problem.noise_w, surface.noise_w / problem.noise_w
        incident = float(power_of(inward[: net.antennas]).sum()) / net.antennas + elements * noise
        self.amplitude_unit = unit = min(math.sqrt(budget / incident), surface.amplitude_cap)
        net.surface.log_amplitude_max = math.log(surface.amplitude_cap / unit)
        onward = unit * problem.irs_to_rx[:receivers]
        paths = noise * power_of(onward) * net.fixed_noise[:receivers, None]  # no energy user harvests noise
        scale = 1 / (1 + paths.sum(1, keepdims=True))
        net.fixed_noise[:receivers] *= scale[:, 0]
        net.surface.noise_paths[:receivers, :elements] = scale * paths
        net.surface.noise_paths[receivers, :elements] = noise * unit**2 / budget
        net.surface.onward[receivers:, REAL, :elements] = unit**2 / budget * inward.real
        net.surface.onward[receivers:, IMAG, :elements] = -(unit**2) / budget * inward.imag
        return Links(problem.direct[:receivers] * np.sqrt(scale), onward * np.sqrt(scale), problem.tx_to_irs)

    def _set_floors(self) -> None:
        problem, shape, net = self.problem, self.shape, self.net
        energy_floor = problem.energy_min_w / (problem.harvest_efficiency * problem.noise_w)
        if isinstance(harvester := problem.harvester, LogisticHarvester):
            net.harvester_steepness = harvester.harvest_steepness_per_w * problem.noise_w
            net.harvester_threshold = harvester.harvest_midpoint_w / problem.noise_w
            energy_floor = problem.energy_min_w / harvester.harvest_saturation_w
        net.floors[:] = (
            [problem.info_rate_min_bps_hz * NATS_PER_BIT if shape.rate_floor else 1.0] * shape.info_users
            + [energy_floor] * shape.energy_users
            + [problem.d2d_rate_min_bps_hz * NATS_PER_BIT] * shape.served_pairs
        )

    def _set_surface(self) -> None:
        problem, net, receivers = self.problem, self.net, self.shape.receivers
        surface = problem.surface
        match surface.output if isinstance(surface, SlackAmplifier) and self.shape.amplified else surface:
            case PassiveSurface(amplitude_min=floor, amplitude_offset_rad=offset, amplitude_exponent=exponent):
                net.surface.dip_floor, net.surface.dip_offset, net.surface.dip_steepness = floor, offset, exponent
            case StarSurface() as star:
                net.surface.side[:] = star.sides(receivers)
            case FixedAmplifier(gains=gains, noise_w=noise_w, power_w=power_w):
                budgets_w = np.repeat([problem.bs_power_w, problem.d2d_power_w], [net.antennas, net.pairs])
                scaled = gains[:, : len(budgets_w)] * np.sqrt(budgets_w / power_w)
                net.direct[receivers:], net.fixed_noise[receivers] = scaled.conj().T @ scaled, noise_w / power_w


def _shape_of(problem: Problem, protocol: Protocol, objective: str) -> Shape:
    # With no threshold, the pairs' receivers drop out, and their transmitters too unless somebody can harvest them.
    served_pairs = problem.d2d_pairs if problem.d2d_rate_min_bps_hz > 0 else 0
    harvested = problem.energy_users and SCHEDULES[protocol].slots[ENERGY_SLOT].d2d_on
    max_min = objective == MAX_MIN.name
    return Shape(
        protocol=protocol,
        antennas=problem.bs_antennas,
        elements=problem.irs_elements,
        info_users=problem.info_users,
        energy_users=problem.energy_users,
        pairs=problem.d2d_pairs if served_pairs or harvested else 0,
        served_pairs=served_pairs,
        max_min=max_min,
        rate_floor=problem.info_rate_min_bps_hz > 0 and not max_min,  # the best least rate meets it if any design does
        amplitude=_AMPLITUDES.get(type(problem.surface), FIXED),
        amplified=isinstance(problem.surface, ActiveSurface | FixedAmplifier)
        or costs_of(problem, objective).surface > 0,
    )


def _share_equally(beams: Complexes, count: int) -> Complexes:
    """Return `count` beams of equal power and the same covariance: orthogonal ones, mixed by rows of a DFT."""
    rank = beams.shape[1]
    if rank <= 1:
        return beams.repeat(count, axis=1) / math.sqrt(max(count, 1))
    orthogonal = beams @ np.linalg.eigh(beams.conj().T @ beams)[1]
    spread: Complexes = np.exp(2j * np.pi * np.outer(range(rank), range(count)) / count)
    shared: Complexes = orthogonal @ spread / math.sqrt(count)
    return shared
