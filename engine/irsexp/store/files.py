"""Where things lie in a run folder, and how they get there whole."""

import errno
import os
from contextlib import suppress
from pathlib import Path

from irsexp.errors import RunError
from irsexp.store.lock import require_still_held

MANIFEST = "manifest.json"
PARTS = "trials"
DAMAGED = "damaged"
DROPPED = "dropped"  # by `irsexp drop`
SLURM = "slurm"  # what `launch --slurm` submitted, with its logs and shards
REPLACED = "replaced"  # by `launch --rerun`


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
        scratch.replace(target)
    except OSError as error:
        with suppress(OSError):
            scratch.unlink()
        raise write_failure(target, error) from None
    _sync_folder(target.parent)


def write_failure(target: Path, error: OSError) -> RunError:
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
