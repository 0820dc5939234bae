"""The figures that MLflow gets, and a process that draws them while the follower is busy with MLflow."""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from irsexp.errors import InputError
from irsexp.store.reading import StoredRun, open_run
from irsexp_tasks.worker.connection import Connection
from irsexp_tasks.worker.environment import can_fork


def figures_of(run: StoredRun) -> dict[str, bytes]:
    """Return each file's content by its name."""
    from irsexp.drawing import default_figures

    try:
        return default_figures(run)
    except InputError:  # some runs cannot be plotted without options
        return {}


def load_drawing_code() -> None:
    """Import what `figures_of` needs while the trials run, so that the launch does not wait for it at its end."""
    for module in ("irsexp.drawing", "matplotlib.backends.backend_pdf", "matplotlib.backends.backend_agg"):
        import_module(module)


@contextmanager
def drawing_ahead(wait_for_folder: Callable[[], Path | None]) -> Iterator[Callable[[StoredRun], dict[str, bytes]]]:
    """Give a `figures_of` for the run folder that `wait_for_folder` returns. Another process draws, where one can fork.

    Enter it before Polars has run a query, since a forked process does not get its parent's threads.
    """
    if not can_fork():
        yield figures_of
        return
    connection, theirs = map(Connection, socket.socketpair())
    if not (pid := os.fork()):
        connection.close()  # so that the follower's death ends this process
        _draw_for(theirs)
    theirs.close()

    def ask() -> None:
        folder = None
        try:
            folder = wait_for_folder()
        finally:
            with suppress(OSError):
                connection.send(folder)

    def receive(run: StoredRun) -> dict[str, bytes]:
        with suppress(OSError):
            return dict(connection.receive())
        return figures_of(run)  # drawing them here shows why it failed

    threading.Thread(target=ask, daemon=True).start()
    try:
        yield receive
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def _draw_for(follower: Connection) -> NoReturn:
    try:
        load_drawing_code()
        if folder := follower.receive():
            follower.send(figures_of(open_run(folder)))
    finally:
        os._exit(0)
