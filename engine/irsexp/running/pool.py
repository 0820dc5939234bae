"""What runs batches, and the simplest such thing: this process."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Protocol

from threadpoolctl import threadpool_limits

from irsexp.running.scheduler import Done, Outcome
from irsexp.running.signals import StopSignals
from irsexp_tasks.worker.batch import Batch, Job, run_batch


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
    with redirect_stdout(sys.stderr):
        job.warm_up()
        with threadpool_limits(1):  # after the imports, since it limits only the libraries already loaded
            yield
