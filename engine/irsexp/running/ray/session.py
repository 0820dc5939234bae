"""Starting a private Ray that stays on this machine, or joining somebody's cluster, through the relay."""

import itertools
import os
import secrets
import shutil
import site
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from irsexp.errors import ResumableError, RunError
from irsexp.notes import counted, note
from irsexp.running.options import host_and_port
from irsexp.running.ray.messages import Answer, CallFailure, Joining, Message, Survey, received, send
from irsexp.running.ray.process_tree import ProcessTree
from irsexp.running.signals import StopSignals
from irsexp_tasks.worker.environment import ONE_THREAD, OWN_CONSOLE, stop_signals_blocked

_RELAY = """
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[2:]
from irsexp.running.ray.relay import main
main(sys.argv[1])
"""
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else each worker builds an environment of its own under `uv run`
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",
}
_PRIVATE = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # loopback only, on Linux too
    "RAY_worker_niceness": "0",  # at Ray's own 15, one busy program takes nearly all of a worker's core
    "RAY_raylet_start_wait_time_s": "240",  # Ray's own 30 are too few on a busy machine
    "RAY_AUTH_MODE": "token",
    "RAY_ADDRESS": "",
}
_HOME_VARIABLES = ("HOME", "USERPROFILE")
_MAX_TEMP_ROOT_BYTES = 22  # a socket's path may have 103 bytes, and ours and Ray's names take the rest
_CONNECT_TIMEOUT_S = 10.0
_START_TIMEOUT_S = 300.0
_SILENCE_S = 3.0  # without a survey, before the head's port is tried
_CLOSING_TIME_S = 10.0


