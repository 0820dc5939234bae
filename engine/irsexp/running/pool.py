"""What runs batches, and the simplest such thing: this process."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Protocol

from irsexp.errors import RunError
from irsexp.running.scheduler import Done, Outcome
from irsexp.running.signals import StopSignals
from irsexp_tasks.fingerprints import differences
from irsexp_tasks.worker.batch import BATCH_TIME_S, Batch, Job, run_batch
from irsexp_tasks.worker.threads import one_thread

COLLECT_WAIT_S = 0.2
FAILED_STARTS_PER_WORKER = 5  # in a row, before the launch gives up
_GRACE_S = 3.0


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many workers there are."""

    @property
    def busy(self) -> bool:
        """Whether any batch is running."""

    def has_room(self) -> bool: ...

    def submit(self, batch: Batch) -> None: ...

    def collect(self) -> list[Outcome]:
        """Wait a moment for batches to end."""


def batch_limit_s(job: Job) -> float:
    """Return how long a batch may take, less its wait for a core, before its worker is killed as stuck."""
    if not job.trial_timeout_s:
        return math.inf
    return job.trial_timeout_s + BATCH_TIME_S + _GRACE_S + job.task.shared_work_limit_s(job.examples)


def require_same_code(expected: Mapping[str, str], found: Mapping[str, str]) -> None:
    if changes := differences(expected, found):
        raise RunError(
            f"a new worker process runs code that differs from this launch: {'; '.join(changes)}. "
            "irsexp was changed during the launch, or the working directory holds another copy of it. "
            "The finished trials are saved. Undo the change or work in another directory, and launch again."
        )


class SerialPool:
    size = 1

    def __init__(self, job: Job, signals: StopSignals) -> None:
        self._job, self._signals = job, signals
        self._batch: Batch | None = None

    @property
    def busy(self) -> bool:
        return self._batch is not None

    def has_room(self) -> bool:
        return not self.busy

    def submit(self, batch: Batch) -> None:
        self._batch = batch

    def collect(self) -> list[Outcome]:
        batch, self._batch = self._batch, None
        if batch is None:
            return []
        with self._signals.interruptible():
            return [Done(batch, run_batch(self._job, batch, self._signals.requested))]


@contextmanager
def as_in_a_worker(job: Job) -> Iterator[None]:
    """Run trials here on one thread. What a user's solver prints stays out of the results on standard output."""
    with redirect_stdout(sys.stderr), one_thread(job):
        yield
