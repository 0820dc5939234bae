"""Ctrl-C, SIGTERM and a closed terminal: note the wish to stop, and stop where it is safe."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

_INSIST_AFTER_S = 3.0  # a second signal this late stops at once; a sooner one is the first, passed on by a wrapper


class StopSignals:
    def __init__(self) -> None:
        self.received: int | None = None
        self._received_at = 0.0
        self._at_once = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
                numbers.append(signal.SIGHUP)
            if sys.platform == "win32":
                numbers.append(signal.SIGBREAK)  # Ctrl-Break
            self._previous = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def requested(self) -> bool:
        return self.received is not None

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a signal raise `KeyboardInterrupt` in a block that may take long and has nothing to lose."""
        self._at_once = True
        try:
            if self.requested():
                raise KeyboardInterrupt
            yield
        finally:
            self._at_once = False

    def exception(self) -> BaseException:
        """Return what ends the program with the shell's usual code for the signal."""
        return KeyboardInterrupt() if self.received in (None, signal.SIGINT) else SystemExit(128 + (self.received or 0))

    def _handle(self, number: int, _: object) -> None:
        if self.received is None:
            self.received, self._received_at = number, time.monotonic()
        if self._at_once or time.monotonic() - self._received_at > _INSIST_AFTER_S:
            raise KeyboardInterrupt
