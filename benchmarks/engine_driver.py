"""A launch in a process of its own that reports the driver's time and peak memory, for the engine's benchmarks.

With stand-in workers everything is real (workers, scheduler, progress, Parquet) except the solver: each worker solves a
few hundred trials once, and then sends those rows again with their numbers jittered, so that they compress no better
than real ones.
"""

import json
import random
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import irsexp
from irsexp.grid import load_grid
from irsexp_tasks.columns import Row
from irsexp_tasks.irs.task import IrsTask
from irsexp_tasks.point import Point
from irsexp_tasks.task import TrialFunction
from memory import peak_mib

POINTS = 10
GRID = """
seed = 1
[method]
solver = "joint"
[sweep]
bs_power_dbm = [10, 15, 20, 25, 30]
protocol = ["nota", "ota"]
"""
SAMPLE_TRIALS = 300


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float  # of the driver, all threads
    peak_mib: float


def write_grid(folder: Path) -> Path:
    (folder / "grid.toml").write_text(GRID)
    return folder / "grid.toml"


def measure(grid: Path, out: Path, trials: int, *, stand_in: bool = False, serial: bool = False) -> Usage:
    call = f"import engine_driver; engine_driver.launch_and_report{(str(grid), str(out), trials, stand_in, serial)}"
    return Usage(*json.loads(subprocess.check_output([sys.executable, "-c", call], cwd=Path(__file__).parent)))


def timed_command(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "irsexp", *map(str, arguments)], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


class StandInTask(IrsTask):
    _sample: tuple[Row, ...] = ()

    def trial_function(self, point: Point, seed: int) -> TrialFunction:
        if not self._sample:
            self._sample = tuple(map(super().trial_function(point, seed), range(SAMPLE_TRIALS)))
        rng = random.Random()

        def jittered(value: object) -> object:
            if isinstance(value, tuple | list | np.ndarray):
                return [jittered(each) for each in value]
            return value * (0.99 + 0.02 * rng.random()) if isinstance(value, float) else value

        def run(_: int) -> Row:
            row = {name: jittered(value) for name, value in rng.choice(self._sample).items()}
            return row | {"channel_digest": rng.randbytes(8).hex()}

        return run


def launch_and_report(path: str, out: str, trials: int, stand_in: bool, serial: bool) -> None:
    start = time.perf_counter()
    grid = load_grid(path, {"trials": trials})
    if stand_in:
        grid = replace(grid, task=StandInTask(grid.task.name, grid.task.inputs))
    irsexp.launch(grid, out, serial=serial, tracking_uri="none")
    print(json.dumps([time.perf_counter() - start, time.process_time(), peak_mib()]))
