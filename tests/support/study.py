"""A small study for engine tests, whose solver can be told to misbehave on chosen trials."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

import irs_core
import irsexp
from irs_core import Scenario, draw_problem
from support.ray_cluster import wait_until

SEED = 5
REPEATS = 1  # the first launch into a folder runs one trial twice
SCENARIO = {"info_users": 1, "energy_users": 0, "d2d_pairs": 0}
# The orders live in a file, so that changing them does not change the solver's fingerprint.
SOLVER = """
import json, os, signal, sys, time
from pathlib import Path
import numpy as np

HERE = Path({folder!r})

def solve(problem, theta):
    orders = json.loads((HERE / "orders.json").read_text())
    order = orders.get(problem.digest()) or orders.get(f"{{problem.bs_power_dbm:g}} dBm") or "work"
    time.sleep(orders.get("sleep_s", 0))
    if order == "raise":
        raise ArithmeticError("told to raise")
    if order == "exit":
        sys.exit(3)
    if order == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if order == "block":
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
    if order in ("hang", "block"):
        (HERE / "hanging").touch()
        time.sleep(3600)
    if order == "print":
        print("chatter")
    h = problem.channel(theta)[0].conj()
    w = h / np.linalg.norm(h) * np.sqrt(problem.bs_power_w * orders.get("power_share", 1))
    with (HERE / "solved.log").open("a") as log:
        log.write(f"{{os.getpid()}} {{time.time()}} {{os.environ['HOME']}}\\n")
    return dict(w=w, theta=theta, t=[1, 0])
"""


class Study:
    def __init__(self, folder, out="run"):
        self.folder, self.grid, self.out = folder, folder / "grid.toml", folder / out
        (folder / "moody.py").write_text(SOLVER.format(folder=str(folder)), encoding="utf-8")
        self.write_grid()
        self.order()

    def write_grid(self, trials=12, sweep="bs_power_dbm = [10, 20]", top="", seed=SEED):
        scenario = "\n".join(f"{key} = {value}" for key, value in SCENARIO.items())
        self.grid.write_text(
            f'name = "study"\nseed = {seed}\ntrials = {trials}\n{top}\n'
            f'[scenario]\n{scenario}\n[method]\nsolver = "moody:solve"\n[sweep]\n{sweep}\n'
        )

    def order(self, orders=None, **settings):
        """Keys are trial numbers, or a point's power as in "10 dBm"."""
        named = {
            draw_problem(Scenario(**SCENARIO), SEED, key).digest() if isinstance(key, int) else key: order
            for key, order in (orders or {}).items()
        }
        (self.folder / "orders.new").write_text(json.dumps(named | settings))
        (self.folder / "orders.new").replace(self.folder / "orders.json")

    def edit_solver(self, share=0.5):
        text = SOLVER.format(folder=str(self.folder)).replace('"power_share", 1', f'"power_share", {share}')
        (self.folder / "moody.py").write_text(text, encoding="utf-8")

    def launch(self, out=None, **options):
        return irsexp.launch(self.grid, out or self.out, **{"serial": True, "tracking_uri": "none", **options})

    def clean_rows(self, **options):
        """Return what an undisturbed serial launch stores. This lifts all orders."""
        self.order()
        return stored(self.launch(self.folder / "clean", **options).folder)

    def solves(self):
        """Return (process id, time, home folder) for each time that the solver has returned."""
        log = self.folder / "solved.log"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [(int(pid), float(moment), home) for pid, moment, home in (line.split(" ", 2) for line in lines)]

    def arguments(self, *options):
        return ["launch", str(self.grid), "--out", str(self.out), "--tracking-uri", "none", *map(str, options)]

    @contextmanager
    def running(self, *options, env=None, program=("-m", "irsexp")):
        """Start a launch in the background. Its output goes to `self.output()`."""
        with (self.folder / "output.log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, *program, *self.arguments(*options)],
                cwd=self.folder,
                env={**os.environ, **(env or {})},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    def output(self):
        return (self.folder / "output.log").read_text()

    def wait_until(self, process, condition, what):
        def met():
            ended = process.poll() is not None
            if not (result := condition()) and ended:
                raise AssertionError(f"the launch ended before {what}:\n{self.output()}")
            return result

        return wait_until(met, what)


def stored(folder):
    """Read a run with Polars alone, check that no trial is there twice, and drop the times, which vary."""
    files = sorted((folder / "trials").glob("*.parquet"))
    rows = pl.scan_parquet(files, glob=False).collect() if files else pl.DataFrame({"trial_id": [], "seconds": []})
    assert rows["trial_id"].is_unique().all()
    return rows.drop("^(solver_)?seconds$").sort("trial_id")


def copy_with_other_numerics(folder):
    shutil.copytree(Path(irs_core.__file__).parent, folder / "irs_core", ignore=shutil.ignore_patterns("__pycache__"))
    with (folder / "irs_core" / "channels" / "drawing.py").open("a") as file:
        file.write("\n_GROUP_STRIDE = 7\n")
    return folder


def assert_same_rows(rows, expected):
    assert len(expected) > 0
    assert_frame_equal(rows, expected, check_exact=True)
