"""Decides which trials run next, and when a point may end early. It knows nothing of processes, clocks or files."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
import pyarrow as pa

from irsexp.errors import InputError
from irsexp.grid import Precision
from irsexp.store.manifest import Manifest
from irsexp.store.parts import Stored
from irsexp_tasks.columns import ERROR, FAILED_STATUSES, OK, Metric, Reals
from irsexp_tasks.point import Point
from irsexp_tasks.worker.batch import BATCH_TIME_S, Batch, Job, as_arrow, error_row, timeout_row

if TYPE_CHECKING:
    from irsexp.analysis.quantity import Quantity

ERRORS_AT_START = 10  # a point that has no result yet stops after this many errors
ERRORS_IN_A_ROW = 100  # any other stops after this many in a row
CHECKPOINT_GROWTH = 1.25
MAX_BATCH_TRIALS = 20_000
DEATHS_TO_BLAME_A_TRIAL = 3  # fewer may be somebody else's doing
_LEAD_TRIALS = 16
_FILL = 0.8  # of a batch's time, so that most batches end before their worker cuts them short


class StoppingRule:
    """Says when a point meets `[precision]`. It finds its metric late: a user's function names results as it runs."""

    def __init__(self, precision: Precision, manifest: Manifest, objective: str) -> None:
        self.min_trials = precision.min_trials
        self._precision, self._manifest, self._name = precision, manifest, precision.metric or objective

    def values(self, rows: pl.DataFrame) -> Reals:
        """Return the value of each row that the interval rests on, and NaN for the others."""
        metric = self._metric()
        if metric is None or metric.name not in rows.columns:
            return np.full(len(rows), np.nan)
        value = pl.when(pl.col("status") == OK).then(pl.col(metric.name).cast(pl.Float64)).fill_nan(None)
        return rows.select(self._quantity(metric).value_of(value).fill_null(np.nan)).to_series().to_numpy()

    def is_met(self, values: Reals, has_result: bool) -> bool:
        from irsexp.analysis.precision import is_precise
        from irsexp.analysis.statistics import Moments

        metric, target = self._metric(), self._precision
        if metric is None and has_result and self._name:
            names = ", ".join(each.name for each in self._manifest.metrics if each.kind in ("number", "share"))
            raise InputError(f"[precision]: no trial gave the metric {self._name!r}. Choose one of: {names}.")
        if metric is None or (np.isinf(values).any() and not target.median):
            return False
        return is_precise(target, self._quantity(metric), Moments.of(values[np.isfinite(values)], target.median))

    def _quantity(self, metric: Metric) -> "Quantity":
        from irsexp.analysis.quantity import Quantity  # it needs SciPy, which is slow to import

        if self._precision.median and metric.kind == "share":
            raise InputError(f"[precision]: {metric.name!r} is true or false, so it has no median. Remove median.")
        return Quantity(metric, self._precision.below, median=self._precision.median)

    def _metric(self) -> Metric | None:
        metric = self._manifest.metric(self._name)
        if metric and metric.kind not in ("number", "share"):
            raise InputError(f"[precision]: the metric {metric.name!r} has no mean. Choose a number or a boolean.")
        return metric


class PointWork:
    """Hands out a point's missing trials in order.

    Under a precision target no trial beyond a checkpoint is handed out until all before it are in and the interval of
    exactly those has proved too wide. So the stored rows are the same whatever the timing.
    """

    def __init__(self, point: Point, wanted: range, stored: Stored, precision: StoppingRule | None = None) -> None:
        self.point, self._wanted, self._stored, self._precision = point, wanted, stored, precision
        self._next = wanted.start
        self._limit = min(precision.min_trials, wanted.stop) if precision else wanted.stop
        self._returned: deque[int] = deque()
        self._has_result = stored.has_result
        self._errors_in_a_row, self._last_error, self._only_errors = 0, "", True
        self._gave_up = False
        self.out = 0  # trials handed out and not yet settled
        self.done = int(stored.present[wanted.start : wanted.stop : wanted.step].sum())
        self.missing = len(wanted) - self.done
        self.precise_at: int | None = None
        self._pass_checkpoints()

    @property
    def remaining(self) -> int:
        """The most trials that may still come in."""
        return self.out if self._gave_up or self.precise_at else self.missing

    @property
    def failure(self) -> str:
        """The last error, if the point has stopped on errors or has had nothing else."""
        failed = self._gave_up or (not self.missing and self._has_only_raised)
        return self._last_error if failed else ""

    @property
    def available(self) -> int:
        """At most how many trials `take` gives now."""
        if self._gave_up or self.precise_at:
            return 0
        self._skip_stored()
        count = min(len(self._returned) + len(range(self._next, self._limit, self._wanted.step)), self.missing)
        return min(count, ERRORS_AT_START - self._errors_in_a_row - self.out) if self._has_only_raised else count

    def take(self, most: int) -> tuple[int, ...]:
        count, trials = min(most, self.available), list[int]()
        while self._returned and len(trials) < count:
            trials.append(self._returned.popleft())
        while self._next < self._limit and len(trials) < count:
            beyond_stored = self._next >= len(self._stored.present)
            run = range(self._next, self._limit, self._wanted.step)[: count - len(trials) if beyond_stored else 1]
            trials += run
            self._next += self._wanted.step * len(run)
            self._skip_stored()
        self.out += len(trials)
        return tuple(trials)

    def give_back(self, trials: tuple[int, ...]) -> None:
        self._returned.extendleft(reversed(trials))
        self.out -= len(trials)

    def record(self, rows: pa.RecordBatch) -> None:
        self.out, self.missing, self.done = self.out - len(rows), self.missing - len(rows), self.done + len(rows)
        statuses = set(rows["status"].unique().to_pylist())
        if ERROR in statuses:
            for status, message in zip(rows["status"].to_pylist(), rows["message"].to_pylist(), strict=True):
                self._count(status, message)
        else:
            for status in statuses:
                self._count(status, "")
        if self._precision:
            self._stored.keep_values(rows["trial"].to_numpy(), self._precision.values(pl.DataFrame(rows)))
            self._pass_checkpoints()

    @property
    def _has_only_raised(self) -> bool:
        return self._only_errors and not self._has_result

    def _count(self, status: str, message: str) -> None:
        if status != ERROR:
            self._errors_in_a_row, self._only_errors = 0, False
            self._has_result |= status not in FAILED_STATUSES
            return
        self._errors_in_a_row, self._last_error = self._errors_in_a_row + 1, message
        self._gave_up |= self._errors_in_a_row >= (ERRORS_AT_START if self._has_only_raised else ERRORS_IN_A_ROW)

    def _skip_stored(self) -> None:
        present, step = self._stored.present, self._wanted.step
        if self._next < len(present) and present[self._next]:
            ahead = present[self._next :: step]
            first_gap = int(ahead.argmin())
            self._next += step * (len(ahead) if ahead[first_gap] else first_gap)

    def _pass_checkpoints(self) -> None:
        if self._precision is None:
            return
        self._skip_stored()
        while self._next >= self._limit and not self.out and not self._returned:
            if self._precision.is_met(self._stored.values[: self._limit], self._has_result):
                self.precise_at = self._limit
            if self.precise_at or self._limit == self._wanted.stop:
                return
            self._limit = min(math.ceil(self._limit * CHECKPOINT_GROWTH), self._wanted.stop)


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
        """Return the batch to start next, or None if nothing can start until a running one ends."""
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
