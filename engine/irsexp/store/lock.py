"""One writer for each run folder. The system drops the lock when its holder dies, however that happens."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from irsexp.errors import InputError
from irsexp.notes import command_line
from irsexp.store.files import LOCK

_PATIENCE_S = 1.0  # a reader holds the lock for an instant, to see whether a launch is alive


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=_PATIENCE_S)
    except Timeout:
        raise InputError(
            f"{folder} is busy: another launch or merge is running there and holds its lock. Wait for it "
            f"({command_line('status', folder)}), or choose another folder with --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_locked(folder: Path) -> bool:
    try:
        with FileLock(folder / LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # a read-only folder: there is no telling, so the manifest's word stands
        return True
