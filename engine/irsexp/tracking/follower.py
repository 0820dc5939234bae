"""The process that keeps MLflow up to date while a launch runs. It never outlives the launch by more than a moment.

The first line on standard input names the run folder, in JSON. A further line means that the launch is over; the end of
the input, that the launch was killed.
"""

import gc
import json
import math
import os
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, NoReturn

from irsexp.errors import RunError
from irsexp.tracking.settings import chosen_uri, prepare_environment
from irsexp_tasks.worker.environment import can_fork, pandas_hidden, take_standard_input

_LEAST_PAUSE_S = 30
_PAUSE_PER_WORK = 50  # so updates take at most a fiftieth of one core
_MAX_POINTS_DRAWN = 100  # more would keep the launch waiting for its figures; `sync` draws them
_SERVER_PATIENCE_S = 15
_GRACE_AFTER_KILL_S = 8
_LOCK_RELEASE_S = 0.2
_REPORT_DESCRIPTOR = 1


class LaunchWatch:
    def __init__(self) -> None:
        self.over, self.killed = threading.Event(), False
        self._run_folder: Future[Path] = Future()
        self._over_at = self._ready_at = math.inf
        threading.Thread(target=self._watch, args=(take_standard_input(),), daemon=True).start()

    def _watch(self, launch: IO[bytes]) -> None:
        if line := launch.readline():
            self._run_folder.set_result(Path(json.loads(line)))
        for _ in launch:
            self._over_at = min(self._over_at, time.monotonic())
            self.over.set()
        self.killed = True
        time.sleep(_LOCK_RELEASE_S)  # its free lock is what shows a launch to be dead
        self.over.set()
        if self._ready_at < math.inf:  # or MLflow has not heard of the launch, and there is nothing to mark
            time.sleep(_GRACE_AFTER_KILL_S)
        _exit("the launch was killed")

    def run_folder(self) -> Path:
        """Wait until the launch has named it."""
        return self._run_folder.result()

    def note_ready(self) -> None:
        self._ready_at = time.monotonic()

    def waited_s(self) -> float:
        """Return how long the launch has been kept waiting, not counting this process's own start."""
        return time.monotonic() - max(self._over_at, self._ready_at)


def follow(watch: LaunchWatch) -> None:
    from irsexp.store.reading import open_run
    from irsexp.tracking.figures import drawing_ahead, load_drawing_code

    def folder_to_draw() -> Path | None:
        watch.over.wait()
        manifest = open_run(watch.run_folder()).manifest
        is_wanted = manifest.launches[-1].state == "finished" and len(manifest.points) <= _MAX_POINTS_DRAWN
        return watch.run_folder() if is_wanted else None

    import_module("irsexp.results")  # once, for both processes
    with drawing_ahead(folder_to_draw) as figures_of:
        from irsexp.tracking.destination import Destination
        from irsexp.tracking.syncing import Extent, sync_run

        destination = Destination.of(chosen_uri(None), watch.run_folder())
        watch.note_ready()

        def check_patience(step: str) -> None:
            if watch.killed and extent is not Extent.STATE:
                raise RunError("the launch was killed.")
            if destination.database is None and watch.waited_s() > _SERVER_PATIENCE_S:
                raise RunError(f"{destination} is slow.")

        extent = Extent.STATE
        while not watch.over.is_set():
            started = time.monotonic()
            with suppress(Exception):  # the last update reports what is still wrong by then
                sync_run(watch.run_folder(), destination, extent, check_patience)
            extent = Extent.POINTS
            if not can_fork():  # so this process draws
                load_drawing_code()
            watch.over.wait(max(_LEAST_PAUSE_S, _PAUSE_PER_WORK * (time.monotonic() - started)))
        extent = Extent.STATE if watch.killed else Extent.FIGURES if folder_to_draw() else Extent.POINTS
        sync_run(watch.run_folder(), destination, extent, check_patience, figures_of)


def _exit(failure: str = "") -> NoReturn:
    """Skip the interpreter's clean-up, which is slow with MLflow loaded and would keep the launch waiting."""
    with suppress(OSError):
        os.write(_REPORT_DESCRIPTOR, failure.encode(errors="replace"))
    os._exit(1 if failure else 0)


def main() -> None:
    watch = LaunchWatch()
    prepare_environment()
    gc.set_threshold(1_000_000)  # imports make many objects and little garbage
    sys.stdout = sys.stderr  # the real one carries the failure alone
    try:
        with nullcontext() if chosen_uri(None) else pandas_hidden():  # a server's plug-in may need pandas
            follow(watch)
    except Exception as error:
        _exit(str(error).rstrip(".") or type(error).__name__)
    _exit()


if __name__ == "__main__":
    main()
