"""Which of a launch's processes a SIGTERM or a SIGHUP ends.

A shell, a batch system or a shutdown signals them all at once. Only the driver should act on that: it needs Ray's
daemons and its other helpers to save the finished trials, and it ends them afterwards.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_signals_blocked() -> Iterator[None]:
    """Processes started in this block never get those signals. One sent to this process is delayed at most."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _stop_signals())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def unblock_stop_signals() -> None:
    """Let SIGTERM end a worker outright. Ray would raise `SystemExit` in a trial, to be stored as its fault."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform != "win32":  # a mask is inherited, also by whatever a user's solver starts
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _stop_signals())


def _stop_signals() -> set[signal.Signals]:
    return {signal.SIGTERM, signal.SIGHUP}
