"""A real Ray cluster on loopback that contacts nothing else, and ends only its own processes.

with RayCluster() as cluster:
    node = cluster.add_node(cpus=1)
    irsexp("launch", grid, "--address", cluster.address, env=cluster.env)
    node.kill()
"""

import json
import os
import secrets
import shutil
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
    "RAY_raylet_start_wait_time_s": "240",  # Ray's own 30 are too few on a busy machine
}
# Ray's own test cluster, in a process of its own so that its home folder and token stay out of the tests' process.
_KEEPER = """
import json, os, sys
from unittest.mock import patch
from ray.cluster_utils import Cluster

cluster = Cluster()
for line in sys.stdin:
    cpus, env = json.loads(line)
    with patch.dict(os.environ, env):
        node = cluster.add_node(num_cpus=cpus, include_dashboard=False, no_monitor=True, include_log_monitor=False)
    print("started", cluster.address, node.all_processes["raylet"][0].process.pid, flush=True)
"""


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


def kill_with_descendants(pids):
    family = []
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            family += [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()


class Node:
    def __init__(self, raylet_pid):
        self._raylet = psutil.Process(raylet_pid)

    def processes(self):
        return self._raylet.children(recursive=True)

    def kill(self):
        """SIGKILL all of the node's processes, as a power cut would."""
        kill_with_descendants([self._raylet.pid])


class RayCluster:
    """`env` is what a driver must add to its environment. The nodes work in an empty folder of their own."""

    def __init__(self, head_cpus=1):
        self._head_cpus = head_cpus
        self.env = {**SAFE_RAY_ENVIRONMENT, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}

    def __enter__(self):
        # Short, since socket paths are limited. Without this file in its home, a head asks cloud metadata addresses.
        self._home = Path(tempfile.mkdtemp(prefix="ray-", dir="/tmp"))
        (self._home / "ray_bootstrap_config.yaml").write_text("{}")
        env = {**os.environ, **self.env, "HOME": str(self._home), "RAY_TMPDIR": str(self._home)}
        env["RAY_worker_niceness"] = "0"
        env.setdefault("IRSEXP_CACHE_DIR", str(Path(env.get("XDG_CACHE_HOME") or Path.home() / ".cache", "irsexp")))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        self._keeper = subprocess.Popen([sys.executable, "-c", _KEEPER], cwd=self._home, env=env, **pipes)
        try:
            self.add_node(self._head_cpus)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        with self._keeper:
            kill_with_descendants([self._keeper.pid])
        shutil.rmtree(self._home, ignore_errors=True)

    def kill_head(self):
        """SIGKILL the server that is the cluster's memory. The nodes stay, as they would on other machines."""
        servers = [each for each in psutil.Process(self._keeper.pid).children() if each.name() == "gcs_server"]
        servers[0].kill()

    def add_node(self, cpus=1, env=None):
        print(json.dumps([cpus, env or {}]), file=self._keeper.stdin)
        for line in self._keeper.stdout:
            if line.startswith("started "):
                _, self.address, raylet_pid = line.split()
                return Node(int(raylet_pid))
        raise RuntimeError("the Ray node did not start")
