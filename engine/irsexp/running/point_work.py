"""What is left to do at one point, and when the point may end early."""

import math
from collections import deque

import numpy as np
import pyarrow as pa

from irs_core.solvers.solution import Status
from irsexp.grid import Precision
from irsexp.store.ledger import Stored
from irsexp_tasks.batch import FAILED_STATUSES
from irsexp_tasks.point import Point

ERRORS_AT_START = 10  # a point that has no result yet stops after this many errors
ERRORS_IN_A_ROW = 100  # any other stops after this many in a row
CHECKPOINT_GROWTH = 1.25


class PointWork:
    """Hands out a point's missing trials in order.

    Under a precision target no trial beyond a checkpoint is handed out until all before it are in and the interval of
    exactly those has proved too wide. So the stored rows are the same whatever the timing.
    """

    def __init__(self, point: Point, wanted: range, stored: Stored, precision: Precision | None = None) -> None:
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
        on_probation = self._only_errors and not self._has_result
        return min(count, ERRORS_AT_START - self._errors_in_a_row - self.out) if on_probation else count

    def take(self, most: int) -> tuple[int, ...]:
        count, trials = min(most, self.available), list[int]()
        while self._returned and len(trials) < count:
            trials.append(self._returned.popleft())
        while self._next < self._limit and len(trials) < count:
            trials.append(self._next)
            self._next += self._wanted.step
            self._skip_stored()
        self.out += len(trials)
        return tuple(trials)

    def give_back(self, trials: tuple[int, ...]) -> None:
        self._returned.extendleft(reversed(trials))
        self.out -= len(trials)

    def record(self, rows: pa.RecordBatch) -> None:
        self.out, self.missing, self.done = self.out - len(rows), self.missing - len(rows), self.done + len(rows)
        for index, status in enumerate(rows["status"].to_pylist()):
            if status == Status.ERROR:
                self._count_error(rows["message"][index].as_py())
            else:
                self._errors_in_a_row, self._only_errors = 0, False
                self._has_result |= status not in FAILED_STATUSES
        if self._precision:
            rates_bps_hz = np.array(rows["min_rate_bps_hz"].to_pylist(), dtype=np.float64)
            self._stored.keep_rates(np.array(rows["trial"].to_pylist(), dtype=np.int64), rates_bps_hz)
            self._pass_checkpoints()

    def _count_error(self, message: str) -> None:
        self._errors_in_a_row, self._last_error = self._errors_in_a_row + 1, message
        on_probation = self._only_errors and not self._has_result
        self._gave_up |= self._errors_in_a_row >= (ERRORS_AT_START if on_probation else ERRORS_IN_A_ROW)

    def _skip_stored(self) -> None:
        present, step = self._stored.present, self._wanted.step
        if self._next < len(present) and present[self._next]:
            ahead = present[self._next :: step]
            first_gap = int(ahead.argmin())
            self._next += step * (len(ahead) if ahead[first_gap] else first_gap)

    def _pass_checkpoints(self) -> None:
        if self._precision is None:
            return
        from irsexp.analysis.statistics import mean_interval  # SciPy, which other launches need not wait for

        self._skip_stored()
        while self._next >= self._limit and not self.out and not self._returned:
            rates_bps_hz = self._stored.rates_bps_hz[: self._limit]
            if mean_interval(rates_bps_hz[~np.isnan(rates_bps_hz)]).half_width <= self._precision.ci_half_width_bps_hz:
                self.precise_at = self._limit
            if self.precise_at or self._limit == self._wanted.stop:
                return
            self._limit = min(math.ceil(self._limit * CHECKPOINT_GROWTH), self._wanted.stop)
