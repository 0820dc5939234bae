"""Check an installed irsexp on Windows. scripts/wine.py runs this under Wine.

    python scripts\\check_windows.py [PART...]

Commands go through cmd, as a user types them. Each part works in a temporary folder of its own.
"""

import os
import re
import runpy
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir, closing
from pathlib import Path

import polars as pl
import psutil
from namespace import require

CHECKOUT = Path(__file__).resolve().parents[1]
PATIENCE_S = 600
LAUNCHES, MOST_LAG_S = 20, 10
TIMES = "^(.*seconds|ended)$"
TASK = """
import os, time

def trial(rng, trial, level):
    time.sleep(float(os.environ.get("PAUSE_S", 0.003)))
    if trial == 2 and os.environ.get("MISHAP"):
        os._exit(7) if level == 1 else time.sleep(3600)
    return {"value": level * rng.normal(), "ended": time.time()}
"""
GRID = 'task = "study:trial"\ntrials = 200\n[sweep]\noptions.level = [1, 2, 3]\n'
STATEMENT = """
import jax.numpy as jnp

def rate(model):
    w = model.beams("w", 1)
    model.maximize(jnp.log2(1 + jnp.abs(model.channel[0] @ w[:, 0]) ** 2 / model.noise_w[0]))
"""
STATED_GRID = """
trials = 3
[scenario]
info_users = 1
energy_users = 0
d2d_pairs = 0
irs_elements = 8
bs_antennas = 1  # then there is only one optimum
[schemes.stated]
objective = "stated:rate"
[schemes.built-in]
objective = "sum-rate"
solver = "mrt"
"""
# Joins the console of a process, and presses Ctrl-C there.
PRESS_CTRL_C = """
import ctypes, sys
system = ctypes.windll.kernel32
system.FreeConsole()
assert system.AttachConsole(int(sys.argv[1])) and system.SetConsoleCtrlHandler(None, True)
assert system.GenerateConsoleCtrlEvent(0, 0)
"""


def typed(line: str, expect: int = 0, **variables: str) -> str:
    """Run a line in cmd, and return all that it printed."""
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(line, shell=True, env=environment, encoding="utf-8", timeout=PATIENCE_S, **pipes)
    if done.returncode != expect:
        sys.exit(f"{done.stdout}\nFAILED: `{line}` ended with {done.returncode}, not {expect}")
    return done.stdout


def wait_until(holds: Callable[[], object], claim: str, patience_s: float = PATIENCE_S) -> None:
    deadline = time.monotonic() + patience_s
    while not (held := holds()) and time.monotonic() < deadline:
        time.sleep(0.2)
    require(held, claim)


def write_study() -> None:
    Path("study.py").write_text(TASK)
    Path("grid.toml").write_text(GRID)


def rows(run: str) -> pl.DataFrame:
    return pl.read_parquet([file.read_bytes() for file in Path(run).glob("trials/*.parquet")]).sort("trial_id")


def equals_serial(run: str, trials: int = 200) -> bool:
    typed(f"irsexp launch grid.toml --trials {trials} --serial --tracking-uri none --out serial", PAUSE_S="0")
    return rows(run).drop(TIMES).equals(rows("serial").drop(TIMES))


def mlflow_states() -> list[str]:
    with closing(sqlite3.connect("runs/mlflow.db", timeout=60)) as database:
        return [state for (state,) in database.execute("SELECT status FROM runs")]


def slow_launch(*options: str) -> tuple[subprocess.Popen, list[psutil.Process]]:
    """Start a launch in a console of its own. Return it and all of its processes, once it has stored trials."""
    with Path("launch.log").open("w") as log:
        launch = subprocess.Popen(
            ["irsexp", "launch", "grid.toml", *options],
            env=os.environ | {"PAUSE_S": "1"},
            stdout=log,
            stderr=log,
            creationflags=subprocess.CREATE_NO_WINDOW,
        )
    wait_until(lambda: any(Path("runs/grid").glob("trials/*.parquet")), "a slow launch has stored trials")
    return launch, psutil.Process(launch.pid).children(recursive=True)


def tutorial() -> None:
    runpy.run_path(str(CHECKOUT / "tests/support/page_examples.py"))["run_page"](CHECKOUT / "docs/tutorial.md")
    require(Path("rate.pdf").read_bytes().startswith(b"%PDF"), "the tutorial ends with its figure")
    trials = rows("runs/study")
    require(set(trials["status"]) == {"ok"}, f"all of its {len(trials)} trials are solved")
    require(set(mlflow_states()) == {"FINISHED"}, "MLflow has them")


def statement() -> None:
    Path("stated.py").write_text(STATEMENT)
    Path("grid.toml").write_text(STATED_GRID)
    typed("irsexp launch grid.toml --tracking-uri none")
    trials = rows("runs/grid")
    stated = trials.filter(scheme="stated")["objective_value"]
    built_in = trials.filter(scheme="built-in")["sum_rate_bps_hz"]
    require(set(trials["status"]) == {"ok"}, f"a stated problem is solved: {stated.round(4).to_list()}")
    require(((stated / built_in - 1).abs() < 1e-3).all(), f"a built-in solver agrees: {built_in.round(4).to_list()}")


