"""A worker that starts as a new Python, where a process cannot be forked.

All workers map one file that holds the job, so they share one copy of the channel files. A worker ends when its
standard input does, which is when the driver has gone.
"""

import mmap
import os
import pickle
import socket
import struct
import sys
import threading
from contextlib import suppress
from typing import IO, NoReturn

import psutil

from irsexp_tasks.worker.batch import Job
from irsexp_tasks.worker.connection import Connection
from irsexp_tasks.worker.environment import take_standard_input
from irsexp_tasks.worker.forking import load_built_in_code, serve_batches

_PLACE = struct.Struct("!Q")
_ALIGNMENT = 64  # bytes, as NumPy's fastest loops like it


def write_job(job: Job, file: IO[bytes]) -> None:
    """Write the large arrays, then all the rest, and then where that rest begins."""
    spans = []

    def write_array(buffer: pickle.PickleBuffer) -> None:
        file.write(bytes(-file.tell() % _ALIGNMENT))
        spans.append(slice(file.tell(), file.tell() + buffer.raw().nbytes))
        file.write(buffer.raw())

    content = pickle.dumps(job, protocol=5, buffer_callback=write_array)
    file.write(pickle.dumps((content, spans)) + _PLACE.pack(file.tell()))
    file.flush()


def _read_job(handle: int) -> Job:
    if sys.platform == "win32":
        import msvcrt

        handle = msvcrt.open_osfhandle(handle, os.O_RDONLY)
    whole = memoryview(mmap.mmap(handle, 0, access=mmap.ACCESS_READ))
    os.close(handle)
    content, spans = pickle.loads(whole[_PLACE.unpack(whole[-_PLACE.size :])[0] :])
    job: Job = pickle.loads(content, buffers=[whole[span] for span in spans])
    return job


def kill_children(pid: int) -> None:
    """End the programs that a worker's trials have started."""
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def work() -> NoReturn:
    def end_with_driver(pipe: IO[bytes]) -> None:
        pipe.read()
        kill_children(os.getpid())
        os._exit(0)

    try:
        ticket, job_handle = pickle.load(pipe := take_standard_input())
        threading.Thread(target=end_with_driver, args=(pipe,), daemon=True).start()
        if sys.platform == "win32":
            end = socket.fromshare(ticket)
        else:
            end = socket.socket(fileno=ticket)
        end.set_inheritable(False)
        driver, job = Connection(end), _read_job(job_handle)
        if hasattr(os, "register_at_fork"):  # a trial's own fork must not hide this worker's death
            os.register_at_fork(after_in_child=driver.close)
        serve_batches(job, driver, load_built_in_code(job))
    finally:
        os._exit(1)
