"""Launch on a Ray cluster that has no worker node at first, kill a node, and check that the autoscaler follows.

    python scripts/check_autoscaler.py [--autoscaler 1|2]

The autoscaler is Ray's own. Its provider is Ray's fake one, whose nodes are processes on this machine. It needs Linux,
unshare and iproute2.
"""

import argparse
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from namespace import require, run_alone

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.ray_cluster import SAFE_RAY_ENVIRONMENT, kill_with_descendants, wait_until
from support.study import Study, stored

WORKERS, MOST_NODES = 2, 4
HEAD_ID = "f" * 51 + "00000"  # the one that the fake provider expects
PATIENCE_S = 600
CLUSTER = {
    "cluster_name": "elastic",
    "max_workers": MOST_NODES,
    "upscaling_speed": 10,
    "idle_timeout_minutes": 0.5,
    "provider": {
        "type": "external",  # under its own name it needs a file that Ray's wheel lacks
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "head_node_id": HEAD_ID,
        "launch_multiple": True,
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    },
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {
            "resources": {"CPU": 1, "object_store_memory": 10**8},
            "node_config": {},
            "min_workers": 0,
            "max_workers": MOST_NODES,
        },
    },
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    **{f"{kind}_commands": [] for kind in ("setup", "head_setup", "worker_setup", "initialization")},
    **{f"{kind}_start_ray_commands": [] for kind in ("head", "worker")},
}


def start_head(home: Path, autoscaler: int) -> None:
    # Without this file in its home, a head asks cloud metadata addresses where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    (home / "cluster.json").write_text(json.dumps(CLUSTER))
    os.environ.update(SAFE_RAY_ENVIRONMENT, RAY_AUTH_TOKEN=secrets.token_hex(32), RAY_TMPDIR=str(home))
    environment = {
        "HOME": str(home),
        "RAY_FAKE_CLUSTER": "1",
        "RAY_enable_autoscaler_v2": str(autoscaler - 1),
        "RAY_worker_niceness": "0",
        "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
        "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
    }
    options = ["--head", "--num-cpus=0", "--include-dashboard=false", f"--autoscaling-config={home}/cluster.json"]
    command = [Path(sys.executable).with_name("ray"), "start", *options, "--disable-usage-stats"]
    subprocess.run(command, env=os.environ | environment, cwd=home, check=True, stdout=subprocess.DEVNULL)


def worker_nodes() -> list[psutil.Process]:
    raylets = [each for each in psutil.process_iter(["name", "cmdline"]) if each.info["name"] == "raylet"]
    return [each for each in raylets if each.info["cmdline"] and HEAD_ID not in " ".join(each.info["cmdline"])]


def check(study: Study) -> None:
    def at_work() -> set[int]:
        return {pid for pid, moment, _ in study.solves() if moment > time.time() - 2 and psutil.pid_exists(pid)}

    def expect(condition, claim: str) -> None:
        began = time.monotonic()
        wait_until(lambda: launch.poll() or condition(), claim, PATIENCE_S)
        require(not launch.poll(), f"{claim} (after {time.monotonic() - began:.0f} s)")

    study.write_grid(trials=4000)
    study.order(sleep_s=0.2)
    require(not worker_nodes(), "the cluster has no worker node")
    with study.running("--address", "auto", "--workers", WORKERS) as launch:
        try:
            expect(lambda: len(at_work()) == WORKERS, f"{WORKERS} new nodes run trials")
            require(len(worker_nodes()) == WORKERS, f"it started {WORKERS} nodes, though {MOST_NODES} are allowed")
            first = at_work()
            kill_with_descendants([worker_nodes()[0].pid])
            expect(lambda: len(at_work()) == WORKERS and at_work() - first, "another node replaces a killed one")
            study.order()
            expect(lambda: launch.poll() == 0, "the launch ends")
            expect(lambda: not worker_nodes(), "the autoscaler lets every node go")
        finally:
            print("\n".join(line for line in study.output().splitlines() if "/8,000 trials" not in line))
    rows = stored(study.out)
    require(rows.equals(study.clean_rows()), f"all {len(rows):,} rows equal a serial run's")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--autoscaler", type=int, choices=(1, 2), default=2, help="which of Ray's two autoscalers")
    arguments = parser.parse_args()
    run_alone()
    with tempfile.TemporaryDirectory(dir="/tmp") as home, tempfile.TemporaryDirectory() as work:
        try:
            start_head(Path(home), arguments.autoscaler)
            check(Study(Path(work)))
        finally:  # Ray's processes have left their parents, and so belong to this namespace's first process
            kill_with_descendants([each.pid for each in psutil.Process(1).children() if each.pid != os.getpid()])


if __name__ == "__main__":
    main()
