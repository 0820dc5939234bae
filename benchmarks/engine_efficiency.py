"""The share of a `joint` launch that is spent inside trials, and the rows a second that the driver can take in.

python benchmarks/engine_efficiency.py [--seconds 120] [--ray] [--intake-rows 200000]
"""

import argparse
import tempfile
from pathlib import Path

import polars as pl

import irsexp
from engine_driver import POINTS, measure, timed_command, write_grid
from irs_core.solving import warm_up
from irsexp.running.options import usable_cores

CALIBRATION_TRIALS = 500


def timed_launch(grid: Path, out: Path, trials: int, route: list[object]) -> tuple[float, pl.Series]:
    wall_s = timed_command("launch", grid, "--out", out, "--trials", trials, *route)
    return wall_s, irsexp.load(out).trials()["seconds"]


def efficiency(grid: Path, seconds: float, on_ray: bool) -> float:
    """Time the whole command, with its imports, the workers' start, MLflow and the summary. Return a trial's time."""
    warm_up("joint")
    workers = usable_cores()
    route = ["--workers", workers] if on_ray else []
    wall_s, times_s = timed_launch(grid, grid.parent / "short/run", CALIBRATION_TRIALS, route)
    # A longer run would flatter the share, so the short one's fixed cost is taken off the time wanted.
    trials_s = (seconds - wall_s) * workers + times_s.sum()
    trials = max(1, round(trials_s / times_s.mean() / POINTS))
    wall_s, times_s = timed_launch(grid, grid.parent / "long/run", trials, route)
    print(f"{len(times_s):,} trials of {1e3 * times_s.mean():.2f} ms on {workers} workers in {wall_s:.1f} s")
    print(f"inside trials: {times_s.sum() / (wall_s * workers):.1%} of wall time x workers (target: 85%)")
    return times_s.mean()


def intake(grid: Path, rows: int, trial_s: float) -> None:
    """Take the difference of two launches, so that start-up cancels."""
    small, large = (
        measure(grid, grid.parent / f"intake-{size}", size * rows // POINTS, stand_in=True) for size in (1, 3)
    )
    rate = 2 * rows / (large.cpu_s - small.cpu_s)
    print(f"driver intake: {rate:,.0f} rows a second of its CPU time, enough for {rate * trial_s:.0f} such workers")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--ray", action="store_true", help="time the launch on a private Ray")
    parser.add_argument("--intake-rows", type=int, default=200_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        grid = write_grid(Path(folder))
        intake(grid, arguments.intake_rows, efficiency(grid, arguments.seconds, arguments.ray))


if __name__ == "__main__":
    main()
