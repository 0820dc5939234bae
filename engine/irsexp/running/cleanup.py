"""Ending the private Ray, and a small process that does so even if the driver is killed outright.

Ray's daemons die with the driver, but its agents would linger for a minute and its temporary folder for ever.
"""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil


def ray_processes(scratch: str) -> list[psutil.Process]:
    """Return only this process's children that were given `scratch`, and theirs."""
    processes = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(scratch in word for word in child.cmdline()):
                processes += [child, *child.children(recursive=True)]
    return processes


def kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


@contextmanager
def cleanup_process(scratch: str) -> Iterator[None]:
    """Enter once Ray is up."""
    command = [sys.executable, "-P", __file__, scratch, *(str(each.pid) for each in ray_processes(scratch))]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        yield
    finally:
        process.communicate(b"done")


def _clear_up(scratch: str, *pids: str) -> None:
    processes = []  # psutil notes when each began, so a number that is given out again is not mistaken for it
    for pid in pids:
        with suppress(psutil.Error):
            processes.append(psutil.Process(int(pid)))
    orderly = sys.stdin.read()  # until the driver closes it, or dies
    kill(processes)
    shutil.rmtree(scratch, ignore_errors=True)
    if not orderly:  # Ray also ends its driver without a word when its own daemons are killed
        print("The launch was killed. What it stored is safe: launch again to resume.", file=sys.stderr)


if __name__ == "__main__":
    _clear_up(*sys.argv[1:])
