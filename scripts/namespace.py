"""Running a script alone: with loopback as its only network, and with its own processes and shared memory."""

import os
import subprocess
import sys

_UNSHARE = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
# The shell stays as process 1, to reap the processes whose parents are killed.
_BOOT = 'ip link set lo up && mount -t tmpfs tmpfs /dev/shm && "$@"; exit'
_MARK = "IRSEXP_SCRIPT_IS_ALONE"


def run_alone() -> None:
    """Start this script again in namespaces of its own, and return only there. What it starts ends with it."""
    if not os.environ.get(_MARK):
        command = [*_UNSHARE, "bash", "-c", _BOOT, "boot", sys.executable, *sys.argv]
        sys.exit(subprocess.run(command, env={**os.environ, _MARK: "1"}, check=False).returncode)


def require(holds: object, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"CHECKED: {claim}", flush=True)
