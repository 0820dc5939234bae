"""A launch's side of the mirror. MLflow lives in another process, so it can neither stall nor fail the trials."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from irsexp.errors import InputError
from irsexp.notes import command_line, note, warn
from irsexp.tracking.settings import OFF, check_uri, chosen_uri, destination_notice, without_passwords
from irsexp_tasks.worker.signals import stop_signals_blocked

_FINISH_LIMIT_S = 120  # the follower gives up on a slow server much sooner


class Mirror:
    def __init__(self, run_folder: Path, tracking_uri: str | None) -> None:
        self._run_folder, self._tracking_uri = run_folder, tracking_uri
        self._follower: subprocess.Popen[bytes] | None = None
        self._failure = ""

    def start(self) -> None:
        try:
            self._report = tempfile.TemporaryFile()  # noqa: SIM115, `finish` closes it
            self._follower = subprocess.Popen(
                [sys.executable, "-P", "-m", "irsexp.tracking.follower", self._run_folder.absolute()],
                # In the environment, unlike the command line, a password is hidden from other users.
                env=os.environ | {"IRSEXP_TRACKING_URI": self._tracking_uri or "", "POLARS_MAX_THREADS": "1"},
                bufsize=0,
                stdin=subprocess.PIPE,  # its end tells the follower that the launch has died
                stdout=self._report,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C must leave it time to mark the launch as interrupted
            )
        except OSError as error:
            self._failure = f"its process did not start ({error})"

    def wrap_up(self) -> None:
        """Say that the manifest is final, and return at once."""
        if self._follower and self._follower.stdin:
            with suppress(OSError):
                self._follower.stdin.write(b"\n")

    def finish(self) -> str | None:
        """Wait a bounded time for the last update. Return a note for the user if MLflow is left behind."""
        if self._follower:
            self.wrap_up()
            self._failure = self._outcome(self._follower)
            self._follower = None
        if not self._failure:
            return None
        option = ["--tracking-uri", self._tracking_uri] if self._tracking_uri else []
        return without_passwords(
            f"MLflow is not up to date: {self._failure}. The results are safe. "
            f"To bring it up to date: {command_line('sync', self._run_folder, *option)}"
        )

    def _outcome(self, follower: subprocess.Popen[bytes]) -> str:
        with self._report, follower:
            try:
                code = follower.wait(_FINISH_LIMIT_S)
            except subprocess.TimeoutExpired:
                return f"it needs more than {_FINISH_LIMIT_S} s"
            except KeyboardInterrupt:
                return "its update was interrupted"
            finally:
                follower.kill()
            self._report.seek(0)
            return (self._report.read().decode(errors="replace") or f"its process ended with {code}") if code else ""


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
        with stop_signals_blocked():
            mirror.start()
    return mirror
