"""Ending a trial from inside its own process."""

import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeVar

_REPEAT_S = 0.5  # for code that swallows every exception
# Of the limit. Reading the wait for a core takes as long as a quick trial, so a reading may be this old.
_LENIENCE = 0.01

Result = TypeVar("Result")


class TimeLimitReached(BaseException):
    """A trial's time is up. It is not an `Exception`, so that a solver's own error handling lets it through."""


def core_wait_s(pid: int | None = None) -> float:
    """Return how long a process, or else this thread, has waited for a free core in all. Only Linux says."""
    try:
        return int(Path(f"/proc/{pid or 'thread-self'}/schedstat").read_bytes().split()[1]) / 1e9
    except (OSError, IndexError):
        return 0.0


class TimeLimit:
    """Counts the time that passes, less the wait for a free core, so that other programs cannot make a trial late.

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
        if not self.limit_s:
            return function(trial)
        self._called_at = time.perf_counter()
        if self._called_at - self._wait_read_at > _LENIENCE * self.limit_s:
            self._wait_read_at, self._wait_before_s = self._called_at, core_wait_s()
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
        if time.perf_counter() - self._called_at > self.limit_s and self._left_s() <= 0:
            raise TimeLimitReached
        return result

    def _left_s(self) -> float:
        waited_s = core_wait_s() - self._wait_before_s
        return (self.limit_s or 0.0) - (time.perf_counter() - self._called_at - waited_s)

    def _ring(self, *_: object) -> None:
        if not self._armed:
            return
        if (left_s := self._left_s()) <= 0:
            raise TimeLimitReached
        signal.setitimer(signal.ITIMER_REAL, max(left_s, _LENIENCE * (self.limit_s or 0.0)), _REPEAT_S)
