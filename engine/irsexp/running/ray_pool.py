"""Ray actors as workers: one for each core of each node, replaced when they die or hang."""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import ray
from ray.exceptions import OutOfMemoryError, RayActorError, RayError, RayTaskError

from irsexp.errors import RunError
from irsexp.notes import note, warn
from irsexp.running.ray_nodes import CheckedNodes, Node, living_nodes
from irsexp.running.ray_session import Session
from irsexp.running.scheduler import Done, Loss, Lost, Outcome
from irsexp.running.signals import StopSignals
from irsexp_tasks.fingerprints import differences, worker_code
from irsexp_tasks.worker.batch import BATCH_TIME_S, Batch, Job, deserialized
from irsexp_tasks.worker.process import Worker, pickled
from irsexp_tasks.worker.threads import ONE_THREAD

_WAIT_S = 0.2
_SURVEY_INTERVAL_S = 1.0
_GRACE_S = 3.0  # beyond the time limit, before a worker that has not ended its trial itself is killed
_PATIENCE_S = 30.0  # without a worker, before the user is told
_FAILED_STARTS_PER_WORKER = 5


@dataclass(eq=False)
class _Member:
    actor: Any
    node: Node
    started: bool = False
    batch: Batch | None = None
    since: float = field(default_factory=time.monotonic)


