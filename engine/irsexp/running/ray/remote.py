"""What runs on a Ray node. It travels whole and imports late, so that it can report on a node that lacks irsexp."""

import os
import pickle
from typing import Any

import ray


def code_fingerprints(libraries: list[str]) -> dict[str, str]:
    from irsexp_tasks.fingerprints import worker_code

    return worker_code(libraries)


def core_wait_s(pid: int) -> float:
    from irsexp_tasks.worker import time_limit

    return time_limit.core_wait_s(pid)


class Actor:
    def place(self) -> tuple[str, str, int]:
        """Return the node's id and address, and the process id."""
        return ray.get_runtime_context().get_node_id(), ray.util.get_node_ip_address(), os.getpid()

    def code_fingerprints(self, libraries: list[str]) -> dict[str, str]:
        return code_fingerprints(libraries)

    def prepare(self, pickled_job: Any, environment: dict[str, str]) -> None:
        from irsexp_tasks.worker.ray_actor import Worker

        self._worker = Worker(pickled_job, environment)

    def run(self, pickled_batch: bytes) -> tuple[bytes, float]:
        """Return the rows, and how long this process has waited for a core so far."""
        return self._worker.run(pickle.loads(pickled_batch)), core_wait_s(os.getpid())

    def ping(self) -> float:
        return core_wait_s(os.getpid())
