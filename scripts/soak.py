"""Kill a run's processes at random, again and again, and check that it ends with the rows of an undisturbed run.

    python scripts/soak.py [--kills 1000] [--drivers 134] [--private-rays 1] [--clusters 3] [--seed 1]

Every kill is a SIGKILL. The driver is the process of the launch itself. Each cluster is a real Ray cluster on loopback,
and loses three nodes, a driver and its head. It needs Linux, unshare and iproute2.
"""

import argparse
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import polars as pl
import psutil
from namespace import require, run_alone

from irsexp import RunError, launch

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.processes import living
from support.ray_cluster import RayCluster, wait_until

# The pause keeps the run small however long the soak takes, and changes no row.
TASK = """
import os, time
from pathlib import Path

PAUSED = Path("paused").exists() or "RAY_RAYLET_PID" in os.environ

def trial(rng, branches):
    if PAUSED:
        time.sleep(0.003)
    return dict(gain=rng.exponential(size=branches).max())
"""
GRID = 'task = "combining:trial"\nseed = 3\ntrials = 10_000_000\n[sweep]\n"options.branches" = [1, 2, 4]\n'
NODES_PER_CLUSTER = 3
WORKERS_PER_RAY = 2
MEAN_GAP_S = 0.2
PATIENCE_S = 900


def launch_and_log(**options: object) -> None:
    with Path("launches.log").open("a") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    try:
        launch("grid.toml", "run", tracking_uri="none", **options)
    except RunError as error:
        sys.exit(f"error: {error}")


class Soak:
    def __init__(self, seed: int) -> None:
        self.rng, self.kills = random.Random(seed), Counter[str]()
        self._dead: set[psutil.Process] = set()

    def plain_round(self, workers: int) -> None:
        self._start()
        self._kill_workers("worker", self._plain_workers, workers)
        if workers and self.rng.random() < 0.2:
            self._kill("workers' parent", self._wait_for(self._plain_workers)[0].parent())
        self._kill_driver("driver")

    def serial_round(self) -> None:
        self._start(serial=True)
        time.sleep(self.rng.expovariate(1))
        self._kill_driver("driver, serial")

    def private_ray_round(self) -> None:
        self._start(workers=2)
        self._kill_workers("Ray worker", self._ray_workers, WORKERS_PER_RAY)
        self._kill_driver("driver, with a private Ray")

    def cluster_round(self) -> None:
        with RayCluster(head_cpus=0) as cluster:
            os.environ.update(cluster.env)
            self._start(address=cluster.address)
            for _ in range(NODES_PER_CLUSTER):
                node = cluster.add_node()
                self._wait_for(self._ray_workers)
                time.sleep(self.rng.uniform(0, 4))
                node.kill()
                self.kills["node"] += 1
            cluster.add_node()
            self._kill_workers("Ray worker", self._ray_workers, WORKERS_PER_RAY - 1)
            self._wait_for(self._ray_workers)
            self._kill_driver("driver, with a cluster")
            self._start(address=cluster.address)
            self._wait_for(self._ray_workers)
            time.sleep(self.rng.uniform(0, 4))
            cluster.kill_head()
            self.kills["head"] += 1
            killed_at = time.monotonic()
            self._driver.join(PATIENCE_S)
            took_s = time.monotonic() - killed_at
            require(self._driver.exitcode == 1, f"the launch ended by itself, {took_s:.0f} s after its head")

    def _start(self, **options: object) -> None:
        """A fork spares each driver its imports."""
        self._driver = multiprocessing.get_context("fork").Process(target=launch_and_log, kwargs=options)
        self._driver.start()

    def _plain_workers(self) -> list[psutil.Process]:
        driver = psutil.Process(self._driver.pid)
        return list(set(living(driver.children(recursive=True))) - set(driver.children()) - self._dead)

    def _ray_workers(self) -> list[psutil.Process]:
        busy = [each for each in psutil.process_iter(["cmdline"]) if "ray::Actor.run" in (each.info["cmdline"] or ())]
        return [each for each in busy if each not in self._dead]

    def _wait_for(self, workers: Callable[[], list[psutil.Process]]) -> list[psutil.Process]:
        found = wait_until(lambda: not self._driver.is_alive() or workers(), "a worker runs", PATIENCE_S)
        if not self._driver.is_alive():
            sys.exit(f"FAILED: a launch ended by itself:\n{Path('launches.log').read_text()[-2000:]}")
        return found

    def _kill_workers(self, kind: str, workers: Callable[[], list[psutil.Process]], count: int) -> None:
        for _ in range(count):
            time.sleep(self.rng.uniform(0, 2 * MEAN_GAP_S))
            self._kill(kind, self.rng.choice(sorted(self._wait_for(workers), key=lambda each: each.pid)))

    def _kill(self, kind: str, process: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):
            process.kill()
            self._dead.add(process)
            self.kills[kind] += 1

    def _kill_driver(self, kind: str) -> None:
        time.sleep(self.rng.uniform(0, 4 * MEAN_GAP_S))
        self._wait_for(lambda: [psutil.Process()])
        self._dead.update(self._ray_workers())
        self._kill(kind, psutil.Process(self._driver.pid))
        self._driver.join()


