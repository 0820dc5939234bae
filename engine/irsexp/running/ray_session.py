"""Starting a private Ray that stays on this machine, or joining somebody's cluster."""

import logging
import os
import secrets
import site
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from irsexp.errors import InputError, RunError
from irsexp.running.cleanup import cleanup_process, kill, ray_processes
from irsexp.running.options import host_and_port
from irsexp.running.signals import StopSignals
from irsexp_tasks.worker.signals import stop_signals_blocked
from irsexp_tasks.worker.threads import ONE_THREAD

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else each worker builds an environment of its own under `uv run`
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",
}
_LOOPBACK_ONLY = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
# The dashboard's server, the autoscaler and the log relay cost seconds to start, and `ray.init` has no switch for them.
_UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
_HOME_VARIABLES = ("HOME", "USERPROFILE")
_MAX_TEMP_ROOT_BYTES = 22  # a socket's path may have 103 bytes, and ours and Ray's names take the rest
_CONNECT_TIMEOUT_S = 10.0
_TOKEN = secrets.token_hex(32)  # one for the process, since Ray keeps the first that it reads


@dataclass(frozen=True)
class Session:
    is_private: bool
    worker_environment: Mapping[str, str] = field(default_factory=dict)


@contextmanager
def private(workers: int, signals: StopSignals) -> Iterator[Session]:
    """Start a Ray that listens on loopback alone, connects to nothing else, and leaves no process or file behind."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        raise InputError('this process is connected to Ray already. Pass address="auto" to use it, or serial=True.')
    real_home = {name: os.environ.get(name, str(Path.home())) for name in _HOME_VARIABLES}
    settings = {**_QUIET, **ONE_THREAD, "RAY_AUTH_TOKEN": _TOKEN, "PYTHONUSERBASE": site.getuserbase()}
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="irsexp-", dir=_short_temp_root(), ignore_cleanup_errors=True)
        )
        stack.enter_context(_environment(settings))
        with signals.interruptible():
            stack.enter_context(_ray_imported(loopback_only=True))
        after_shutdown = stack.enter_context(ExitStack())
        stack.callback(_shut_down, scratch)
        # Ray's head asks cloud metadata addresses where it runs, unless it finds this file in its home.
        Path(scratch, "ray_bootstrap_config.yaml").write_text("{}")
        with _environment(dict.fromkeys(_HOME_VARIABLES, scratch)), stop_signals_blocked():
            try:
                _connect(address="local", num_cpus=workers, include_dashboard=False, _temp_dir=scratch)
            except Exception as error:
                remedy = "A busy machine can cause that: launch again, or use --serial to run without it."
                raise RunError(f"Ray did not start: {error}\n{remedy}") from None
            after_shutdown.enter_context(cleanup_process(scratch))
        yield Session(is_private=True, worker_environment=real_home)


@contextmanager
def cluster(address: str, signals: StopSignals) -> Iterator[Session]:
    with ExitStack() as stack:
        stack.enter_context(_environment(_QUIET))
        with signals.interruptible():
            _require_listener(address)
            stack.enter_context(_ray_imported(loopback_only=False))
        if not sys.modules["ray"].is_initialized():
            stack.callback(sys.modules["ray"].shutdown)
            try:
                with signals.interruptible():
                    _connect(address=address)
            except Exception as error:
                raise RunError(
                    f"cannot join the Ray cluster at {address}: {error}\n"
                    "Launch on one of its nodes, with the cluster's token and its versions of Ray and Python."
                ) from None
        yield Session(is_private=False)


def _shut_down(scratch: str) -> None:
    """Have Ray disconnect, then kill its processes. They block the SIGTERM that it would wait on."""
    import ray
    from ray._private.node import Node

    reap = Node.kill_all_processes

    def kill_at_once(node: Node, **_: object) -> None:
        kill(ray_processes(scratch))
        reap(node, check_alive=False, allow_graceful=False)

    with _switched(Node, "kill_all_processes", kill_at_once):
        ray.shutdown()


def _require_listener(address: str) -> None:
    """Fail in seconds where Ray would keep trying for minutes."""
    if address == "auto":
        return
    try:
        socket.create_connection(host_and_port(address), _CONNECT_TIMEOUT_S).close()
    except OSError as error:
        raise RunError(
            f"no Ray cluster answers at {address}: {error.strerror or error}. "
            "Check the address, or leave out --address to run on this machine."
        ) from None


def _connect(**options: Any) -> None:
    import ray

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about accelerators, which trials do not use
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)


@contextmanager
def _ray_imported(loopback_only: bool) -> Iterator[None]:
    """Set the switches that Ray reads when it is imported, which may have happened long before."""
    from ray._private import node, ray_constants, utils, worker

    with ExitStack() as stack:
        stack.enter_context(_switched(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        # Else Ray prints a page to standard output for each worker that dies.
        stack.enter_context(_switched(worker, "_worker_logs_enabled", False))
        # Else Ray takes SIGTERM for itself, and exits wherever it stands.
        stack.enter_context(_switched(utils, "set_sigterm_handler", lambda _: None))
        if loopback_only:
            stack.enter_context(_switched(ray_constants, "ENABLE_RAY_CLUSTER", False))
            stack.enter_context(_environment({_LOOPBACK_ONLY: "0"}))
            for start in _UNUSED_SERVICES:
                stack.enter_context(_switched(node.Node, start, lambda *_, **__: None))
        yield


@contextmanager
def _switched(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def _short_temp_root() -> str:
    candidates = (os.environ.get("RAY_TMPDIR"), tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm")
    for root in filter(None, candidates):
        short = len(os.fsencode(Path(root).absolute())) <= _MAX_TEMP_ROOT_BYTES or sys.platform == "win32"
        if short and root.isascii() and " " not in root and os.access(root, os.W_OK):
            return str(Path(root).absolute())
    raise RunError(
        f"Ray needs a temporary folder whose path has at most {_MAX_TEMP_ROOT_BYTES} plain characters. "
        "Name one in RAY_TMPDIR, or use --serial."
    )


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
