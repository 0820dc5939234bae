"""A default launch, MLflow included, beside a joblib loop and Ray Tune on the same `joint` trials and cores.

python benchmarks/engine_launch.py [--trials 400 20000] [--repeats 3] [--tune-up-to 400]

Each is timed as a whole command, in a new folder, and the median counts. `--tune-up-to 0` leaves Ray Tune out; it needs
`pip install "ray[tune]"`. CPU time is that of the command and of the processes that it waited for.
"""

import argparse
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import irsexp
from irs_core.solving import warm_up
from irsexp.running.options import usable_cores

TARGETS = {400: 1.5, 20_000: 1.1}
GRID = 'seed = 1\ntrials = {each}\n[method]\nsolver = "joint"\n[sweep]\nprotocol = ["nota", "ota"]\n'
TRIAL = """
from irs_core import Scenario, draw_problem, solve

def rate(protocol, trial):
    solution = solve(draw_problem(Scenario(), 1, trial), protocol=protocol, solver="joint", seed=1, trial=trial)
    return solution.evaluation.min_rate_bps_hz if solution.design else 0.0
"""
JOBLIB = """
from joblib import Parallel, delayed
from one_trial import rate

print(sum(Parallel(n_jobs=-1)(delayed(rate)(p, trial) for p in ("nota", "ota") for trial in range({each}))))
"""
TUNE = """
import os, ray
from ray import tune
from one_trial import rate

ray.init("local", num_cpus={cores}, include_dashboard=False, _temp_dir=os.environ["HOME"])
results = tune.Tuner(
    lambda config: dict(rate=rate(**config)),
    param_space=dict(protocol=tune.grid_search(["nota", "ota"]), trial=tune.grid_search(list(range({each})))),
    tune_config=tune.TuneConfig(reuse_actors=True),
    run_config=tune.RunConfig(storage_path=os.getcwd(), verbose=0),
).fit()
print(sum(result.metrics["rate"] for result in results))
"""
# These, and a home folder with ray_bootstrap_config.yaml, keep Ray from contacting anything off this machine.
PRIVATE_RAY = dict.fromkeys(
    ("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"), "0"
)


def timed(way: str, trials: int) -> tuple[float, float, float]:
    """Return the wall time, the CPU time and the sum of the rates."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # short, for Ray's sockets
        folder, environment = Path(name), dict(os.environ)
        files = {"grid.toml": GRID, "one_trial.py": TRIAL, "loop.py": JOBLIB, "tuning.py": TUNE}
        for file, text in (files | {"ray_bootstrap_config.yaml": "{{}}"}).items():
            (folder / file).write_text(text.format(each=trials // 2, cores=usable_cores()))
        if way == "Ray Tune":
            cache = environment.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")  # of the compiled solver
            environment |= {**PRIVATE_RAY, "HOME": name, "XDG_CACHE_HOME": cache}
        words = {"irsexp": ["-m", "irsexp", "launch", "grid.toml"], "joblib": ["loop.py"], "Ray Tune": ["tuning.py"]}
        began, cpu_before_s = time.perf_counter(), children_cpu_s()
        result = subprocess.run([sys.executable, *words[way]], cwd=folder, env=environment, capture_output=True)
        times_s = time.perf_counter() - began, children_cpu_s() - cpu_before_s
        if result.returncode:
            sys.exit(f"{way} failed:\n{result.stderr.decode()}")
        if way == "irsexp":
            return *times_s, irsexp.load(folder / "runs/grid").trials()["min_rate_bps_hz"].sum()
        return *times_s, float(result.stdout.split()[-1])


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compare(trials: int, ways: list[str], repeats: int) -> None:
    rounds = [{way: timed(way, trials) for way in ways} for _ in range(repeats)]
    medians = {way: [statistics.median(each[way][index] for each in rounds) for index in range(3)] for way in ways}
    target = f" (target for irsexp: at most {TARGETS[trials]} times)" if trials in TARGETS else ""
    print(f"{trials:,} trials on {usable_cores()} cores{target}")
    for way, (wall_s, cpu_s, total) in medians.items():
        if not math.isclose(total, medians["joblib"][2], rel_tol=1e-9):
            sys.exit(f"{way} did not solve the same trials as the joblib loop")
        print(f"  {way:8} {wall_s:6.1f} s, {wall_s / medians['joblib'][0]:.2f} times the loop; CPU {cpu_s:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, nargs="+", default=list(TARGETS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--tune-up-to", type=int, default=400, help="the most trials for which Ray Tune is run")
    arguments = parser.parse_args()
    warm_up("joint")
    timed("irsexp", 2)  # fills the caches that only the first launch on a machine lacks
    for trials in arguments.trials:
        compare(
            trials, ["joblib", "irsexp", *(["Ray Tune"] if trials <= arguments.tune_up_to else [])], arguments.repeats
        )


if __name__ == "__main__":
    main()
