"""A lock between processes that ends with its holder, also on the shared disks of a cluster.

The system's `flock` is used where there is one. But some file systems have none, and some have one for each host. So a
holder also keeps a claim: an empty file beside the lock, whose name says who it is and whose time it renews. Each
contender first writes its own claim and then looks for others, so two can never both miss each other.

`filelock.SoftFileLease` does not serve: each contender must itself watch a dead holder's lease for its whole length, so
a launch after a kill on another host would always wait, however long ago that was.
"""

import errno
import hashlib
import math
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from irsexp_base.files import patiently

RENEWAL_S = 2.0
EXPIRY_S = 30.0  # of a claim that is not renewed, if its process cannot be seen from here
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.025, 1.6
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_CLAIM_NAME = (
    r"\.(?P<host>[\w-]*)\.(?P<kernel>\w+)\.(?P<pid_space>\d+)\.(?P<pid>\d+)\.(?P<started>\d+)"
    r"\.(?P<flock>flock|plain)\.\w+"
)


class Busy(Exception):
    """A living process holds the lock. The message names it, or is empty if it is not known."""


@dataclass(frozen=True)
class _Claim:
    path: Path
    renewed: float
    holder: str
    alive: bool | None  # None if only its renewals can tell

    def stands(self, now: float) -> bool:
        return now - self.renewed < EXPIRY_S if self.alive is None else self.alive


@contextmanager
def exclusive(
    path: Path, patience_s: float = math.inf, on_doubt: Callable[[str], None] = lambda holder: None
) -> Iterator[Path]:
    """Hold the lock, or raise `Busy` if another holder is still alive after `patience_s`.

    A holder on another host that shows no sign of life is waited out, and `on_doubt` is told its name. This yields the
    claim. If that file is gone, this process was silent for so long that another one has taken the lock.
    """
    deadline = time.monotonic() + patience_s
    with ExitStack() as stack:
        try:
            has_flock = _take_flock(path, patience_s, stack)
        except Timeout:
            raise Busy(next((claim.holder for claim in _claims(path, False)), "")) from None
        claim = path.with_name(_own_claim_name(path, has_flock))
        stack.callback(_remove, claim)
        _wait_for_turn(path, claim, has_flock, deadline, on_doubt)
        released = threading.Event()
        stack.callback(released.set)
        threading.Thread(target=_renew, args=(claim, released), name="irsexp-lock", daemon=True).start()
        yield claim


def is_held(path: Path) -> bool:
    """Say whether a process holds the lock. One that died on another host does until its claim expires."""
    try:
        with ExitStack() as stack:
            has_flock = _take_flock(path, 0, stack)
            return any(claim.stands(time.time()) for claim in _claims(path, has_flock))
    except Timeout:
        return True


def _take_flock(path: Path, patience_s: float, stack: ExitStack) -> bool:
    """Take the `flock` until `stack` closes. Return False if the file system has none."""
    try:
        stack.enter_context(FileLock(path, -1 if math.isinf(patience_s) else patience_s, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        return False
    return True


def _wait_for_turn(path: Path, own: Path, has_flock: bool, deadline: float, on_doubt: Callable[[str], None]) -> None:
    """Claim only when no claim stands, and pause longer after each meeting, or many contenders block each other."""
    first_seen: dict[Path, float] = {}
    doubt_at, pause_s = time.monotonic() + 2 * RENEWAL_S, _FIRST_PAUSE_S
    rivals: list[_Claim] = []
    while True:
        if not rivals:
            own.touch()
            now = own.stat().st_mtime  # the file server's clock, which also stamps the other claims
            clock_ahead_s = now - time.time()
            for claim in _claims(path, has_flock):
                if claim.path == own:
                    continue
                if claim.stands(now):
                    rivals.append(claim)
                else:
                    _remove(claim.path)
            if not rivals:
                return
            _remove(own)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        for rival in rivals:
            was_renewed = first_seen.setdefault(rival.path, rival.renewed) != rival.renewed
            if rival.alive or was_renewed:
                if time.monotonic() > deadline:
                    raise Busy(rival.holder)
            elif time.monotonic() > doubt_at:
                on_doubt(rival.holder)
                doubt_at = math.inf
        time.sleep(pause_s * (1 + secrets.randbelow(200) / 100))
        rivals = [claim for claim in _claims(path, has_flock) if claim.stands(time.time() + clock_ahead_s)]


def _renew(claim: Path, released: threading.Event) -> None:
    while not released.wait(RENEWAL_S):
        with suppress(OSError):
            os.utime(claim)


def _remove(claim: Path) -> None:
    with suppress(OSError):
        claim.unlink()


def _own_claim_name(path: Path, has_flock: bool) -> str:
    host = re.sub(r"[^\w-]", "-", socket.gethostname().partition(".")[0])[:64]
    process = (_kernel(), _pid_space(), os.getpid(), int(psutil.Process().create_time()))
    return ".".join(map(str, (path.name, host, *process, "flock" if has_flock else "plain", secrets.token_hex(4))))


def _claims(path: Path, has_flock: bool) -> Iterator[_Claim]:
    """Yield the claims beside the lock. `has_flock` says that this process holds the `flock` now."""
    for file in path.parent.iterdir():
        if found := re.fullmatch(re.escape(path.name) + _CLAIM_NAME, file.name):
            with suppress(FileNotFoundError):
                holder = f"process {found['pid']} on {found['host']}"
                yield _Claim(file, patiently(partial(_modified, file)), holder, _is_alive(found, has_flock))


def _modified(file: Path) -> float:
    with suppress(PermissionError), file.open("rb") as opened:  # opening makes NFS ask its server, and not its cache
        return os.fstat(opened.fileno()).st_mtime
    return file.stat().st_mtime


def _is_alive(claim: re.Match[str], has_flock: bool) -> bool | None:
    if claim["kernel"] != _kernel():
        return None
    if has_flock and claim["flock"] == "flock":
        return False
    if int(claim["pid_space"]) != _pid_space():
        return None
    try:
        process = psutil.Process(int(claim["pid"]))
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Another start time means that the number was used again, or only that the clock was set.
        return True if int(process.create_time()) == int(claim["started"]) else None
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


def _kernel() -> str:
    """Name this running system. Its containers share the name, as they share its `flock`."""
    try:
        name = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        name = socket.gethostname().encode(errors="replace")
    return hashlib.blake2b(name, digest_size=4).hexdigest()


def _pid_space() -> int:
    try:
        return Path("/proc/self/ns/pid").stat().st_ino
    except OSError:
        return 0
