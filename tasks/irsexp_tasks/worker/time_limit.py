"""Ending a trial from inside its own process."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar

from irsexp_base.trial import shared_work_s

_REPEAT_S = 0.5  # for code that swallows every exception
# Of the limit. Reading the wait for a core takes as long as a quick trial, so a reading may be this old.
_LENIENCE = 0.01
_SHARED_ALARM_S = 0.002  # trials that start this close share an alarm, which sets itself again if it rings early
_SHORTEST_PAUSE_S = 0.4

Result = TypeVar("Result")


class TimeLimitReached(BaseException):
    """A trial's time is up. It is not an `Exception`, so that a solver's own error handling lets it through."""


def core_wait_s(pid: int | None = None) -> float:
    """Return how long a process, or else this thread, has waited for a free core in all. Only Linux says."""
    try:
        return int(Path(f"/proc/{pid or 'thread-self'}/schedstat").read_bytes().split()[1]) / 1e9
    except (OSError, IndexError):
        return 0.0


def is_stopped(pid: int) -> bool:
    """Say whether a signal has paused a process. Only Linux says."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].startswith(b"T")
    except OSError:
        return False


class _Pauses:
    """Measures how long this process has stood still, as under Ctrl-Z or a batch system's suspension.

    A thread notes the time often. A gap in its notes is a pause, as far as the process used no processor meanwhile.
    """

    def __init__(self) -> None:
        self._noted = 0.0, time.perf_counter(), time.process_time()  # the total, and the two clocks then
        threading.Thread(target=self._note_often, name="irsexp-pauses", daemon=True).start()

    def total_s(self) -> float:
        total_s, moment, used_s = self._noted
        if (gap_s := time.perf_counter() - moment) < _SHORTEST_PAUSE_S:
            return total_s
        return total_s + max(gap_s - (time.process_time() - used_s), 0.0)

    def _note_often(self) -> None:
        while True:
            time.sleep(_SHORTEST_PAUSE_S / 4)
            self._noted = self.total_s(), time.perf_counter(), time.process_time()


@cache  # by process, since a fork has no threads
def _pauses_of(pid: int) -> _Pauses:
    return _Pauses()


def paused_s() -> float:
    """Return how long this process has been paused in all, since it first asked."""
    return _pauses_of(os.getpid()).total_s()


class TimeLimit:
    """Counts the time that passes, less pauses and the wait for a free core, so that nothing else makes a trial late.

    Enter it once for many trials, since setting a signal's handler takes as long as a quick trial. To interrupt, it
    needs the main thread of a POSIX process, and it cannot interrupt a compiled call. Where trials run in workers,
    the driver covers the rest by killing the worker.
    """

    def __init__(self, limit_s: float | None) -> None:
        self.limit_s = limit_s
        on_main_thread = threading.current_thread() is threading.main_thread()
        self._interrupts = bool(limit_s) and hasattr(signal, "setitimer") and on_main_thread
        self._armed = False
        self._previous: Any = None
        self._called_at = self._wait_read_at = time.perf_counter()
        self._wait_before_s = core_wait_s()
        self._pauses = _pauses_of(os.getpid()) if limit_s else None
        self._paused_before_s, self._shared_before_s, self._set_at = 0.0, 0.0, -math.inf
        self.paused_s = 0.0  # during the last call

    def __enter__(self) -> Self:
        if self._interrupts:
            self._previous = signal.signal(signal.SIGALRM, self._ring)
        return self

    def __exit__(self, *_: object) -> None:
        if self._interrupts:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, self._previous or signal.SIG_DFL)

    def call(self, function: Callable[[int], Result], trial: int) -> Result:
        """Raise `TimeLimitReached` in the function once its time is up, or else after it."""
        if not (self.limit_s and self._pauses):
            return function(trial)
        self._called_at, self._shared_before_s = time.perf_counter(), shared_work_s()
        if self._called_at - self._wait_read_at > _LENIENCE * self.limit_s:
            self._wait_read_at, self._wait_before_s = self._called_at, core_wait_s()
        if self._called_at - self._set_at > _SHARED_ALARM_S:
            self._set_at, self._paused_before_s = self._called_at, self._pauses.total_s()
            if self._interrupts:
                signal.setitimer(signal.ITIMER_REAL, self.limit_s, _REPEAT_S)
        try:
            try:
                self._armed = True
                result = function(trial)
            finally:
                self._armed = False
        finally:
            self._armed = False  # again, since the alarm may ring just before the line above
            elapsed_s = time.perf_counter() - self._called_at
            self.paused_s = min(self._paused_since_s(), elapsed_s) if elapsed_s > _SHORTEST_PAUSE_S else 0.0
        if elapsed_s > self.limit_s and self._left_s() <= 0:
            raise TimeLimitReached
        return result

    def _paused_since_s(self) -> float:
        return self._pauses.total_s() - self._paused_before_s if self._pauses else 0.0

    def _left_s(self) -> float:
        waited_s = max(core_wait_s() - self._wait_before_s, self._paused_since_s())  # a long wait looks like a pause
        waited_s += shared_work_s() - self._shared_before_s
        return (self.limit_s or 0.0) - (time.perf_counter() - self._called_at - waited_s)

    def _ring(self, *_: object) -> None:
        if not self._armed:
            return
        if (left_s := self._left_s()) <= 0:
            raise TimeLimitReached
        signal.setitimer(signal.ITIMER_REAL, max(left_s, _LENIENCE * (self.limit_s or 0.0)), _REPEAT_S)