def kill() -> None:
    write_study()
    launch, family = slow_launch("--tracking-uri", "none")
    driver = next(each for each in family if str(each.pid) in next(Path("runs/grid").glob(".lock.*")).name.split("."))
    driver.kill()
    launch.wait()
    wait_until(lambda: not any(each.is_running() for each in family), "a killed launch leaves no process", 30)
    kept = len(rows("runs/grid"))
    require("interrupted" in typed("irsexp status runs/grid"), "status says that it was interrupted")
    require(f"Running {600 - kept} " in typed("irsexp launch grid.toml --tracking-uri none"), f"{kept} trials are kept")
    require(equals_serial("runs/grid"), "the resumed run equals a serial one")


def mishaps() -> None:
    write_study()
    typed("irsexp launch grid.toml --trials 4 --set trial_timeout_s=2 --tracking-uri none", MISHAP="1")
    counts = dict(rows("runs/grid")["status"].value_counts().rows())
    require(counts == {"ok": 9, "error": 1, "timeout": 2}, "a crash and two hangs cost only their own rows")


def ctrl_c() -> None:
    write_study()
    launch, family = slow_launch()
    wait_until(lambda: Path("runs/mlflow.db").exists() and mlflow_states(), "MLflow knows the launch")
    subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(launch.pid)], check=True)
    launch.wait(PATIENCE_S)
    printed = Path("launch.log").read_text()
    require("To resume" in printed and "Traceback" not in printed, "Ctrl-C ends it in good order")
    require("not up to date" not in printed and "RUNNING" not in mlflow_states(), "MLflow knows that it has ended")
    require(set(rows("runs/grid")["status"]) == {"ok"}, "no trial is blamed")
    wait_until(lambda: not any(each.is_running() for each in family), "no process is left", 30)


def folder() -> None:
    (home := Path("Li Wei é").absolute()).mkdir()
    variables = dict.fromkeys(("TEMP", "TMP", "USERPROFILE", "LOCALAPPDATA"), str(home))
    with chdir(home):
        write_study()
        printed = typed('irsexp launch grid.toml --trials 5 --out "runs/it\'s é & more"', **variables)
        require("not up to date" not in printed and set(mlflow_states()) == {"FINISHED"}, f"a launch in {home} works")
        plot = re.search(r"irsexp plot .*", printed)[0]
        typed(plot, **variables)
        require(equals_serial("runs/it's é & more", 5), f"its rows equal a serial run's, and cmd takes `{plot}`")


def ray() -> None:
    (temporary := Path("Li Wei é").absolute()).mkdir()
    write_study()
    variables = dict.fromkeys(("TEMP", "TMP"), str(temporary))
    typed("irsexp launch grid.toml --trials 5 --backend ray --tracking-uri none", **variables)
    require(equals_serial("runs/grid", 5), f"Ray gives the serial rows, with {temporary} as the temporary folder")


def open_files() -> None:
    write_study()
    typed("irsexp launch grid.toml --trials 5 --serial --tracking-uri none")
    typed("irsexp plot runs/grid --out rate.pdf")
    with Path("rate.pdf").open("rb"):
        printed = typed("irsexp plot runs/grid --out rate.pdf", expect=2)
    require("rate.pdf: it is open in another program" in printed, "an open PDF is named")
    launch = subprocess.Popen("irsexp launch grid.toml --tracking-uri none", stdout=subprocess.DEVNULL)
    while launch.poll() is None:  # as a virus scanner does
        with Path("runs/grid/manifest.json").open("rb"):
            time.sleep(0.5)
        time.sleep(0.5)
    require(launch.returncode == 0 and equals_serial("runs/grid"), "a launch copes with a program that reads its files")


def mlflow() -> None:
    write_study()
    lags_s = []
    for number in range(1, LAUNCHES + 1):
        began = time.time()
        printed = typed(f"irsexp launch grid.toml --out runs/{number}")
        ended = time.time()
        lags_s.append(ended - rows(f"runs/{number}")["ended"].max())
        has_figures = len(list(Path("runs").glob("irsexp-artifacts/*/artifacts/figures"))) == number
        is_whole = "not up to date" not in printed and has_figures and mlflow_states() == ["FINISHED"] * 4 * number
        times = f"{ended - began:.1f} s, and ended {lags_s[-1]:.1f} s after its last trial"
        require(is_whole, f"MLflow is up to date after launch {number}, which took {times}")
    require(max(lags_s) <= MOST_LAG_S, f"each ended within {MOST_LAG_S} s of its last trial")


PARTS = {part.__name__: part for part in (tutorial, statement, kill, mishaps, ctrl_c, folder, ray, open_files, mlflow)}

if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8")
    for name in ("IRSEXP_TRACKING_URI", "MLFLOW_TRACKING_URI"):
        os.environ.pop(name, None)
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, chdir(scratch):
            PARTS[name]()
