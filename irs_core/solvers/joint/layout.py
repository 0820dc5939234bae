"""Room for a problem of a given shape: where each variable and function lies, and who transmits when."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT, SCHEDULES, Protocol
from irs_core.solvers.joint.kernels.ascent import Ascent, new_ascent
from irs_core.solvers.joint.kernels.lanes import padded
from irs_core.solvers.joint.kernels.network import AMPLIFIED, FIXED, SPLIT, BeamGroup, Functions, Goal, Network, Surface
from irs_core.units import Complexes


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


def new_work(shape: Shape) -> Ascent:
    """Return records of the right sizes, in which only the problem's numbers are missing."""
    return _blank_work(shape).copy()


@lru_cache(maxsize=4)
def _blank_work(shape: Shape) -> Ascent:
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
        goal=Goal(rate_exponent=1.0, power_cost=0.0, fixed_cost=1.0, user_weights=np.ones(users)),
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
