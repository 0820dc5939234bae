"""The fork server: a process that loads a job once, and then copies itself for each worker that the driver asks for.

So a worker starts in milliseconds, and all share one copy of the channel files. The server runs no trial and none of
the user's code, which may start threads or open files that a copy could not use. When the driver's end of the
connection closes, however that happens, the server ends every worker.
"""

import ctypes
import gc
import os
import signal
import socket
import sys
from contextlib import suppress
from typing import NoReturn

import pyarrow as pa
from threadpoolctl import threadpool_limits

from irsexp_tasks.fingerprints import worker_code
from irsexp_tasks.worker.batch import Job, run_batch, serialized
from irsexp_tasks.worker.connection import Connection
from irsexp_tasks.worker.environment import share_the_gpu, start_arrow_without_pandas, unblock_stop_signals

_PR_SET_PDEATHSIG = 1


def serve(descriptor: int) -> NoReturn:
    """Load a job, then serve requests: None and a socket for a new worker, or the id of a worker to end."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # a dead worker must keep its id until it is asked for
    driver, workers = Connection(socket.socket(fileno=descriptor)), set[int]()
    os.set_inheritable(descriptor, False)
    worker_code([])  # while the driver is still reading its grid
    with suppress(OSError):
        job: Job = driver.receive()
        driver.send(load_built_in_code(job))
        gc.freeze()  # or a worker's collector would write to, and so copy, every page
        while True:
            if (pid := driver.receive()) is None:
                workers.add(pid := _fork(job, driver))
                driver.send(pid)
            else:
                workers.remove(pid)
                driver.send(_end(pid))
    for pid in workers:
        _end(pid)
    os._exit(0)


def _fork(job: Job, driver: Connection) -> int:
    with driver.receive_socket() as end:
        if pid := os.fork():
            with suppress(OSError):  # it may be dead already
                os.setpgid(pid, pid)  # so that the programs which a trial starts end with their worker
            return pid
        try:
            driver.close()
            _work(job, Connection(end))
        finally:
            os._exit(1)


def _end(pid: int) -> int:
    """Return the worker's exit code, or minus the signal that ended it."""
    for kill in (os.killpg, os.kill):
        with suppress(OSError):
            kill(pid, signal.SIGKILL)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def _work(job: Job, driver: Connection) -> None:
    os.setpgid(0, 0)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # should the server itself be killed
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())  # both now lead nowhere
    os.register_at_fork(after_in_child=driver.close)  # a trial's own fork must not hide this worker's death
    serve_batches(job, driver)


def load_built_in_code(job: Job) -> dict[str, str]:
    """Load all that runs no code of the user's, and return its fingerprints."""
    if not job.task.inputs.code.sources:  # a user's code may give pandas' objects to PyArrow
        start_arrow_without_pandas()
    pa.array([])  # the first array imports pandas, where that is installed
    job.load_built_in_code()
    return worker_code(job.libraries)


def serve_batches(job: Job, driver: Connection, fingerprints: dict[str, str] | None = None) -> NoReturn:
    """Be a worker. Its first message says that it is ready, and gives the fingerprints that are still unchecked."""
    unblock_stop_signals()
    share_the_gpu()
    gc.enable()
    job.warm_up()
    threadpool_limits(1)
    driver.send(fingerprints)
    while True:
        driver.send(serialized(run_batch(job, driver.receive())))
