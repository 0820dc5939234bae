"""Which stream reaches which receiver in which slot: all that a compiled sub-problem depends on."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from irs_core.model.problem import Problem
from irs_core.model.protocol import ENERGY_SLOT, SCHEDULES, Protocol, Schedule
from irs_core.units import Reals

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Layout:
    """The *streams* are the information beams, the energy beams and the D2D transmitters, in the order of the rows
    of H(θ), so receiver r's own stream is stream r. A *link* is a receiver whose rate matters.
    """

    schedule: Schedule
    info_users: int
    energy_users: int
    pairs: int
    pairs_need_rate: bool

    @property
    def beams(self) -> int:
        return self.info_users + self.energy_users

    @cached_property
    def links(self) -> Indices:
        return np.concatenate([np.arange(self.info_users), self.beams + np.arange(self.pairs * self.pairs_need_rate)])

    @cached_property
    def slots(self) -> Indices:
        """The slots in which something is asked for. Time given to any other would be wasted."""
        needed = self._scheduled[:, self.links].sum(1) > 0
        needed[ENERGY_SLOT] |= self.energy_users > 0
        return np.flatnonzero(needed)

    @cached_property
    def on(self) -> Flags:
        """(slots, streams): who transmits when."""
        return self._scheduled[self.slots]

    @cached_property
    def serves(self) -> Flags:
        """(links, slots): when a link's own stream is on."""
        return self.on[:, self.links].T

    @cached_property
    def interferes(self) -> Flags:
        """(links, streams): the other streams that a link hears while it is served."""
        heard: Flags = self.serves @ self.on
        heard[np.arange(len(self.links)), self.links] = False
        return heard

    @cached_property
    def beam_leaks(self) -> tuple[Indices, ...]:
        """The beam and the link of each entry of `interferes` that comes from the base station, beam by beam."""
        return np.nonzero(self.interferes[:, : self.beams].T)

    @cached_property
    def harvested(self) -> Flags:
        """(streams,): what the energy users harvest."""
        flags: Flags = self._scheduled[ENERGY_SLOT] & (self.energy_users > 0)
        return flags

    @cached_property
    def bs_rests(self) -> Flags:
        """(slots,): time that is taken out of the base station's budget."""
        return np.array([self.schedule.budgets_follow_time and not self.schedule.slots[s].beams for s in self.slots])

    @cached_property
    def pairs_budgeted(self) -> Flags:
        """(slots,): the slot whose time multiplies a pair's power in its budget, if there is one."""
        return np.array([self.schedule.budgets_follow_time and self.schedule.slots[s].d2d_on for s in self.slots])

    def pair_time(self, t: Reals) -> float:
        """Return what multiplies a pair's power in its budget."""
        return float(t @ self.pairs_budgeted) or 1.0

    @cached_property
    def _scheduled(self) -> Flags:
        kinds = [(slot.beams == "info", slot.beams == "energy", slot.d2d_on) for slot in self.schedule.slots]
        return np.repeat(kinds, [self.info_users, self.energy_users, self.pairs], axis=1)


_shared_layout = lru_cache(maxsize=64)(Layout)


def layout_of(problem: Problem, protocol: Protocol) -> Layout:
    sizes = problem.info_users, problem.energy_users, problem.d2d_pairs
    return _shared_layout(SCHEDULES[protocol], *sizes, problem.d2d_pairs > 0 and problem.d2d_rate_min_bps_hz > 0)
