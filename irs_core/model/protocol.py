"""Who transmits when. N-OTA and OTA differ only in this table, which the evaluator and the solvers read."""

from dataclasses import dataclass
from typing import Literal

from irs_core.model.problem import Problem

Protocol = Literal["nota", "ota"]

INFO_SLOT, ENERGY_SLOT = 0, 1


@dataclass(frozen=True)
class Slot:
    beams: Literal["info", "energy"] | None  # what the base station sends
    d2d_on: bool


@dataclass(frozen=True)
class Schedule:
    """The slots, in the order of a design's `t`, and the form of the budgets.

    Both protocols hold each beam to the base station's budget. Where `budgets_follow_time`, the base station's mean
    power is limited over its own slots and a pair's over the whole frame. Elsewhere the base station's mean power is
    limited over the whole frame and a pair's at every instant.
    """

    slots: tuple[Slot, ...]
    budgets_follow_time: bool

    def usable(self, problem: Problem) -> tuple[bool, ...]:
        """Say for each slot whether anybody can use it. The others get no time."""
        users = {"info": problem.info_users, "energy": problem.energy_users, None: 0}
        return tuple(users[slot.beams] > 0 or (slot.d2d_on and problem.d2d_pairs > 0) for slot in self.slots)


SCHEDULES: dict[str, Schedule] = {
    "nota": Schedule((Slot("info", True), Slot("energy", True)), budgets_follow_time=False),
    "ota": Schedule((Slot("info", False), Slot("energy", False), Slot(None, True)), budgets_follow_time=True),
}
