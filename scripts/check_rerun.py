"""Kill `launch --rerun` and `drop` at random moments, give the same command again, and compare with a clean run.

python scripts/check_rerun.py [--kills 20]
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

IRSEXP = [sys.executable, "-m", "irsexp"]
LAUNCH = ["launch", "grid.toml", "--serial", "--tracking-uri", "none"]
SOLVER = """
import numpy as np

def solve(problem, theta):
    h = problem.channel(theta)[0].conj()
    return dict(w=h / np.linalg.norm(h) * np.sqrt({share} * problem.bs_power_w), t=[1, 0], theta=theta)
"""
GRID = """
trials = 120
[scenario]
info_users = 1
energy_users = 0
d2d_pairs = 0
[schemes.Edited]
solver = "edited:solve"
[schemes.Kept]
solver = "kept:solve"
[sweep]
bs_power_dbm = [10, 20]
"""


def irsexp(folder: Path, *arguments: object) -> None:
    subprocess.run([*IRSEXP, *map(str, arguments)], cwd=folder, check=True, capture_output=True)


def rows_of(run: Path) -> pl.DataFrame:
    return pl.read_parquet(run / "trials" / "*.parquet").drop("^(solver_)?seconds$").sort("trial_id")


def kill_once_it_writes(folder: Path, command: list[str], aside: Path, delay_s: float) -> bool:
    """Return whether the command was still running. Before it makes `aside`, it has changed nothing."""
    with subprocess.Popen(
        [*IRSEXP, *command], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        while not aside.exists() and child.poll() is None:
            time.sleep(0.001)
        time.sleep(delay_s)
        child.kill()
    return child.returncode != 0


def check(folder: Path, kills: int, rng: random.Random) -> None:
    (folder / "grid.toml").write_text(GRID)
    for name in ("edited", "kept"):
        (folder / f"{name}.py").write_text(SOLVER.format(share=1))
    for trials in range(20, 121, 20):  # so that the rows lie in several parts
        irsexp(folder, *LAUNCH, "--out", "start", "--trials", trials)
    (folder / "edited.py").write_text(SOLVER.format(share=0.5))
    irsexp(folder, *LAUNCH, "--out", "clean")
    old, run = rows_of(folder / "start"), folder / "run"
    cases = [
        ([*LAUNCH, "--out", "run", "--rerun"], "replaced", rows_of(folder / "clean"), 0.6),
        (["drop", "run", "--where", "scheme=Edited"], "dropped", old.filter(scheme="Kept"), 0.2),
    ]
    done = 0
    while done < kills:
        command, aside, expected, longest_delay_s = cases[done % 2]
        shutil.rmtree(run, ignore_errors=True)
        shutil.copytree(folder / "start", run)
        done += kill_once_it_writes(folder, command, run / aside, rng.uniform(0, longest_delay_s))
        irsexp(folder, *command)
        if not (rows_of(run).equals(expected) and rows_of(run / aside / "1").equals(old.filter(scheme="Edited"))):
            sys.exit(f"After kill {done}, `{command[0]}` did not end in the rows of a clean run.")
    print(f"{kills} kills: each ended in the rows of a clean run, with every old row set aside.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch), options.kills, random.Random(options.seed))
