"""What is left to do at one point, and when the point may end early."""

import math
from collections import deque

import polars as pl
import pyarrow as pa

from irsexp.running.precision import StoppingRule
from irsexp.store.ledger import Stored
from irsexp_tasks.columns import ERROR, FAILED_STATUSES
from irsexp_tasks.point import Point

ERRORS_AT_START = 10  # a point that has no result yet stops after this many errors
ERRORS_IN_A_ROW = 100  # any other stops after this many in a row
CHECKPOINT_GROWTH = 1.25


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
        failed = self._gave_up or (not self.missing and self._only_errors and not self._has_result)
        return self._last_error if failed else ""

    @property
    def available(self) -> int:
        """At most how many trials `take` gives now."""
        if self._gave_up or self.precise_at:
            return 0
        self._skip_stored()
        count = min(len(self._returned) + len(range(self._next, self._limit, self._wanted.step)), self.missing)
        has_only_raised = self._only_errors and not self._has_result
        return min(count, ERRORS_AT_START - self._errors_in_a_row - self.out) if has_only_raised else count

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

    def _count(self, status: str, message: str) -> None:
        if status != ERROR:
            self._errors_in_a_row, self._only_errors = 0, False
            self._has_result |= status not in FAILED_STATUSES
            return
        self._errors_in_a_row, self._last_error = self._errors_in_a_row + 1, message
        has_only_raised = self._only_errors and not self._has_result
        self._gave_up |= self._errors_in_a_row >= (ERRORS_AT_START if has_only_raised else ERRORS_IN_A_ROW)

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
