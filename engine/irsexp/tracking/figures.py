"""The figures that MLflow gets, and a process that draws them while the follower is busy with MLflow."""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from irsexp.errors import InputError
from irsexp.store.reading import StoredRun, open_run
from irsexp_tasks.worker.connection import Connection


def figures_of(run: StoredRun) -> dict[str, bytes]:
    """Return each file's content by its name."""
    from irsexp.drawing import default_figures

    try:
        return default_figures(run)
    except InputError:  # some runs cannot be plotted without options
        return {}


@contextmanager
def drawing_ahead(wait_for_folder: Callable[[], Path | None]) -> Iterator[Callable[[StoredRun], dict[str, bytes]]]:
    """Give a `figures_of` for the run folder that `wait_for_folder` returns. Another process draws, where one can fork.

    Enter it before Polars has run a query, since a forked process does not get its parent's threads.
    """
    if hasattr(os, "fork"):
        with closing(_Drawer(wait_for_folder)) as drawer:
            yield drawer.figures_of
    else:
        yield figures_of


class _Drawer:
    def __init__(self, wait_for_folder: Callable[[], Path | None]) -> None:
        self._connection, theirs = map(Connection, socket.socketpair())
        self._pid = os.fork()
        if not self._pid:
            self._connection.close()  # so that the follower's death ends this process
            _draw_for(theirs)
        theirs.close()
        threading.Thread(target=self._ask, args=[wait_for_folder], daemon=True).start()

    def figures_of(self, run: StoredRun) -> dict[str, bytes]:
        try:
            return dict(self._connection.receive())
        except OSError:  # drawing them here shows why it failed
            return figures_of(run)

    def close(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)

    def _ask(self, wait_for_folder: Callable[[], Path | None]) -> None:
        folder = None
        try:
            folder = wait_for_folder()
        finally:
            with suppress(OSError):
                self._connection.send(folder)


def _draw_for(follower: Connection) -> NoReturn:
    try:
        for module in ("irsexp.drawing", "matplotlib.backends.backend_pdf"):
            import_module(module)
        if folder := follower.receive():
            follower.send(figures_of(open_run(folder)))
    finally:
        os._exit(0)
