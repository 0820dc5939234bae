"""Ending the processes of a private Ray. Left alone, its agents would linger for a minute."""

from contextlib import suppress

import psutil


class ProcessTree:
    """The descendants of one process. psutil notes when each began, so a reused id is never mistaken for one."""

    def __init__(self, pid: int) -> None:
        self._ancestor = psutil.Process(pid)
        self._known: set[psutil.Process] = set()

    def remember(self) -> None:
        """Note the present descendants, which cannot be found any more once their parent has died."""
        for process in [self._ancestor, *self._known]:
            with suppress(psutil.Error):
                self._known.update(process.children(recursive=True))

    def kill(self) -> None:
        """Kill all descendants. Each is stopped first, so that none can start another unseen."""
        stopped: set[psutil.Process] = set()
        self.remember()
        while running := self._known - stopped:
            for process in running:
                with suppress(psutil.Error):
                    process.suspend()
            stopped |= running
            self.remember()
        for process in stopped:
            with suppress(psutil.Error):
                process.kill()
