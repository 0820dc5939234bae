"""A launch's side of the mirror. MLflow lives in another process, so it can neither stall nor fail the trials."""

import atexit
import json
import os
import subprocess
import sys
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from irsexp.errors import InputError
from irsexp.notes import command_line, note, warn
from irsexp.tracking.settings import OFF, check_uri, chosen_uri, destination_notice, without_passwords
from irsexp_tasks.worker.environment import ONE_THREAD, OWN_CONSOLE, stop_signals_blocked

_FINISH_LIMIT_S = 120  # the follower gives up on a slow server much sooner


class _Follower:
    """The process, which loads MLflow while it waits to be told its run folder."""

    def __init__(self, tracking_uri: str | None) -> None:
        self.report = tempfile.TemporaryFile()  # noqa: SIM115, `close` closes it
        with stop_signals_blocked():
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "irsexp.tracking.follower"],
                # In the environment, unlike the command line, a password is hidden from other users.
                env=os.environ | ONE_THREAD | {"IRSEXP_TRACKING_URI": tracking_uri or "", "POLARS_MAX_THREADS": "1"},
                bufsize=0,
                stdin=subprocess.PIPE,  # its end tells the follower that the launch has died
                stdout=self.report,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C must leave it time to mark the launch as interrupted
                creationflags=OWN_CONSOLE,
            )

    def tell(self, line: str = "") -> None:
        if self.process.stdin:
            with suppress(OSError):
                self.process.stdin.write(f"{line}\n".encode())

    def failure(self) -> str:
        """Wait for the process to end, and return why it failed, if it did."""
        with closing(self):
            try:
                code = self.process.wait(_FINISH_LIMIT_S)
            except subprocess.TimeoutExpired:
                return f"it needs more than {_FINISH_LIMIT_S} s"
            except KeyboardInterrupt:
                return "its update was interrupted"
            self.report.seek(0)
            report = self.report.read().decode(errors="replace")
            return (report or f"its process ended with {code}") if code else ""

    def close(self) -> None:
        self.report.close()
        with self.process:
            self.process.kill()


_started_early: dict[str | None, _Follower] = {}


def start_early(tracking_uri: str | None) -> None:
    """Start the process that `start_mirror` will use, so that its imports overlap this process's own."""
    if (uri := chosen_uri(tracking_uri)) != OFF:
        with suppress(OSError):  # `start_mirror` tries again, and reports it
            _started_early[uri] = follower = _Follower(uri)
            atexit.register(follower.close)


class Mirror:
    def __init__(self, run_folder: Path, tracking_uri: str | None) -> None:
        self._run_folder, self._tracking_uri = run_folder, tracking_uri
        self._follower: _Follower | None = None
        self._failure = ""

    def start(self) -> None:
        try:
            self._follower = _started_early.pop(self._tracking_uri, None) or _Follower(self._tracking_uri)
        except OSError as error:
            self._failure = f"its process did not start ({error})"
        else:
            self._follower.tell(json.dumps(str(self._run_folder.absolute())))

    def wrap_up(self) -> None:
        """Say that the manifest is final, and return at once."""
        if self._follower:
            self._follower.tell()

    def finish(self) -> str | None:
        """Wait a bounded time for the last update. Return a note for the user if MLflow is left behind."""
        if self._follower:
            self.wrap_up()
            self._failure = self._follower.failure()
            self._follower = None
        if not self._failure:
            return None
        option = ["--tracking-uri", self._tracking_uri] if self._tracking_uri else []
        return without_passwords(
            f"MLflow is not up to date: {self._failure}. The results are safe. "
            f"To bring it up to date: {command_line('sync', self._run_folder, *option)}"
        )


def start_mirror(run_folder: Path, tracking_uri: str | None) -> Mirror:
    """Begin to mirror a folder whose manifest exists. Returns at once."""
    uri = chosen_uri(tracking_uri)
    mirror = Mirror(run_folder, uri)
    if uri == OFF:
        return mirror
    try:
        if uri is not None:
            check_uri(uri)
    except InputError as error:
        warn(f"{error} The trials still run, and `irsexp sync` can copy them to MLflow later.")
    else:
        if notice := destination_notice(tracking_uri):
            note(notice)
        mirror.start()
    return mirror