class Session:
    """The launch's end of the relay. `scratch` is the folder of a private Ray."""

    def __init__(self, environment: Mapping[str, str], scratch: str = "") -> None:
        self.is_private = bool(scratch)
        self.survey = Survey((), 0)
        self.worker_environment = _real_home() if scratch else {}
        self._scratch, self._address = scratch, ""
        self._messages: SimpleQueue[Message | None] = SimpleQueue()
        self._requests = itertools.count()
        self._heard_at: float | None = None
        with stop_signals_blocked():
            self._relay = subprocess.Popen(
                [sys.executable, "-P", "-c", _RELAY, scratch, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, **_QUIET, **environment},
                process_group=None if sys.platform == "win32" else 0,
                creationflags=OWN_CONSOLE,
            )
        self._process_tree = ProcessTree(self._relay.pid)
        threading.Thread(target=self._listen, name="irsexp-relay", daemon=True).start()

    def order(self, method: str, *arguments: object) -> None:
        """Have the relay call one of its methods."""
        assert self._relay.stdin
        with suppress(OSError):  # `replies` finds it dead
            send(self._relay.stdin, (method, *arguments))

    def ask(self, method: str, *arguments: object) -> int:
        """Like `order`, for a method that replies. Return the number that the reply will carry."""
        self.order(method, request := next(self._requests), *arguments)
        return request

    def replies(self, wait_s: float) -> list[Answer | CallFailure]:
        """Wait for the first message, and take all that have come."""
        replies: list[Answer | CallFailure] = []
        with suppress(Empty):
            for count in itertools.count():
                match message := self._messages.get(timeout=0 if count else wait_s):
                    case Answer() | CallFailure():
                        replies.append(message)
                    case Survey():
                        self.survey, self._heard_at = message, time.monotonic()
                    case Joining():
                        self._address = message.address
                        _require_listener(message.address)
                    case _ if replies:  # they are finished work, so the bad news waits for the next call
                        self._messages.put(message)
                        break
                    case _:
                        raise self._broken(message.reason if message else "the process that talks to it ended")
        if not replies and self._heard_at and time.monotonic() - self._heard_at > _SILENCE_S:
            if reason := _silence_at(self._address):
                raise self._broken(f"its head at {self._address} does not answer: {reason}")
            self._heard_at = time.monotonic()
        return replies

    def wait_until_joined(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while self._heard_at is None:
            if time.monotonic() > deadline:
                raise self._broken(f"no answer in {_START_TIMEOUT_S:.0f} seconds")
            self.replies(0.2)
        self._process_tree.remember()

    def close(self) -> None:
        assert self._relay.stdin
        with suppress(OSError):
            self._relay.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._relay.wait(_CLOSING_TIME_S)
        self._process_tree.kill()  # in case the relay was killed, and could not do so
        self._relay.kill()
        self._relay.wait()

    def _listen(self) -> None:
        assert self._relay.stdout
        with self._relay.stdout as pipe:
            for message in received(pipe):
                self._messages.put(message)
        self._messages.put(None)

    def _broken(self, reason: str) -> RunError:
        if self._heard_at is not None:
            return ResumableError(f"lost contact with Ray ({reason}). What was finished is saved.")
        if self.is_private:
            remedy = "A busy machine can cause that: launch again, or add --backend processes to run without Ray."
            return RunError(f"Ray did not start: {reason}\n{remedy}")
        return RunError(
            f"cannot join the Ray cluster{f' at {self._address}' if self._address else ''}: {reason}\n"
            "Launch on one of its nodes, with the cluster's token and its versions of Ray and Python."
        )


@contextmanager
def private(workers: int, signals: StopSignals) -> Iterator[Session]:
    """Start a Ray that listens on loopback alone, connects to nothing else, and leaves no process or file behind."""
    note(f"Starting Ray with {counted(workers, 'worker')}.")
    scratch = tempfile.mkdtemp(prefix="irsexp-", dir=_short_temp_root())
    try:
        # Ray's head asks cloud metadata addresses where it runs, unless it finds this file in its home.
        Path(scratch, "ray_bootstrap_config.yaml").write_text("{}")
        environment = {**_PRIVATE, **ONE_THREAD, **dict.fromkeys(_HOME_VARIABLES, scratch)}
        environment |= {"RAY_AUTH_TOKEN": secrets.token_hex(32), "PYTHONUSERBASE": site.getuserbase()}
        with closing(Session(environment, scratch)) as session:
            with signals.interruptible():
                session.order("start_private", workers, scratch)
                session.wait_until_joined()
            yield session
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def cluster(address: str, signals: StopSignals) -> Iterator[Session]:
    runtime_env = None
    if address == "auto" and (ray := sys.modules.get("ray")) and ray.is_initialized():  # the caller's own Ray
        context = ray.get_runtime_context()
        address, runtime_env = context.gcs_address, dict(context.runtime_env)
    with closing(Session({})) as session:
        with signals.interruptible():
            session.order("join", address, runtime_env)
            session.wait_until_joined()
        yield session


def _real_home() -> dict[str, str]:
    return {name: os.environ.get(name, str(Path.home())) for name in _HOME_VARIABLES}


def _require_listener(address: str) -> None:
    """Fail in seconds where Ray would keep trying for minutes."""
    if reason := _silence_at(address):
        raise RunError(
            f"no Ray cluster answers at {address}: {reason}. "
            "Start the cluster, check the address, or leave out --address to run on this machine."
        )


def _silence_at(address: str) -> str | None:
    """Say why nothing answers there."""
    try:
        socket.create_connection(host_and_port(address), _CONNECT_TIMEOUT_S).close()
    except OSError as error:
        return str(error.strerror or error)
    return None


def _short_temp_root() -> str:
    # On Windows, the usual folder's path holds the user's name, which may have a space or any letter.
    others = [os.environ.get("PROGRAMDATA")] if sys.platform == "win32" else ["/tmp", "/var/tmp", "/dev/shm"]
    for root in filter(None, (os.environ.get("RAY_TMPDIR"), tempfile.gettempdir(), *others)):
        short = len(os.fsencode(Path(root).absolute())) <= _MAX_TEMP_ROOT_BYTES or sys.platform == "win32"
        if short and root.isascii() and " " not in root and os.access(root, os.W_OK):
            return str(Path(root).absolute())
    raise RunError(
        f"Ray needs a temporary folder whose path has at most {_MAX_TEMP_ROOT_BYTES} plain characters. "
        "Name one in RAY_TMPDIR, or add --backend processes."
    )
