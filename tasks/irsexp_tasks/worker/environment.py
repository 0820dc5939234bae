"""How a launch's processes are set up: one thread each, their stop signals, and no import of pandas.

A shell, a batch system or a shutdown signals them all at once. Only the driver should act on that: it needs Ray's
daemons and its other helpers to save the finished trials, and it ends them afterwards.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import MetaPathFinder
from typing import IO

# A sum split among threads depends on their number, and the cores are taken by other workers anyway.
ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM", "RAYON_NUM")
} | {"MOSEK_SYS_NUM_CORES": "1"}


# For `subprocess.Popen`. On Windows, Ctrl-C reaches every process of a console, so a helper gets a hidden one.
OWN_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0) | getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)


def can_fork() -> bool:
    """Say whether a process may copy itself. Windows cannot, and Apple's libraries crash in a copy."""
    return sys.platform == "linux" and hasattr(os, "fork")


def share_the_gpu() -> None:
    """Let JAX and TensorFlow take a GPU's memory as they need it. Otherwise the first worker takes most of it."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")


def take_standard_input() -> IO[bytes]:
    """Return standard input for the caller alone, and leave an empty one in its place.

    Libraries such as SciPy's look at standard input as they load. On Windows, that hangs while a thread reads it.
    """
    taken = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as empty:  # noqa: PTH123
        os.dup2(empty.fileno(), 0)
    return taken


@contextmanager
def stop_signals_blocked() -> Iterator[None]:
    """Keep SIGTERM and SIGHUP from processes started in this block. One sent to this process is only delayed."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _stop_signals())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def unblock_stop_signals() -> None:
    """Let SIGTERM end a worker outright. Ray would raise `SystemExit` in a trial, to be stored as its fault."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform != "win32":  # a mask is inherited, also by whatever a user's solver starts
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _stop_signals())


def _stop_signals() -> set[signal.Signals]:
    return {signal.SIGTERM, signal.SIGHUP}


class _NoPandas(MetaPathFinder):
    def find_spec(self, fullname: str, path: object, target: object = None) -> None:
        if fullname == "pandas":
            raise ModuleNotFoundError("pandas is hidden", name=fullname)


@contextmanager
def pandas_hidden() -> Iterator[None]:
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def start_arrow_without_pandas() -> None:
    """Keep PyArrow from importing pandas. It looks for it at its first array, and later only to convert."""
    import pyarrow as pa

    with pandas_hidden():
        pa.array([])
