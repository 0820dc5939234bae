"""A user's trial of some microseconds: a serial launch beside a plain loop, and the launch's memory as runs grow.

python benchmarks/engine_quick_trials.py [--trials 600000] [--most-trials 10000000]

The trial is selection combining over Rayleigh fading. The loop seeds a generator for each trial, as the launch does,
and keeps the results in a list. `--most-trials 0` leaves the memory out.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from engine_driver import measure

BRANCHES = (1, 2, 4)
GRID = f'task = "combining:trial"\nseed = 1\n[sweep]\n"options.branches" = {list(BRANCHES)}\n'
TRIAL = """
def trial(rng, branches):
    gain = rng.exponential(size=branches).max()
    return {"gain": gain, "outage": gain < 1}
"""
LOOP = """
import numpy as np
from combining import trial

results = [trial(np.random.default_rng([1, number]), branches) for branches in {} for number in range({})]
"""


def timed(folder: Path, *words: object) -> tuple[float, float]:
    """Return a whole command's wall time and CPU time."""
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *map(str, words)], cwd=folder, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=600_000)
    parser.add_argument("--most-trials", type=int, default=10_000_000)
    arguments = parser.parse_args()
    each = arguments.trials // len(BRANCHES)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in {"grid.toml": GRID, "combining.py": TRIAL, "loop.py": LOOP.format(BRANCHES, each)}.items():
            (folder / file).write_text(text)
        loop = timed(folder, "loop.py")
        launch = timed(folder, "-m", "irsexp", "launch", "grid.toml", "--serial", "--trials", each)
        for clock, loop_s, launch_s in zip(("wall", "CPU"), loop, launch, strict=True):
            print(
                f"{clock} time: loop {loop_s:.1f} s, launch {launch_s:.1f} s, {launch_s / loop_s:.2f} times (target: 2)"
            )
        for trials in filter(None, (arguments.most_trials // 10, arguments.most_trials)):
            usage = measure(folder / "grid.toml", folder / str(trials), trials // len(BRANCHES), serial=True)
            print(f"{trials:,} trials in {usage.wall_s:.0f} s, with a peak of {usage.peak_mib:.0f} MiB")


if __name__ == "__main__":
    main()
