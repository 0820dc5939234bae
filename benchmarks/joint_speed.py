"""Time a trial of the joint solver on three problems, and its compilation, beside another checkout of the project.

Each checkout runs in a process of its own. They take turns on the same draws, so that the machine's load touches them
alike. A trial is the draw, the bounds, the search and the evaluation, in CPU time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

BLOCK = 20  # trials in one turn
DOWNLINK = {
    "preset": "hotspot",
    "bs_antennas": 8,
    "info_users": 4,
    "irs_elements": 100,
    "energy_users": 0,
    "d2d_pairs": 0,
}
# The keys of each problem's scenario and method.
CASES = {
    "`paper`, N-OTA": ({}, {"protocol": "nota"}),
    "`paper`, OTA": ({}, {"protocol": "ota"}),
    "Sum rate, 8 antennas, 4 users, 100 elements": (DOWNLINK, {"objective": "sum-rate"}),
}
WORKER = """
import json, sys, time
from irs_core import Scenario, draw_problem, solve
from irs_core.solving import warm_up

began = time.process_time()
warm_up("joint")
print(time.process_time() - began, flush=True)
for line in sys.stdin:
    keys, method, seed, first, last = json.loads(line)
    scenario, began, rate = Scenario(**keys), time.process_time(), 0.0
    for trial in range(first, last):
        problem = draw_problem(scenario, seed, trial)
        rate += solve(problem, solver="joint", seed=seed, trial=trial, **method).objective_value or 0.0
    print(time.process_time() - began, rate, flush=True)
"""


class Checkout:
    def __init__(self, folder: Path, cache: str | None) -> None:
        settings = {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        if cache:
            settings["IRSEXP_CACHE_DIR"] = cache
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, env=os.environ | settings, **pipes)
        self.loading_s = float(self.process.stdout.readline())

    def run(self, case: str, seed: int, first: int) -> list[float]:
        """Return a block's seconds and the sum of its rates."""
        print(json.dumps([*CASES[case], seed, first, first + BLOCK]), file=self.process.stdin, flush=True)
        return [float(word) for word in self.process.stdout.readline().split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2718)
    parser.add_argument("--compile", action="store_true", help="start from an empty cache, and time that too")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        folders = (Path(__file__).resolve().parents[1], arguments.other.resolve())
        both = [Checkout(folder, cache if arguments.compile else None) for folder in folders]
        firsts = range(0, arguments.trials, BLOCK)
        blocks = [[[each.run(name, arguments.seed, first) for each in both] for name in CASES] for first in firsts]
        for each in both:
            each.process.communicate()

    means = np.mean(blocks, axis=0) / BLOCK  # (case, checkout, seconds and rate)
    print("| | This checkout | The other | Ratio | Mean rate over the other's |\n|---|--:|--:|--:|--:|")
    for name, ((ours_s, rate), (others_s, others_rate)) in zip(CASES, means, strict=True):
        times = f"{ours_s * 1e3:.2f} ms | {others_s * 1e3:.2f} ms | {ours_s / others_s:.2f}"
        print(f"| {name} | {times} | {rate / others_rate:.2%} |")
    if arguments.compile:
        ours_s, others_s = (each.loading_s for each in both)
        print(f"| Compilation | {ours_s:.1f} s | {others_s:.1f} s | {ours_s / others_s:.2f} | |")


if __name__ == "__main__":
    main()
