"""Bring up two test hosts with `ray up` and the shipped ray_cluster.yaml, and check that they compute as a laptop does.

    sudo .venv/bin/python scripts/check_cluster.py [--wheels DIR] [--work DIR]

It needs Linux, root, sshd, ssh, rsync, iproute2 and 5 GB of disk. Only the download of the wheels uses the network.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import polars as pl
from isolated_hosts import USER, Host, make_key, run_isolated, start_hosts
from polars.testing import assert_frame_equal

CHECKOUT = Path(__file__).resolve().parents[1]
HOSTS = [Host("head", "10.77.0.2"), Host("worker", "10.77.0.3")]
HEAD, WORKER = HOSTS
PATIENCE_S = 1800

GRID = """
name = "built-in"
seed = 7
trials = 60

[sweep]
protocol = ["nota", "ota"]
solver = ["alternating", "joint"]
"""

STATUS_WITHOUT_TOKEN = (
    "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8265); c.request('GET', '/api/jobs/'); "
    "print(c.getresponse().status)"
)


def run(*command: str | Path, cwd: Path = CHECKOUT) -> None:
    print(f"\n$ {' '.join(map(str, command))}", flush=True)
    subprocess.run(command, cwd=cwd, check=True, stdin=subprocess.DEVNULL)


def require(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"CHECKED: {claim}", flush=True)


def wait_until(holds: Callable[[], bool], claim: str) -> None:
    start = time.monotonic()
    while not (held := holds()) and time.monotonic() < start + PATIENCE_S:
        time.sleep(10)
    require(held, f"{claim} (waited {time.monotonic() - start:.0f} s)")


class Cluster:
    def __init__(self, work: Path) -> None:
        self.key, self.file = Path.home() / ".ssh/irsexp_cluster", work / "ray_cluster.yaml"
        make_key(self.key)
        text = (CHECKOUT / "ray_cluster.yaml").read_text()
        for blank, filled in {": HEAD_IP": HEAD.address, ": [WORKER_IP]": [WORKER.address], ": SSH_USER": USER}.items():
            text = text.replace(blank, f": {json.dumps(filled)}")
        self.file.write_text(text)

    def ray(self, command: str, *arguments: str | Path) -> None:
        run("ray", command, self.file, *arguments)

    def ask(self, host: Host, command: str) -> str:
        """Return what a command prints on a host, free of the remarks that `ray exec` mixes in."""
        options = ["-F", "none", "-i", self.key, "-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null"]
        ssh = ["ssh", "-q", *options, f"{USER}@{host.address}", f". ~/.bash_profile; . ~/.bashrc; {command}"]
        return subprocess.run(ssh, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True).stdout

    def listing(self, kind: str, *filters: str) -> list[dict]:
        options = " ".join(f"--filter {each}" for each in filters)
        return json.loads(self.ask(HEAD, f"ray list {kind} --format json --limit 10000 {options}"))

    def node_addresses(self) -> set[str]:
        return {node["node_ip"] for node in self.listing("nodes", "state=ALIVE")}

    def job(self, name: str) -> dict:
        return self.listing("jobs", f"submission_id={name}")[0]


def check_grid(cluster: Cluster, study: Path, grid: str, trials: int) -> Path:
    """Run a grid as a Ray job and on the laptop, and return the fetched run folder."""
    name = Path(grid).stem
    launch = f"cd ~/study && irsexp launch {grid} --trials {trials} --address auto --out runs/{name}"
    cluster.ray("exec", f'ray job submit --no-wait --submission-id {name} -- bash -c "{launch}"')
    wait_until(lambda: cluster.job(name)["status"] not in ("PENDING", "RUNNING"), f"{grid}: the job ended")
    cluster.ray("exec", f"ray job logs {name} && ray job status {name} && irsexp status ~/study/runs/{name}")
    job = cluster.job(name)
    require(job["status"] == "SUCCEEDED", f"{grid}: the job succeeded")

    fetched, local = study / "runs" / name, study / "laptop-runs" / name
    cluster.ray("rsync-down", f"~/study/runs/{name}/", f"{fetched}/")
    run("irsexp", "launch", grid, f"--trials={trials}", "--serial", f"--out={local}", "--tracking-uri=none", cwd=study)

    ours, theirs = (
        pl.read_parquet(folder / "trials").drop("^(solver_)?seconds$").sort("trial_id") for folder in (local, fetched)
    )
    assert_frame_equal(theirs, ours, check_exact=True)
    require((ours["status"] == "ok").any(), f"{grid}: all {ours.height} rows equal the laptop's, bit for bit")
    tasks = cluster.listing("tasks", f"job_id={job['job_id']}", "type=ACTOR_TASK", "state=FINISHED")
    batches = Counter(task["node_id"] for task in tasks if task["name"].endswith(".run"))
    require(len(batches) == 2, f"{grid}: both nodes ran trials (batches: {sorted(batches.values())})")
    return fetched


def write_study(study: Path) -> None:
    """Write a grid of the built-in solvers, and the manual's example of a user's own solver."""
    shutil.rmtree(study, ignore_errors=True)
    (study / "runs").mkdir(parents=True)
    (study / "built_in.toml").write_text(GRID)
    page = (CHECKOUT / "docs/how-to/own-solver.md").read_text()
    for name, text in re.findall(r'title="(my_solver.py|mine.toml)"\n(.*?)```', page, re.DOTALL):
        (study / name).write_text(text)


def check(work: Path, wheels: Path) -> None:
    os.environ |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
    cluster = Cluster(work)
    start_hosts(HOSTS, work, wheels, cluster.key, hidden=[CHECKOUT])
    routes = [
        subprocess.check_output(["ip", "route"], text=True),
        *(cluster.ask(h, "ip route") for h in HOSTS),
    ]
    require(all(len(table.splitlines()) == 1 for table in routes), "the only route anywhere is the hosts' own subnet")

    cluster.ray("up", "--yes")
    wait_until(lambda: cluster.node_addresses() == {HEAD.address, WORKER.address}, "both hosts are Ray nodes")
    cluster.ray("exec", "ray status")
    status = cluster.ask(HEAD, f'python3 -c "{STATUS_WITHOUT_TOKEN}"')
    require(status.strip() == "401", "the head refuses a request that has no token")

    study = work / "study"
    write_study(study)
    cluster.ask(HEAD, "rm -rf ~/study")  # left by an earlier check with the same --work
    cluster.ray("rsync-up", f"{study}/", "~/study/")
    # A job must last long enough for the slower node's workers to start.
    check_grid(cluster, study, "built_in.toml", trials=60)
    own_solver = check_grid(cluster, study, "mine.toml", trials=10_000)
    run("irsexp", "compare", own_solver, "--baseline", "options.loading=0")
    run("irsexp", "plot", own_solver, "--baseline", "options.loading=0")

    cluster.ray("down", "--yes")
    wait_until(lambda: not any(cluster.ask(host, "pidof raylet || true") for host in HOSTS), "Ray ended on both hosts")


def download_wheels(wheels: Path) -> None:
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    requirements = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    options = ["--quiet", "--only-binary=:all:", "--constraint=constraints.txt", f"--dest={wheels}"]
    run(sys.executable, "-m", "pip", "download", *options, *requirements)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--wheels", type=Path, help="a folder of wheels; they are downloaded if it does not exist")
    parser.add_argument("--work", type=Path, help="keep the hosts' disks and the results in this folder, outside /tmp")
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.isolated:
        check(arguments.work, arguments.wheels)
        return 0
    with tempfile.TemporaryDirectory(prefix="irsexp-", dir="/var/tmp") as scratch:
        work = (arguments.work or Path(scratch)).resolve()
        wheels = (arguments.wheels or work / "wheels").resolve()
        if any(path.is_relative_to("/tmp") for path in (work, wheels, CHECKOUT)):
            parser.error("the checkout, --work and --wheels must be outside /tmp, which the namespaces replace")
        if not wheels.exists():
            download_wheels(wheels)
        return run_isolated([sys.executable, __file__, "--isolated", f"--work={work}", f"--wheels={wheels}"], work)


if __name__ == "__main__":
    sys.exit(main())
