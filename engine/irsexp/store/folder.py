"""A run folder: where things lie in it, how they get there whole, and the lock of its one writer."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from irsexp.errors import InputError, RunError
from irsexp.notes import command_line, note
from irsexp_base import locking
from irsexp_base.files import FileInUse, put_in_place

LOCK = ".lock"
_PATIENCE_S = 1.0  # a reader holds the lock for an instant, to see whether a launch is alive

_claims: dict[Path, Path] = {}  # of the folders that this process holds
MANIFEST = "manifest.json"
PARTS = "trials"
FILES = "files"  # copies of the user's data files and helpers
DAMAGED = "damaged"
DROPPED = "dropped"  # by `irsexp drop`
SLURM = "slurm"  # what `launch --slurm` submitted, with its logs and shards
REPLACED = "replaced"  # by `launch --rerun`


class BusyError(InputError):
    """Something else is working on the run."""


class InUseError(RunError):
    """Another program keeps a file of the run open, so it cannot be replaced."""


@contextmanager
def locked(folder: Path, patience_s: float = _PATIENCE_S, named: Path | None = None) -> Iterator[None]:
    """Hold the folder's lock, or raise `BusyError`. Messages speak of `named`, the run that the folder lies in."""
    place, folder = folder.absolute(), named or folder

    def explain_wait(holder: str) -> None:
        note(
            f"{folder} was last used by {holder}, which seems to have stopped. "
            f"Waiting up to {locking.EXPIRY_S:g} s to be sure that it has ended."
        )

    with ExitStack() as stack:
        try:
            _claims[place] = stack.enter_context(locking.exclusive(place / LOCK, patience_s, explain_wait))
        except locking.Busy as busy:
            holder = f" ({busy})" if str(busy) else ""
            raise BusyError(
                f"{folder} is busy: another launch or merge is running there and holds its lock{holder}. Wait for it "
                f"({command_line('status', folder)}), or choose another folder with --out."
            ) from None
        stack.callback(_claims.pop, place, None)
        yield


def require_still_held(folder: Path) -> None:
    """Raise if another launch has taken the folder, as one on another host may while this process is frozen."""
    if (claim := _claims.get(folder.absolute())) and not claim.exists():
        raise RunError(
            f"this process has lost the lock of {folder}: the folder was moved, or another launch took it over while "
            "this one was paused. What was stored before is safe. Give the same command again."
        )


def is_locked(folder: Path) -> bool:
    try:
        return locking.is_held(folder / LOCK)
    except OSError:  # a read-only folder: there is no telling, so the manifest's word stands
        return True


def write_whole(run_folder: Path, target: Path, content: bytes) -> None:
    """Put a file in place, so that a reader or a crash sees the old content or the new and never a mixture.

    Only the holder of the folder's lock may call this.
    """
    require_still_held(run_folder)
    # The scratch file lies outside `trials`, where no reader's pattern can match it.
    scratch = run_folder / f".writing{target.suffix}.tmp"
    try:
        target.parent.mkdir(exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        put_in_place(scratch, target)
    except OSError as error:
        with suppress(OSError):
            scratch.unlink()
        raise write_failure(target, error) from None
    _sync_folder(target.parent)


def write_failure(target: Path, error: OSError) -> RunError:
    if isinstance(error, FileInUse):
        return InUseError(f"cannot write {target}: {error.strerror}. What was stored before is safe.")
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    cause, remedy = ("the disk is full", "Free some space") if full else (error.strerror, "Fix that problem")
    return RunError(
        f"cannot write {target}: {cause}. What was stored before is safe. {remedy}, then give the same command again."
    )


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, where the system can open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
