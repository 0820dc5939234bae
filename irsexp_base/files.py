"""Reading and replacing files that other programs, or other machines, use at the same time."""

import errno
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

PATIENCE_S = 5.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 0.25

Result = TypeVar("Result")


class FileInUse(PermissionError):
    """A file could not be replaced, moved or deleted, most likely because another program has it open."""


def read_file(path: Path) -> bytes:
    return patiently(path.read_bytes)


def patiently(read: Callable[[], Result]) -> Result:
    """Read again if the file was being replaced. NFS then reports a stale handle, and Windows denies access."""

    def will_pass(error: OSError) -> bool:
        return error.errno == errno.ESTALE or (sys.platform == "win32" and isinstance(error, PermissionError))

    return _retried(read, will_pass)


def put_in_place(draft: Path, target: Path) -> None:
    """Give `draft` the name `target` in one step. Any file of that name is replaced."""
    when_free(target, lambda: draft.replace(target))


def when_free(path: Path, change: Callable[[], object]) -> None:
    """Replace, move or delete `path`. Windows and its shared disks refuse that while any program has it open."""
    try:
        _retried(change, lambda error: isinstance(error, PermissionError) or error.errno == errno.EBUSY)
    except PermissionError as error:
        reason = "it is open in another program, or you may not change it. Close it there and try again"
        raise FileInUse(error.errno, reason, str(path)) from None


def _retried(action: Callable[[], Result], will_pass: Callable[[OSError], bool]) -> Result:
    deadline, pause_s = time.monotonic() + PATIENCE_S, _FIRST_PAUSE_S
    while True:
        try:
            return action()
        except OSError as error:
            if not will_pass(error) or time.monotonic() > deadline:
                raise
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
