"""Which nodes of a Ray cluster may run trials: those that have the driver's code and libraries."""

import math
import time
from typing import Any

from irsexp.errors import InputError
from irsexp.notes import note, warn
from irsexp.running.pool import COLLECT_WAIT_S
from irsexp.running.ray.messages import Answer, Failure
from irsexp.running.ray.session import Session
from irsexp_tasks.fingerprints import differences, worker_code

_FIRST_CHECK_TIMEOUT_S = 120.0
_REMEDY = "Install the same checkout and versions on every node."


class CheckedNodes:
    """A node that differs refuses the launch until one has passed. After that it is left out, with a warning."""

    def __init__(self, session: Session, libraries: list[str]) -> None:
        self._session, self._libraries = session, libraries
        self._expected = worker_code(libraries)
        self._living = session.survey.nodes
        self._left_out: set[str] = set()
        self._any_passed = False
        self._last_loss_at = -math.inf

    def check_first(self) -> None:
        ask, deadline = self._session.ask, time.monotonic() + _FIRST_CHECK_TIMEOUT_S
        asked = {ask("call_on_node", node.id, "code_fingerprints", self._libraries): node for node in self._living}
        problems = []
        while asked and time.monotonic() < deadline:
            for reply in self._session.replies(COLLECT_WAIT_S):
                node = asked.pop(reply.request)
                if faults := self._faults(reply):
                    problems.append(_complaint(node.address, faults))
                self._any_passed |= isinstance(reply, Answer)
        if problems:
            raise InputError(*problems, f"No trial was run. {_REMEDY}")

    def admits(self, node_id: str, address: str, reply: Answer | Failure) -> bool:
        """Judge a node by the fingerprints that a new worker reports from it."""
        if not (faults := self._faults(reply)):
            self._any_passed = True
            return True
        if not self._any_passed:  # an autoscaler would only bring more of the same
            raise InputError(_complaint(address, faults), f"No trial was run. {_REMEDY}")
        if node_id not in self._left_out:
            self._left_out.add(node_id)
            warn(f"{_complaint(address, faults)}. It is not used.")
        return False

    @property
    def placement(self) -> dict[str, Any]:
        """The options that keep a new worker off the nodes that are left out."""
        return {"label_selector": {"ray.io/node-id": f"!in({','.join(self._left_out)})"}} if self._left_out else {}

    @property
    def left_out_cores(self) -> int:
        return sum(node.cores for node in self._living if node.id in self._left_out)

    def tell_of_changes(self) -> None:
        before, self._living = self._living, self._session.survey.nodes
        for node in set(self._living) - set(before):
            note(f"Node {node.address} joined.")
        for node in set(before) - set(self._living):
            self._last_loss_at = time.monotonic()
            note(f"Node {node.address} is gone. Any trials that it had not finished run elsewhere.")

    def lost_any_since(self, moment: float, living_ids: frozenset[str]) -> bool:
        return self._last_loss_at >= moment or any(node.id not in living_ids for node in self._living)

    def _faults(self, reply: Answer | Failure) -> list[str]:
        if isinstance(reply, Failure):
            return [f"irsexp does not load there ({reply.reason})"] if reply.raised else []
        lacking = [f"it lacks {name}" for name in self._expected if name not in reply.value]
        return differences(self._expected, reply.value) + lacking


def _complaint(address: str, faults: list[str]) -> str:
    return f"node {address} differs from this machine: {'; '.join(faults)}"
