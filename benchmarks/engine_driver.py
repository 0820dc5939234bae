"""A launch in a process of its own that reports the driver's time and peak memory, for the engine's benchmarks.

With stand-in workers everything is real (Ray, scheduler, progress, Parquet) except the solver: each worker solves a
few hundred trials once, and then sends those rows again with their numbers jittered, so that they compress no better
than real ones.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

import irsexp
from irsexp_tasks.columns import RESULT_COLUMNS, SCHEMA
from irsexp_tasks.worker.batch import Batch, as_arrow, run_limited_trial
from irsexp_tasks.worker.process import Worker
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


def measure(grid: Path, out: Path, trials: int, workers: int, stand_in: bool) -> Usage:
    command = [sys.executable, __file__, json.dumps([str(grid), str(out), trials, workers, stand_in])]
    return Usage(*json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def timed_command(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "irsexp", *map(str, arguments)], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


class StandInWorker(Worker):
    sample = None

    def run(self, batch: Batch) -> bytes:
        if self.sample is None:
            rows = [run_limited_trial(self._job, batch.point, trial) for trial in range(SAMPLE_TRIALS)]
            self.sample = as_arrow(self._job.seed, Batch(batch.point, tuple(range(SAMPLE_TRIALS))), rows)
        rng = np.random.default_rng(batch.trials[0])
        drawn = self.sample.take(rng.integers(SAMPLE_TRIALS, size=len(batch.trials)))
        labels = as_arrow(self._job.seed, batch, [{"channel_digest": rng.bytes(8).hex()} for _ in batch.trials])
        results = RESULT_COLUMNS.keys() - {"channel_digest"}
        columns = [_jittered(drawn[name], rng) if name in results else labels[name] for name in SCHEMA.names]
        return pa.RecordBatch.from_arrays(columns, schema=SCHEMA).serialize().to_pybytes()


def _jittered(column: pa.Array, rng: np.random.Generator) -> pa.Array:
    if pa.types.is_list(column.type):
        return pa.ListArray.from_arrays(column.offsets, _jittered(column.values, rng), mask=column.is_null())
    if not pa.types.is_floating(column.type):
        return column
    values = column.to_numpy(zero_copy_only=False)
    return pa.array(values * rng.uniform(0.99, 1.01, len(values)).astype(values.dtype), from_pandas=True)


def _launch(grid: str, out: str, trials: int, workers: int, stand_in: bool) -> None:
    start = time.perf_counter()
    if stand_in:
        from irsexp.running import ray_pool

        ray_pool.Worker = StandInWorker
    irsexp.launch(grid, out, trials=trials, workers=workers, tracking_uri="none")
    print(json.dumps([time.perf_counter() - start, time.process_time(), peak_mib()]))


if __name__ == "__main__":
    _launch(*json.loads(sys.argv[1]))
