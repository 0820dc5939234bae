"""Ending a trial from inside its own process."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self, TypeVar

_REPEAT_S = 0.5  # for code that swallows every exception

Result = TypeVar("Result")


class TimeLimitReached(BaseException):
    """Not an `Exception`, so that a solver's own error handling lets it through."""


class TimeLimit:
    """Enter it once for many trials, since setting a signal's handler takes as long as a quick trial.

    It needs the main thread of a POSIX process, and cannot interrupt a compiled call. Where trials run in workers,
    the driver covers the rest by killing the worker.
    """

    def __init__(self, limit_s: float | None) -> None:
        usable = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
        self._limit_s = limit_s if usable else None
        self._armed = False
        self._previous: Any = None

    def __enter__(self) -> Self:
        if self._limit_s:
            self._previous = signal.signal(signal.SIGALRM, self._ring)
        return self

    def __exit__(self, *_: object) -> None:
        if self._limit_s:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, self._previous or signal.SIG_DFL)

    def call(self, function: Callable[[int], Result], trial: int) -> Result:
        """Raise `TimeLimitReached` in the function once its time is up."""
        if not self._limit_s:
            return function(trial)
        signal.setitimer(signal.ITIMER_REAL, self._limit_s, _REPEAT_S)
        try:
            try:
                self._armed = True
                return function(trial)
            finally:
                self._armed = False
        finally:
            self._armed = False  # again, since the alarm may ring just before the line above

    def _ring(self, *_: object) -> None:
        if self._armed:
            raise TimeLimitReached
