"""The progress display: one live line on a terminal or in a notebook, and plain lines elsewhere."""

import sys
import time
from collections import Counter, deque
from contextlib import suppress
from datetime import timedelta
from typing import Self

import pyarrow as pa
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from irsexp.notes import note
from irsexp.running.scheduler import Scheduler
from irsexp_tasks.columns import FAILED_STATUSES, OK

_LIVE_INTERVAL_S = 0.25
_LINE_INTERVAL_S = (5.0, 60.0)  # at first, and once the run is long
_RATE_WINDOW_S = 30.0
_LEAST_SPAN_S = 2.0  # before that, not all workers have begun, and the time left would be a wild guess


class ProgressDisplay:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._stored_before = sum(work.done for work in scheduler.works)
        self._done = self._solved = self._failed = 0
        self._trial_time_s = 0.0
        self._started = self._shown = time.monotonic()
        self._history: deque[tuple[float, int, float]] = deque()
        self._bar: Progress | None = None
        self._in_notebook = type(sys.stderr).__module__.startswith("ipykernel")

    def __enter__(self) -> Self:
        if sys.stderr.isatty() and (console := Console(file=sys.stderr)).is_interactive:
            columns = (SpinnerColumn("line"), BarColumn(bar_width=16), TextColumn("{task.description}", markup=False))
            self._bar = Progress(*columns, console=console, refresh_per_second=4, redirect_stdout=False)
            self._task = self._bar.add_task("starting workers", total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._show()
        if self._in_notebook:
            note("")
        if self._bar:
            with suppress(OSError):  # the terminal may be gone
                self._bar.stop()

    def count(self, rows: pa.RecordBatch) -> None:
        statuses = Counter({each["values"]: each["counts"] for each in rows["status"].value_counts().to_pylist()})
        time_s = float(rows["seconds"].to_numpy().sum())
        if not self._history:  # start-up says nothing about the rate
            self._history.append((time.monotonic() - time_s, 0, 0.0))
        self._done, self._solved = self._done + len(rows), self._solved + statuses[OK]
        self._failed += sum(statuses[status] for status in FAILED_STATUSES)
        self._trial_time_s += time_s

    def tick(self) -> None:
        now = time.monotonic()
        line_interval_s = min(max((now - self._started) / 10, _LINE_INTERVAL_S[0]), _LINE_INTERVAL_S[1])
        if now - self._shown >= (_LIVE_INTERVAL_S if self._bar or self._in_notebook else line_interval_s):
            self._shown = now
            self._show()

    def _show(self) -> None:
        done = self._stored_before + self._done
        total = done + self._scheduler.remaining
        text = ", ".join([f"{done:,}/{total:,} trials", *self._details()])
        if self._bar:
            self._bar.update(self._task, description=text, completed=done, total=total)
        elif self._in_notebook:
            print(f"\r{text:80}", end="", file=sys.stderr, flush=True)
        else:
            note(text)

    def _details(self) -> list[str]:
        if not self._done:
            return []
        now = time.monotonic()
        while len(self._history) > 1 and self._history[1][0] < now - _RATE_WINDOW_S:
            self._history.popleft()
        then, done, trial_time_s = self._history[0]
        if self._history[-1][1] != self._done:
            self._history.append((now, self._done, self._trial_time_s))
        span_s = max(now - then, 1e-6)
        rate, workers = (self._done - done) / span_s, (self._trial_time_s - trial_time_s) / span_s
        details = [f"{self._solved / self._done:.0%}{' of the new' if self._stored_before else ''} solved"]
        details += [f"{self._failed:,} failed"] if self._failed else []
        details += [f"{rate:,.0f} trials/s" if rate >= 10 else f"{rate:.2g} trials/s"]
        if workers and span_s > _LEAST_SPAN_S and (work_s := self._scheduler.seconds_of_work_left()):
            details.append(f"{timedelta(seconds=round(min(work_s / workers, 1e12)))} left")
        return details
