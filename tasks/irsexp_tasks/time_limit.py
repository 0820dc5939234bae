"""Ending a trial from inside its own process."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_REPEAT_S = 0.5  # for code that swallows every exception


class TimeLimitReached(BaseException):
    """Not an `Exception`, so that a solver's own error handling lets it through."""


@contextmanager
def time_limit(limit_s: float | None) -> Iterator[None]:
    """Raise `TimeLimitReached` in the block once its time is up.

    This needs the main thread of a POSIX process, and cannot interrupt a compiled call. On Ray the driver covers the
    rest by killing the worker.
    """
    if limit_s is None or not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return
    armed = True

    def ring(*_: object) -> None:
        if armed:
            raise TimeLimitReached

    previous = signal.signal(signal.SIGALRM, ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, limit_s, _REPEAT_S)
            yield
        finally:
            armed = False
    finally:
        armed = False  # again, since the alarm may ring just before the line above
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous or signal.SIG_DFL)
