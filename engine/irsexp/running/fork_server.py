"""The driver's side of the fork server. It imports little, so that the server can start before the driver's imports."""

import atexit
import os
import socket
import subprocess
import sys
from contextlib import suppress

from irsexp_tasks.worker.connection import Connection
from irsexp_tasks.worker.environment import ONE_THREAD, can_fork, stop_signals_blocked

# A fresh interpreter, which unlike multiprocessing's does not run the user's script again. It finds the modules that
# this one does. Imports make many objects and little garbage.
_PROGRAM = """
import gc, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
gc.disable()
sys.path[:] = sys.argv[2:]
from irsexp_tasks.worker.forking import serve
serve(int(sys.argv[1]))
"""
_PATIENCE_S = 5.0


class ForkServer:
    """The process that copies itself for each new worker. Each request raises `OSError` if it has died."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs, stop_signals_blocked():
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, str(theirs.fileno()), *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env={**os.environ, **ONE_THREAD},
                pass_fds=[theirs.fileno()],
                process_group=0,  # out of the way of Ctrl-C; a session of its own would escape the user's `nice`
            )
        self._connection = Connection(ours)
        self._has_forked = False

    def load(self, job: object) -> dict[str, str]:
        """Return the fingerprints of the code that the server has loaded."""
        self._connection.send(job)
        return dict(self._connection.receive())

    def start_worker(self) -> tuple[int, Connection]:
        """Return a new worker's process id, and the connection to it."""
        self._has_forked = True
        ours, theirs = socket.socketpair()
        try:
            with theirs:
                self._connection.send(None)
                self._connection.send_socket(theirs)
                return self._connection.receive(), Connection(ours)
        except OSError:
            ours.close()
            raise

    def end(self, pid: int) -> int:
        """Kill a worker if it still lives. Return its exit code, or minus the signal that ended it."""
        self._connection.send(pid)
        return int(self._connection.receive())

    def close(self) -> None:
        self._connection.close()
        if self._has_forked:  # then it is listening, and has workers to end
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_PATIENCE_S)
        self._process.kill()
        self._process.wait()


_started_early: list[ForkServer] = []


def start_early() -> None:
    """Start the server that `take` will give, so that its imports overlap this process's own."""
    if can_fork():
        _started_early.append(server := ForkServer())
        atexit.register(server.close)


def take() -> ForkServer:
    return _started_early.pop() if _started_early else ForkServer()
