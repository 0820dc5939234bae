"""Ray actors as workers: as many as the work left can use, on nodes with the driver's code, replaced when they die.

Ray gives each a free core on any node. Those that find none wait, and an autoscaler starts nodes for them. Unlike
`request_resources`, such a request leaves other users' requests alone, and ends with the launch even if it is killed.
"""

import itertools
import math
import pickle
import time
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from irsexp.errors import InputError, ResumableError, RunError
from irsexp.notes import counted, note, warn
from irsexp.running.pool import COLLECT_WAIT_S, FAILED_STARTS_PER_WORKER, batch_limit_s, require_same_code
from irsexp.running.ray.messages import Answer, CallFailure
from irsexp.running.ray.session import Session
from irsexp.running.scheduler import Done, Loss, Lost, Outcome, Scheduler
from irsexp.running.signals import StopSignals
from irsexp_tasks.fingerprints import differences, worker_code
from irsexp_tasks.worker.batch import Batch, Job, deserialized
from irsexp_tasks.worker.environment import ONE_THREAD
from irsexp_tasks.worker.ray_actor import pickled
from irsexp_tasks.worker.time_limit import paused_s

WORK_PER_NEW_CORE_S = 30.0  # a node takes about this long to start, at best
_MOST_WAITING = 64  # or as many as are running; each waiting worker is work for the head
_FIRST_CHECK_TIMEOUT_S = 120.0
_REMEDY = "Install the same checkout and versions on every node."
_REVIEW_INTERVAL_S = 0.5
_PLACING_TIME_S = 20.0  # a worker that is younger may have a core already, and be starting on it
_FIRST_NOTICE_S, _NOTICE_INTERVAL_S = 4.0, 300.0  # without a worker, before the user is told, and told again


def wanted_workers(*, limit: int | None, running: int, free_cores: int, trials: int, work_s: float | None) -> int:
    """Take every core that is free, and ask for more only as far as the work left can use them.

    `limit` is --workers. `work_s` is the trial time still to come, or None before any trial has been timed.
    """
    worth_asking = (limit or 1) if work_s is None else math.ceil(work_s / WORK_PER_NEW_CORE_S)
    at_hand = running + free_cores
    wanted = max(1, at_hand, min(worth_asking, at_hand + max(_MOST_WAITING, running)))
    return min(wanted, limit or trials, trials)


class CheckedNodes:
    """The cluster's nodes, checked against this machine's code.

    A node that differs refuses the launch until one has passed. After that it is left out, with a warning.
    """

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

    def admits(self, node_id: str, address: str, reply: Answer | CallFailure) -> bool:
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

    def _faults(self, reply: Answer | CallFailure) -> list[str]:
        if isinstance(reply, CallFailure):
            return [f"irsexp does not load there ({reply.reason})"] if reply.raised else []
        lacking = [f"it lacks {name}" for name in self._expected if name not in reply.value]
        return differences(self._expected, reply.value) + lacking


def _complaint(address: str, faults: list[str]) -> str:
    return f"node {address} differs from this machine: {'; '.join(faults)}"


class _Step(Enum):
    """The steps that a worker goes through, in order. Each is a method of `remote.Actor`."""

    PLACE = "place"
    CHECK = "code_fingerprints"
    PREPARE = "prepare"
    PING = "ping"
    RUN = "run"


@dataclass(eq=False)
class _Actor:
    number: int
    step: _Step = _Step.PLACE
    step_began_at: float = field(default_factory=time.monotonic)
    paused_before_s: float = field(default_factory=paused_s)  # the driver, in all
    node_id: str = ""
    address: str = "a node"
    pid: int = 0
    batch: Batch | None = None
    core_wait_before_s: float = 0.0  # in all, before its batch
    core_wait_s: float = 0.0  # during its batch, as far as is known

    def step_time_s(self) -> float:
        return time.monotonic() - self.step_began_at - (paused_s() - self.paused_before_s)


