"""One writer for each run folder. The lock ends when its holder dies, however that happens."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from irs_core import locking
from irsexp.errors import InputError, RunError
from irsexp.notes import command_line, note

LOCK = ".lock"
_PATIENCE_S = 1.0  # a reader holds the lock for an instant, to see whether a launch is alive

_claims: dict[Path, Path] = {}  # of the folders that this process holds


class BusyError(InputError):
    """Something else is working on the run."""


@contextmanager
def locked(folder: Path, patience_s: float = _PATIENCE_S, named: Path | None = None) -> Iterator[None]:
    """`named` is the run that messages speak of, if the folder lies inside one."""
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
    """A process that was frozen for long may wake to find that a launch on another host has taken its folder."""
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