def rounds(soak: Soak, arguments: argparse.Namespace) -> list[Callable[[], None]]:
    """A third of the drivers have plain workers, and share the kills that are left. A fifth of those get none."""
    on_ray = arguments.private_rays * (WORKERS_PER_RAY + 1)
    on_ray += arguments.clusters * (NODES_PER_CLUSTER + WORKERS_PER_RAY + 1)
    plain = range(arguments.drivers // 3)
    with_workers = plain[len(plain) // 5 :]
    workers = Counter(soak.rng.choices(with_workers, k=arguments.kills - arguments.drivers - on_ray))
    planned = [partial(soak.plain_round, workers[index]) for index in plain]
    planned += [soak.serial_round] * (arguments.drivers - len(plain))
    planned += [soak.private_ray_round] * arguments.private_rays + [soak.cluster_round] * arguments.clusters
    soak.rng.shuffle(planned)
    return planned


def rows_of(folder: str) -> pl.DataFrame:
    return pl.read_parquet(f"{folder}/trials/*.parquet").drop("^(solver_)?seconds$").sort("trial_id")


def strays() -> list[psutil.Process]:
    return [each for each in living(psutil.process_iter()) if each.pid not in (1, os.getpid())]


def check(temporary: Path) -> None:
    under_fire = rows_of("run")
    trials = under_fire["trial"].max() + 1
    for folder in ("run", "clean"):
        launch("grid.toml", folder, trials=trials, serial=folder == "clean", tracking_uri="none")
    rows = rows_of("run")
    print(f"{len(under_fire):,} of {len(rows):,} rows were stored between the kills: {Counter(rows['status'])}")
    require(rows.equals(rows_of("clean")), "the rows equal a clean run's, and none is there twice")
    with suppress(TimeoutError):
        wait_until(lambda: not strays(), "all processes have ended", 10)
    require(not strays(), f"no process is left {[each.cmdline() for each in strays()] or ''}")
    left = [*temporary.iterdir(), *Path("/dev/shm").iterdir()]
    names = [{file.relative_to(top) for file in Path(top).rglob("*")} for top in ("run", "clean")]
    left += [name for name in names[0] - names[1] if not name.match("trials/part-*.parquet")]
    require(not left, f"no temporary file is left {left or ''}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"kills": 1000, "drivers": 134, "private-rays": 1, "clusters": 3, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    run_alone()
    soak, began = Soak(arguments.seed), time.monotonic()
    with tempfile.TemporaryDirectory() as work, tempfile.TemporaryDirectory(dir="/tmp") as temporary:
        os.chdir(work)
        os.environ["TMPDIR"] = tempfile.tempdir = temporary
        for name, text in {"combining.py": TASK, "grid.toml": GRID, "paused": ""}.items():
            Path(name).write_text(text)
        for play in rounds(soak, arguments):
            play()
            print(f"{time.monotonic() - began:5.0f} s, {soak.kills.total()} kills: {dict(soak.kills)}", flush=True)
        Path("paused").unlink()
        check(Path(temporary))


if __name__ == "__main__":
    main()