class RayPool:
    """A pool of Ray actors. Ray ends them, and drops those that wait for a core, when the session closes."""

    def __init__(self, job: Job, session: Session, limit: int | None, scheduler: Scheduler, signals: StopSignals):
        self._job, self._session, self._limit, self._scheduler, self._signals = job, session, limit, scheduler, signals
        self._nodes = CheckedNodes(session, job.libraries)
        self._numbers = itertools.count()
        self._idle: list[_Actor] = []
        self._calls: dict[int, _Actor] = {}  # by request; each other worker has exactly one call under way
        self._inquiries: dict[int, tuple[int, float]] = {}  # of overdue calls: the call, and its time when asked
        self._failed_starts = 0
        with signals.interruptible():
            if not session.is_private:
                self._nodes.check_first()
            session.order("share_job", pickled(job))
        self._resize()
        self._reviewed_at = time.monotonic()
        self._notice_at = self._reviewed_at + _FIRST_NOTICE_S

    @property
    def size(self) -> int:
        return len(self._idle) + sum(worker.step is not _Step.PLACE for worker in self._calls.values())

    @property
    def busy(self) -> bool:
        return any(worker.batch for worker in self._calls.values())

    def has_room(self) -> bool:
        return bool(self._idle)

    def submit(self, batch: Batch) -> None:
        worker = self._idle.pop()
        worker.batch, worker.core_wait_s = batch, 0.0
        self._call(worker, _Step.RUN, pickle.dumps(batch))

    def collect(self) -> list[Outcome]:
        outcomes = [self._take(reply) for reply in self._session.replies(COLLECT_WAIT_S)]
        if time.monotonic() - self._reviewed_at > _REVIEW_INTERVAL_S and not self._signals.requested():
            self._reviewed_at = time.monotonic()
            if self._session.is_private and not self._session.survey.nodes:
                raise ResumableError("Ray's processes on this machine have died. What was finished is saved.")
            self._nodes.tell_of_changes()
            self._inquire_after_overdue()
            self._resize()
            self._tell_of_waiting()
        return [outcome for outcome in outcomes if outcome]

    def _call(self, worker: _Actor, step: _Step, *arguments: object) -> None:
        worker.step, worker.step_began_at, worker.paused_before_s = step, time.monotonic(), paused_s()
        self._calls[self._session.ask("call", worker.number, step.value, *arguments)] = worker

    def _take(self, reply: Answer | CallFailure) -> Outcome | None:
        if reply.request in self._inquiries:
            return self._judge_overdue(reply)
        if (worker := self._calls.pop(reply.request, None)) is None:  # it was dismissed meanwhile
            return None
        if worker.step is _Step.CHECK and (isinstance(reply, Answer) or reply.raised):
            self._check(worker, reply)
            return None
        return self._advance(worker, reply.value) if isinstance(reply, Answer) else self._lose(worker, reply)

    def _check(self, worker: _Actor, reply: Answer | CallFailure) -> None:
        if self._session.is_private and isinstance(reply, Answer):
            require_same_code(worker_code(self._job.libraries), reply.value)
        if self._nodes.admits(worker.node_id, worker.address, reply):
            self._call(worker, _Step.PREPARE, self._session.worker_environment)
        else:
            self._session.order("kill", worker.number)

    def _advance(self, worker: _Actor, value: Any) -> Outcome | None:
        match worker.step:
            case _Step.PLACE:
                worker.node_id, worker.address, worker.pid = value
                self._call(worker, _Step.CHECK, self._job.libraries)
            case _Step.PREPARE:
                self._failed_starts = 0
                self._call(worker, _Step.PING)
            case _Step.PING:
                worker.core_wait_before_s = value
                self._idle.append(worker)
            case _Step.RUN if batch := worker.batch:
                worker.batch, (rows, worker.core_wait_before_s) = None, value
                self._idle.append(worker)
                return Done(batch, deserialized(rows))
        return None

    def _lose(self, worker: _Actor, failure: CallFailure) -> Outcome | None:
        self._session.order("kill", worker.number)
        if self._signals.requested():
            return None
        # Others may have died with it. Each proves that it lives before it can bring blame on a trial.
        while self._idle:
            self._call(self._idle.pop(), _Step.PING)
        if failure.cut_off or self._node_has_died(worker, failure.living_node_ids):
            return Lost(worker.batch, Loss.NODE_DIED, worker.step_time_s()) if worker.batch else None
        if worker.batch:
            cause = "ran out of memory" if failure.out_of_memory else "died"
            warn(f"a worker on {worker.address} {cause}. Another takes its place.")
            return Lost(worker.batch, Loss.WORKER_DIED, worker.step_time_s())
        self._failed_starts += worker.step is not _Step.PING
        if self._failed_starts > FAILED_STARTS_PER_WORKER * max(1, self._cores()):
            remedy = "Use fewer --workers" if failure.out_of_memory else "Try --serial to see why"
            raise RunError(f"workers keep failing to start on {worker.address}: {failure.reason}\n{remedy}.")
        return None

    def _node_has_died(self, worker: _Actor, living_ids: frozenset[str]) -> bool:
        if worker.node_id:
            return worker.node_id not in living_ids
        # Ray may send every waiting worker to a node that it has not yet given up.
        return self._nodes.lost_any_since(worker.step_began_at, living_ids)

    def _inquire_after_overdue(self) -> None:
        """Ask its node how long an overdue worker has waited for a core. A silent node brings no blame on a trial."""
        asked = {call for call, _ in self._inquiries.values()}
        for call, worker in self._calls.items():
            time_s = worker.step_time_s()
            if worker.batch and time_s - worker.core_wait_s > batch_limit_s(self._job) and call not in asked:
                inquiry = self._session.ask("call_on_node", worker.node_id, "core_wait_s", worker.pid)
                self._inquiries[inquiry] = call, time_s

    def _judge_overdue(self, reply: Answer | CallFailure) -> Outcome | None:
        call, time_s = self._inquiries.pop(reply.request)
        worker = self._calls.get(call)
        if worker is None or worker.batch is None or isinstance(reply, CallFailure):
            return None
        worker.core_wait_s = max(0.0, reply.value - worker.core_wait_before_s)
        if time_s - worker.core_wait_s <= batch_limit_s(self._job):
            return None
        self._session.order("kill", self._calls.pop(call).number)
        return Lost(worker.batch, Loss.OVERRAN, worker.step_time_s())

    def _resize(self) -> None:
        wanted, waiting = self._wanted(), self._waiting()
        options = {"num_cpus": 1, **self._nodes.placement}
        if not self._session.is_private:
            options["runtime_env"] = {"env_vars": ONE_THREAD}
        for _ in range(wanted - self.size - len(waiting)):
            worker = _Actor(next(self._numbers))
            self._session.order("create", worker.number, options)
            self._call(worker, _Step.PLACE)
        surplus = max(0, self.size + len(waiting) - wanted)
        for call in [call for call in waiting if self._calls[call].step_time_s() > _PLACING_TIME_S][:surplus]:
            self._session.order("kill", self._calls.pop(call).number)
        while self._idle and self.size > wanted:  # the last trials need fewer, so their nodes can go
            self._session.order("kill", self._idle.pop().number)

    def _wanted(self) -> int:
        trials = self._scheduler.remaining or 1  # a trial may still have to be repeated
        work_s = self._scheduler.seconds_of_work_left()
        if work_s is None and self.busy:  # the first trials take at least as long as they have run so far
            work_s = trials * max(worker.step_time_s() for worker in self._calls.values() if worker.batch)
        free = self._session.survey.free_cores - self._nodes.left_out_cores
        free = self._cores() if self._session.is_private else max(0, min(free, self._cores() - self.size))
        return wanted_workers(limit=self._limit, running=self.size, free_cores=free, trials=trials, work_s=work_s)

    def _waiting(self) -> list[int]:
        return [call for call, worker in self._calls.items() if worker.step is _Step.PLACE]

    def _cores(self) -> int:
        return sum(node.cores for node in self._session.survey.nodes)

    def _tell_of_waiting(self) -> None:
        if self.size or self._session.is_private or self._session.survey.free_cores > self._nodes.left_out_cores:
            self._notice_at = time.monotonic() + _FIRST_NOTICE_S
        elif time.monotonic() > self._notice_at:
            self._notice_at = time.monotonic() + _NOTICE_INTERVAL_S
            state = f"has no free core among its {self._cores():,}" if self._cores() else "has no node with a core yet"
            note(
                f"Waiting: the cluster {state}. The launch has asked for {counted(len(self._waiting()), 'core')}, and "
                "goes on as soon as another job ends or an autoscaler adds a node. `ray status` shows the cluster."
            )
