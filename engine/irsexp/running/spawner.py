"""Starts each worker as a new Python. It stands in for the fork server on Windows and macOS."""

import os
import pickle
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
sys.path[:] = sys.argv[1:]
from irsexp_tasks.worker.spawning import work
work()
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
            process = _start(theirs, self._job_file.fileno())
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


def _start(end: socket.socket, job_descriptor: int) -> subprocess.Popen[bytes]:
    """Start a worker, and tell it on its standard input how to reach its socket and the job's file."""
    python, environment = sys.executable, {**os.environ, **ONE_THREAD}
    options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    if sys.platform == "win32":
        import msvcrt

        # A virtual environment's python.exe only starts the real one, whose id we need. multiprocessing does this too.
        if sys.prefix != sys.base_prefix:
            python, environment["__PYVENV_LAUNCHER__"] = getattr(sys, "_base_executable", python), python
        os.set_handle_inheritable(job_handle := msvcrt.get_osfhandle(job_descriptor), True)
        handles = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [job_handle]})
        options |= {"startupinfo": handles, "creationflags": OWN_CONSOLE}
    else:
        options |= {"pass_fds": [end.fileno(), job_descriptor], "process_group": 0}  # out of the way of Ctrl-C
    command = [python, "-P", "-c", _PROGRAM, *map(str, sys.path)]
    process = subprocess.Popen(command, bufsize=0, env=environment, **options)
    assert process.stdin
    with suppress(OSError):  # the pool finds it dead
        if sys.platform == "win32":
            process.stdin.write(pickle.dumps((end.share(process.pid), job_handle)))
        else:
            process.stdin.write(pickle.dumps((end.fileno(), job_descriptor)))
    return process
