"""Which nodes of a Ray cluster may run trials: those that are alive and have the driver's code and libraries."""

from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from irsexp.errors import InputError
from irsexp.notes import note, warn
from irsexp_tasks.fingerprints import differences, worker_code

_FIRST_CHECK_TIMEOUT_S = 120.0


@dataclass(frozen=True)
class Node:
    id: str
    address: str
    cores: int

    @property
    def placement(self) -> NodeAffinitySchedulingStrategy:
        return NodeAffinitySchedulingStrategy(self.id, soft=False)


def living_nodes() -> list[Node]:
    nodes = (
        Node(node["NodeID"], node["NodeManagerAddress"], int(node["Resources"].get("CPU", 0)))
        for node in ray.nodes()
        if node["Alive"]
    )
    return [node for node in nodes if node.cores]


class CheckedNodes:
    """A node that differs at the start refuses the launch. One that joins later is left out, with a warning."""

    def __init__(self, libraries: list[str]) -> None:
        def report() -> dict[str, str]:
            # Defined here so that it travels whole, and can run where irsexp is missing.
            from irsexp_tasks.fingerprints import worker_code

            return worker_code(libraries)

        self._report = ray.remote(num_cpus=0, max_retries=0)(report)
        self._expected = worker_code(libraries)
        self._asked: dict[Node, Any] = {}
        self._faults: dict[Node, list[str]] = {}
        self._usable: list[Node] = []

    def check_first(self) -> None:
        self._ask(living_nodes())
        ray.wait(list(self._asked.values()), num_returns=len(self._asked), timeout=_FIRST_CHECK_TIMEOUT_S)
        self._usable = [node for node in self._answered() if not self._faults[node]]
        if problems := [self._complaint(node) for node, faults in self._faults.items() if faults]:
            raise InputError(*problems, "No trial was run. Install the same checkout and versions on every node.")

    def usable(self) -> list[Node]:
        living = living_nodes()
        self._ask(living)
        for node in self._answered():
            if self._faults[node]:
                warn(f"{self._complaint(node)}. It is not used.")
            else:
                note(f"Node {node.address} joined.")
                self._usable.append(node)
        for node in [node for node in self._usable if node not in living]:
            warn(f"node {node.address} is gone; its unfinished trials run elsewhere.")
            self._usable.remove(node)
        return self._usable

    def _ask(self, nodes: list[Node]) -> None:
        for node in nodes:
            if node not in self._asked and node not in self._faults:
                self._asked[node] = self._report.options(scheduling_strategy=node.placement).remote()

    def _answered(self) -> list[Node]:
        ready, _ = ray.wait(list(self._asked.values()), num_returns=len(self._asked), timeout=0)
        answered = []
        for node in [node for node, answer in self._asked.items() if answer in ready]:
            try:
                self._faults[node] = self._differences(ray.get(self._asked.pop(node)))
            except RayTaskError as error:
                self._faults[node] = [f"irsexp does not load there ({error.cause!r})"]
            except RayError:  # it is asked again if it still lives
                continue
            answered.append(node)
        return answered

    def _differences(self, found: dict[str, str]) -> list[str]:
        return differences(self._expected, found) + [f"it lacks {name}" for name in self._expected if name not in found]

    def _complaint(self, node: Node) -> str:
        return f"node {node.address} is not like this machine: {'; '.join(self._faults[node])}"