class RayPool:
    def __init__(self, job: Job, session: Session, most_workers: int, signals: StopSignals) -> None:
        self._session, self._most_workers, self._signals = session, most_workers, signals
        self._limit_s = job.trial_timeout_s and job.trial_timeout_s + BATCH_TIME_S + _GRACE_S
        self._pickled_job = ray.put(pickled(job))  # each node fetches it once, and its workers share the arrays
        self._code = worker_code(job.libraries)
        self._checked = None if session.is_private else CheckedNodes(job.libraries)
        environment = {} if session.is_private else {"runtime_env": {"env_vars": ONE_THREAD}}
        self._actor_class: Any = ray.remote(num_cpus=1, **environment)(Worker)  # type: ignore[call-overload]
        self._idle: list[_Member] = []
        self._calls: dict[Any, _Member] = {}  # each other member has exactly one call under way
        self._failed_starts = 0
        self._surveyed = self._last_served = time.monotonic()

    def __enter__(self) -> Self:
        if self._checked:
            with self._signals.interruptible():
                self._checked.check_first()
        self._survey()
        return self

    def __exit__(self, *_: object) -> None:
        for member in self._members:
            with suppress(RayError):
                ray.kill(member.actor)

    @property
    def size(self) -> int:
        return len(self._idle) + len(self._calls)

    @property
    def busy(self) -> bool:
        return any(member.batch for member in self._calls.values())

    def has_room(self) -> bool:
        return bool(self._idle)

    def submit(self, batch: Batch) -> None:
        member = self._idle.pop()
        member.batch, member.since = batch, time.monotonic()
        self._calls[member.actor.run.remote(batch)] = member

    def collect(self) -> list[Outcome]:
        try:
            outcomes = [self._receive(call) for call in self._ended_calls()]
            if time.monotonic() - self._surveyed > _SURVEY_INTERVAL_S and not self._signals.requested():
                outcomes += self._kill_overdue()
                self._survey()
        except (RayError, ConnectionError) as error:
            raise RunError(f"lost contact with Ray ({error}). What was finished is saved; launch again.") from None
        return [outcome for outcome in outcomes if outcome]

    @property
    def _members(self) -> list[_Member]:
        return [*self._idle, *self._calls.values()]

    def _ended_calls(self) -> list[Any]:
        calls = list(self._calls)
        if not calls:
            time.sleep(_WAIT_S)
            return []
        ended: list[Any] = ray.wait(calls, timeout=_WAIT_S)[0]
        return ended and ray.wait(calls, num_returns=len(calls), timeout=0)[0]

    def _receive(self, call: Any) -> Outcome | None:
        member = self._calls.pop(call)
        try:
            answer = ray.get(call)
        except RayError as error:
            return self._lose(member, error)
        if not member.started:
            self._require_same_code(answer)
            member.started, self._failed_starts = True, 0
        batch, member.batch = member.batch, None
        self._idle.append(member)
        return Done(batch, deserialized(answer)) if batch else None

    def _require_same_code(self, found: dict[str, str]) -> None:
        if found_changes := differences(self._code, found):
            raise RunError(
                f"a new worker is not like this launch: {'; '.join(found_changes)}. irsexp was changed during the "
                "launch, or the working directory holds another copy of it. What was finished is saved; undo the "
                "change or work in another directory, and launch again."
            )

    def _lose(self, member: _Member, error: RayError) -> Outcome | None:
        ray.kill(member.actor)
        if self._signals.requested():
            return None
        # Others may have died with it. Each proves that it lives before it can bring blame on a trial.
        while self._idle:
            other = self._idle.pop()
            self._calls[other.actor.ping.remote()] = other
        node_died = member.node not in living_nodes() or (isinstance(error, RayActorError) and error.preempted)
        if not member.started and not node_died:
            self._count_failed_start(member, error)
        if member.batch is None:
            return None
        if not node_died:
            cause = "ran out of memory" if isinstance(error, OutOfMemoryError) else "died"
            warn(f"a worker on {member.node.address} {cause}. Another takes its place.")
        return Lost(member.batch, Loss.NODE_DIED if node_died else Loss.WORKER_DIED, time.monotonic() - member.since)

    def _count_failed_start(self, member: _Member, error: RayError) -> None:
        self._failed_starts += 1
        if self._failed_starts > _FAILED_STARTS_PER_WORKER * member.node.cores:
            cause = repr(error.cause) if isinstance(error, RayTaskError) else str(error)
            remedy = "Use fewer --workers" if isinstance(error, OutOfMemoryError) else "Try --serial to see why"
            raise RunError(f"workers keep failing to start on {member.node.address}: {cause}\n{remedy}.")

    def _kill_overdue(self) -> list[Outcome | None]:
        outcomes: list[Outcome | None] = []
        for call, member in list(self._calls.items()):
            seconds = time.monotonic() - member.since
            if member.batch and self._limit_s and seconds > self._limit_s and not ray.wait([call], timeout=0)[0]:
                ray.kill(self._calls.pop(call).actor)
                # A node that has fallen silent looks like a hung trial until Ray gives it up.
                loss = Loss.OVERRAN if member.node in living_nodes() else Loss.NODE_DIED
                outcomes.append(Lost(member.batch, loss, seconds))
        return outcomes

    def _survey(self) -> None:
        """Start workers on the cores that have none, spreading them over the nodes."""
        self._surveyed = time.monotonic()
        nodes = self._checked.usable() if self._checked else living_nodes()
        if self._session.is_private and not nodes:
            raise RunError("Ray's processes on this machine have died. What was finished is saved; launch again.")
        counts = Counter(member.node for member in self._members)
        vacancies = [(rank, node) for node in nodes for rank in range(counts[node], node.cores)]
        for _, node in sorted(vacancies, key=lambda vacancy: vacancy[0])[: self._most_workers - self.size]:
            actor = self._actor_class.options(scheduling_strategy=node.placement).remote()
            call = actor.prepare.remote(self._pickled_job, self._session.worker_environment)
            self._calls[call] = _Member(actor, node)
        self._tell_of_waiting()

    def _tell_of_waiting(self) -> None:
        if self._session.is_private or any(member.started for member in self._members):
            self._last_served = self._surveyed
        elif self._surveyed - self._last_served > _PATIENCE_S:
            self._last_served = self._surveyed + 10 * _PATIENCE_S
            note("Waiting for workers: they are still compiling, or the cluster has no free CPU (see `ray status`).")
