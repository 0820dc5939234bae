"""Decides which trials run next. It knows nothing of processes, clocks or files."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import pyarrow as pa

from irsexp.running.point_work import PointWork
from irsexp_tasks.worker.batch import BATCH_TIME_S, Batch, Job, as_arrow, error_row, timeout_row

MAX_BATCH_TRIALS = 20_000
DEATHS_TO_BLAME_A_TRIAL = 3  # fewer may be somebody else's doing
_LEAD_TRIALS = 16
_FILL = 0.8  # of a batch's time, so that most batches end before their worker cuts them short


class Loss(Enum):
    WORKER_DIED = auto()
    OVERRAN = auto()  # the driver killed a worker that ignored the time limit
    NODE_DIED = auto()  # no trial is to blame


@dataclass(frozen=True)
class Done:
    batch: Batch
    rows: pa.RecordBatch  # of the batch's first trials


@dataclass(frozen=True)
class Lost:
    batch: Batch
    loss: Loss
    seconds: float


Outcome = Done | Lost


class Scheduler:
    """Gives each batch to the point that is furthest behind, sized by the time that its trials have taken.

    A batch whose worker died runs again as it is. If it is lost again, or if it overran, its trials run one at a
    time, which finds the one to blame and keeps the others.
    """

    def __init__(self, job: Job, works: Sequence[PointWork]) -> None:
        self._job, self.works = job, works
        self._index = {work.point.point_id: index for index, work in enumerate(works)}
        self._queue: list[tuple[int, int]] = []
        self._queued: set[int] = set()
        self._again: deque[Batch] = deque()
        self._deaths: Counter[tuple[str, int]] = Counter()  # by a batch's first trial and length
        self._trial_time_s: dict[str, float] = {}  # by point, and by kind for points not yet tried
        self.remaining = sum(work.remaining for work in works)
        for index in range(len(works)):
            self._enqueue(index)

    def next_batch(self, workers: int) -> Batch | None:
        """Return None if nothing can start until a running batch ends."""
        if self._again:
            return self._again.popleft()
        while self._queue:
            _, index = heapq.heappop(self._queue)
            self._queued.remove(index)
            work = self.works[index]
            if trials := work.take(self._batch_size(work, workers)):
                self._enqueue(index)
                return Batch(work.point, trials)
        return None

    def settle(self, outcome: Outcome, store: Callable[[pa.RecordBatch], None]) -> None:
        """Take a batch's outcome, and pass on the rows to store."""
        index = self._index[outcome.batch.point.point_id]
        work = self.works[index]
        before = work.remaining
        rows = self._finish(work, outcome) if isinstance(outcome, Done) else self._recover(work, outcome)
        if rows:
            store(rows)  # first, so that a stopping rule finds the metrics that these rows bring
            work.record(rows)
        self.remaining += work.remaining - before
        self._enqueue(index)

    def seconds_of_work_left(self) -> float | None:
        """Estimate the trial time still to come; None until each kind of point has been timed."""
        times_s = [(work.remaining, self._expected_time_s(work)) for work in self.works if work.remaining]
        if any(time_s is None for _, time_s in times_s):
            return None
        return sum(count * (time_s or 0.0) for count, time_s in times_s)

    def _enqueue(self, index: int) -> None:
        work = self.works[index]
        if index not in self._queued and work.available > 0:
            self._queued.add(index)
            heapq.heappush(self._queue, (work.done + work.out, index))

    def _expected_time_s(self, work: PointWork) -> float | None:
        return self._trial_time_s.get(work.point.point_id, self._trial_time_s.get(self._job.task.kind(work.point)))

    def _batch_size(self, work: PointWork, workers: int) -> int:
        time_s = self._expected_time_s(work)
        by_time = 1 if time_s is None else int(_FILL * BATCH_TIME_S / max(time_s, 1e-6))
        by_lead = max(_LEAD_TRIALS, work.done)  # no point gets far ahead of the others
        by_share = math.ceil(self.remaining / (2 * workers))  # the workers finish together
        return max(1, min(by_time, by_lead, by_share, MAX_BATCH_TRIALS))

    def _finish(self, work: PointWork, done: Done) -> pa.RecordBatch:
        work.give_back(done.batch.trials[len(done.rows) :])
        if done.rows:
            time_s = float(done.rows["seconds"].to_numpy().mean())
            for key in (work.point.point_id, self._job.task.kind(work.point)):
                self._trial_time_s[key] = 0.7 * self._trial_time_s.get(key, time_s) + 0.3 * time_s
        return done.rows

    def _recover(self, work: PointWork, lost: Lost) -> pa.RecordBatch | None:
        batch = lost.batch
        if lost.loss is Loss.NODE_DIED:
            work.give_back(batch.trials)
            return None
        first, alone = batch.point.trial_id(batch.trials[0]), len(batch.trials) == 1
        if alone and lost.loss is Loss.OVERRAN:
            return as_arrow(self._job.task, batch, [timeout_row(self._job.trial_timeout_s, lost.seconds)])
        self._deaths[first, len(batch.trials)] += 1
        deaths = self._deaths[first, len(batch.trials)]
        if alone and deaths >= DEATHS_TO_BLAME_A_TRIAL:
            message = "the trial killed its worker each time it ran: a crash in compiled code, or too little memory"
            return as_arrow(self._job.task, batch, [error_row(message, lost.seconds)])
        if lost.loss is Loss.WORKER_DIED and deaths == 1:
            self._again.append(batch)
        else:
            self._again.extend(Batch(batch.point, (trial,)) for trial in batch.trials)
        return None
