"""A real Ray cluster on loopback that contacts nothing else, and ends only its own processes.

with RayCluster() as cluster:
    node = cluster.add_node(cpus=1)
    irsexp("launch", grid, "--address", cluster.address, env=cluster.env)
    node.kill()
"""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

SAFE_RAY_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


def wait_until(condition, what, timeout_s=240):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.1)
    return result


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


class Node:
    def __init__(self, arguments, home, env):
        self.log = home / f"node-{secrets.token_hex(4)}.log"
        command = [sys.executable, "-m", "ray.scripts.scripts", "start", "--block", "--node-ip-address=127.0.0.1"]
        # Port 0 lets the system choose, so that several nodes and clusters can share a machine.
        command += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
        command += [f"--object-store-memory={200 * 2**20}", "--disable-usage-stats", *arguments]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, cwd=home, env=env, stdout=log, stderr=log, start_new_session=True)

    def wait_until_started(self):
        wait_until(
            lambda: "Ray runtime started" in self.log.read_text() or self.process.poll() is not None, "Ray is up"
        )
        if self.process.poll() is not None:
            raise RuntimeError(f"the node did not start:\n{self.log.read_text()}")

    def processes(self):
        return psutil.Process(self.process.pid).children(recursive=True) if self.process.poll() is None else []

    def kill(self):
        """SIGKILL all of the node's processes, as a power cut would."""
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGKILL)
        self.process.kill()
        self.process.wait()


class RayCluster:
    """`env` is what a driver must add to its environment. The nodes work in an empty folder of their own."""

    def __init__(self, head_cpus=1):
        self._head_cpus, self.nodes = head_cpus, []
        self._port = free_port()
        self.address = f"127.0.0.1:{self._port}"
        self.env = {**SAFE_RAY_ENVIRONMENT, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}

    def __enter__(self):
        # Short, since socket paths are limited. Without this file in its home, a head asks cloud metadata addresses.
        self._home = Path(tempfile.mkdtemp(prefix="ray-", dir="/tmp"))
        (self._home / "ray_bootstrap_config.yaml").write_text("{}")
        head = ["--head", f"--port={self._port}", "--include-dashboard=false", f"--temp-dir={self._home}"]
        try:
            self._start([*head, f"--ray-client-server-port={free_port()}", f"--num-cpus={self._head_cpus}"], {})
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in reversed(self.nodes):
            node.kill()
        shutil.rmtree(self._home, ignore_errors=True)

    def add_node(self, cpus=1, env=None):
        return self._start([f"--address={self.address}", f"--num-cpus={cpus}"], env or {})

    def _start(self, arguments, env):
        environment = {**os.environ, **env, **self.env, "HOME": str(self._home), "PYTHONUNBUFFERED": "1"}
        self.nodes.append(Node(arguments, self._home, environment))
        self.nodes[-1].wait_until_started()
        return self.nodes[-1]
