"""Starts each worker as a new Python. It stands in for the fork server on Windows and macOS."""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from typing import Any

from irsexp.errors import RunError
from irsexp_tasks.worker.batch import Job
from irsexp_tasks.worker.connection import Connection
from irsexp_tasks.worker.environment import ONE_THREAD, OWN_CONSOLE, stop_signals_blocked
from irsexp_tasks.worker.spawning import kill_children, write_job

# Unlike multiprocessing's, it does not run the user's script again.
_PROGRAM = """
import gc, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
gc.disable()
sys.path[:] = sys.argv[3:]
from irsexp_tasks.worker.spawning import work
work(int(sys.argv[1]), int(sys.argv[2]))
"""
_DYING_TIME_S = 0.1  # a worker's connection closes just before its own exit code is known


class Spawner:
    def __init__(self, job: Job) -> None:
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        try:
            self._job_file = tempfile.TemporaryFile()  # noqa: SIM115, `close` closes it
            write_job(job, self._job_file)
        except OSError as error:
            raise RunError(
                f"cannot write the workers' copy of the inputs into {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space there, or name another folder in the variable TMPDIR."
            ) from None

    def start_worker(self) -> tuple[int, Connection]:
        """Return a new worker's process id, and the connection to it."""
        ours, theirs = socket.socketpair()
        with theirs, stop_signals_blocked():
            handles, options = _inheritance(theirs, self._job_file.fileno())
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, *map(str, [*handles, *sys.path])],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env={**os.environ, **ONE_THREAD},
                creationflags=OWN_CONSOLE,
                **options,
            )
        self._processes[process.pid] = process
        return process.pid, Connection(ours)

    def end(self, pid: int) -> int:
        """Kill a worker if it still lives. Return its exit code, or minus the signal that ended it."""
        with suppress(subprocess.TimeoutExpired):
            self._processes[pid].wait(_DYING_TIME_S)
        return _kill(self._processes.pop(pid))

    def close(self) -> None:
        while self._processes:
            _kill(self._processes.popitem()[1])
        self._job_file.close()


def _kill(process: subprocess.Popen[bytes]) -> int:
    with process:
        if process.poll() is None:
            kill_children(process.pid)
            process.kill()
    return process.returncode


def _inheritance(end: socket.socket, descriptor: int) -> tuple[list[int], dict[str, Any]]:
    """Return the numbers by which a new process knows a socket and a file, and the options that give it those alone."""
    if sys.platform == "win32":
        import msvcrt

        handles = [end.fileno(), msvcrt.get_osfhandle(descriptor)]
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        return handles, {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles})}
    handles = [end.fileno(), descriptor]
    return handles, {"pass_fds": handles, "process_group": 0}  # out of the way of Ctrl-C
