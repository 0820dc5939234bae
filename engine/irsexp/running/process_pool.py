"""One worker process for each core, replaced when it dies or hangs."""

import signal
import time
from contextlib import suppress
from dataclasses import dataclass
from selectors import EVENT_READ, DefaultSelector
from typing import Self

from irsexp.errors import RunError
from irsexp.notes import warn
from irsexp.running import fork_server
from irsexp.running.pool import COLLECT_WAIT_S, FAILED_STARTS_PER_WORKER, batch_limit_s, require_same_code
from irsexp.running.scheduler import Done, Loss, Lost, Outcome
from irsexp.running.signals import StopSignals
from irsexp.running.spawner import Spawner
from irsexp_tasks.fingerprints import worker_code
from irsexp_tasks.worker.batch import Batch, Job, deserialized
from irsexp_tasks.worker.connection import Connection
from irsexp_tasks.worker.environment import can_fork
from irsexp_tasks.worker.time_limit import core_wait_s, is_stopped, paused_s


@dataclass(eq=False)
class _Worker:
    pid: int
    connection: Connection
    started: bool = False
    batch: Batch | None = None
    batch_began_at: float = 0.0
    core_wait_before_s: float = 0.0

    def batch_time_s(self) -> float:
        return time.monotonic() - paused_s() - self.batch_began_at

    def has_passed(self, limit_s: float) -> bool:
        if self.batch is None or self.batch_time_s() <= limit_s:
            return False
        return self.batch_time_s() - (core_wait_s(self.pid) - self.core_wait_before_s) > limit_s


class ProcessPool:
    def __init__(self, job: Job, size: int, signals: StopSignals) -> None:
        self._job, self.size, self._signals = job, size, signals
        self._server: fork_server.ForkServer | Spawner | None = None
        self._workers: list[_Worker] = []
        self._expected_code: dict[str, str] = {}
        self._failed_starts = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end_all()

    @property
    def busy(self) -> bool:
        return any(worker.batch for worker in self._workers)

    def has_room(self) -> bool:
        return self._idle() is not None

    def submit(self, batch: Batch) -> None:
        worker = self._idle()
        assert worker is not None
        worker.batch, worker.batch_began_at = batch, time.monotonic() - paused_s()
        worker.core_wait_before_s = core_wait_s(worker.pid)
        with suppress(OSError):  # `collect` finds it dead
            worker.connection.send(batch)

    def collect(self) -> list[Outcome]:
        outcomes = [] if self._signals.requested() else self._fill_vacancies()
        ready = self._wait_for_messages()
        for worker in list(self._workers):
            if worker in ready:
                outcomes += self._receive(worker)
            elif worker.has_passed(batch_limit_s(self._job)):
                loss = Loss.WORKER_DIED if is_stopped(worker.pid) else Loss.OVERRAN  # a paused trial runs again
                self._end(worker)
                outcomes += self._lost(worker, loss)
        return outcomes

    def _wait_for_messages(self) -> list[_Worker]:
        if not self._workers:  # Windows cannot wait for nothing
            time.sleep(COLLECT_WAIT_S)
            return []
        with DefaultSelector() as selector:
            for worker in self._workers:
                selector.register(worker.connection, EVENT_READ, worker)
            return [key.data for key, _ in selector.select(COLLECT_WAIT_S)]

    def _idle(self) -> _Worker | None:
        return next((worker for worker in self._workers if worker.started and worker.batch is None), None)

    def _fill_vacancies(self) -> list[Outcome]:
        try:
            while len(self._workers) < self.size:
                self._workers.append(_Worker(*(self._server or self._start_server()).start_worker()))
        except OSError as error:
            lost = [outcome for worker in self._workers for outcome in self._lost(worker, Loss.NODE_DIED)]
            self._end_all()
            cause = "their parent died" if isinstance(error, ConnectionError) else str(error)
            self._count_failed_starts(self.size, cause)
            return lost
        return []

    def _start_server(self) -> fork_server.ForkServer | Spawner:
        self._server = fork_server.take() if can_fork() else Spawner(self._job)
        self._expected_code = worker_code(self._job.libraries)
        if isinstance(self._server, fork_server.ForkServer):
            with self._signals.interruptible():
                require_same_code(self._expected_code, self._server.load(self._job))
        return self._server

    def _receive(self, worker: _Worker) -> list[Outcome]:
        try:
            answer = worker.connection.receive()
        except OSError:
            return self._lose(worker)
        if not worker.started:
            if answer is not None:  # a forked worker has the code of its server
                require_same_code(self._expected_code, answer)
            worker.started, self._failed_starts = True, 0
        batch, worker.batch = worker.batch, None
        return [Done(batch, deserialized(answer))] if batch else []

    def _lose(self, worker: _Worker) -> list[Outcome]:
        if (code := self._end(worker)) is None:  # the server's death takes the workers along
            return self._lost(worker, Loss.NODE_DIED)
        if self._signals.requested():
            return []
        cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        if not worker.started:
            self._count_failed_starts(1, str(cause))
        elif worker.batch:
            warn(f"a worker died ({cause}). Another takes its place.")
        return self._lost(worker, Loss.WORKER_DIED)

    def _lost(self, worker: _Worker, loss: Loss) -> list[Outcome]:
        return [Lost(worker.batch, loss, worker.batch_time_s())] if worker.batch else []

    def _count_failed_starts(self, count: int, cause: str) -> None:
        self._failed_starts += count
        if self._failed_starts > FAILED_STARTS_PER_WORKER * self.size:
            raise RunError(
                f"workers keep failing to start ({cause}). If memory is short, use fewer with --workers. "
                "Otherwise try --serial to see why."
            )

    def _end(self, worker: _Worker) -> int | None:
        """Return its exit code, or None if the server is dead."""
        self._workers.remove(worker)
        try:
            return self._server.end(worker.pid) if self._server else None
        except OSError:
            return None
        finally:
            worker.connection.close()

    def _end_all(self) -> None:
        if self._server:
            self._server.close()
        for worker in self._workers:
            worker.connection.close()
        self._server, self._workers = None, []
