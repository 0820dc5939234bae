"""The default route: plain worker processes."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import psutil
import pytest

import irsexp
from irsexp import RunError
from irsexp.running import launch, pool
from irsexp_tasks.worker.time_limit import TimeLimit, TimeLimitReached
from support.processes import living
from support.ray_cluster import wait_until
from support.study import assert_same_rows, stored

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="inspects Linux processes")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(launch, "usable_cores", lambda: 2)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")


def launch_own(folder, source, top="trials = 40", **options):
    (folder / "own.py").write_text(source)
    (folder / "own.toml").write_text(f'task = "own:trial"\n{top}\n')
    return irsexp.launch(folder / "own.toml", folder / "own", tracking_uri="none", **options).trials()


def test_a_script_without_a_main_guard_runs_once_without_ray_and_gives_the_serial_rows(tmp_path):
    (tmp_path / "grid.toml").write_text('trials = 3\n[sweep]\nsolver = ["alternating", "joint"]')
    (tmp_path / "script.py").write_text(
        "import sys, psutil, irsexp\n"
        "irsexp.launch('grid.toml', 'run', tracking_uri='none')\n"
        "print('ray' in sys.modules, psutil.Process().children())\n"
    )
    serial = irsexp.launch(tmp_path / "grid.toml", tmp_path / "serial", serial=True, tracking_uri="none")
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "False []\n"
    assert_same_rows(stored(tmp_path / "run"), stored(serial.folder))


def test_workers_have_one_thread_and_random_state_of_their_own_also_from_a_notebooks_thread(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    source = """
import os, time, numpy, threadpoolctl
IMPORTED_BY = os.getpid()
def trial():
    time.sleep(0.02)
    threads = max(each["num_threads"] for each in threadpoolctl.threadpool_info())
    return dict(pid=os.getpid(), imported_by=IMPORTED_BY, draw=numpy.random.rand(), threads=threads)
"""
    with ThreadPoolExecutor() as thread:
        rows = thread.submit(launch_own, tmp_path, source).result()
    assert rows["pid"].n_unique() == 2 and rows["pid"].equals(rows["imported_by"])
    assert rows["draw"].n_unique() == 40 and set(rows["threads"]) == {1}


def test_pyarrow_knows_pandas_in_a_users_trial(tmp_path):
    source = """
import pandas, pyarrow
def trial():
    return dict(nulls=pyarrow.array(pandas.Series([1.0, float("nan")])).null_count)
"""
    assert launch_own(tmp_path, source, "trials = 2")["nulls"].to_list() == [1, 1]


def test_workers_share_one_copy_of_the_channel_files(tmp_path):
    shapes = {"bs_to_irs": (256, 32), "irs_to_info": (1, 256), "bs_to_info": (1, 32)}
    np.savez(tmp_path / "set.npz", **{name: np.full((800, *shape), 1e-3 + 1e-3j) for name, shape in shapes.items()})
    source = """
import psutil
def trial(problem, trial):
    return dict(own_bytes=psutil.Process().memory_full_info().uss if trial > 790 else None)
"""
    axes = {"bs_to_irs": '"element", "antenna"', "irs_to_info": '"user", "element"', "bs_to_info": '"user", "antenna"'}
    links = [f'{name} = {{ file = "set.npz", variable = "{name}", axes = ["trial", {axes[name]}] }}' for name in axes]
    rows = launch_own(tmp_path, source, "\n".join(["trials = 800", "[channels]", *links]))
    assert 0 < rows["own_bytes"].max() < (tmp_path / "set.npz").stat().st_size / 2


def test_trials_that_crash_or_hang_are_isolated_and_their_batch_mates_kept(study, monkeypatch, capfd):
    monkeypatch.setattr(pool, "_GRACE_S", 0.2)
    study.write_grid(trials=40, sweep="bs_power_dbm = [10]", top="trial_timeout_s = 0.5")
    study.order({5: "print", 20: "crash", 25: "hang", 30: "block"})
    study.launch(serial=False)
    failed = stored(study.out).filter(pl.col("status") != "ok").sort("trial")
    assert failed.select("trial", "status").rows() == [(20, "error"), (25, "timeout"), (30, "timeout")]
    printed = capfd.readouterr()
    assert "a worker died (Killed)" in printed.err and "chatter" not in printed.out + printed.err
    study.order()
    study.launch(retry=True)
    assert_same_rows(stored(study.out), study.clean_rows())


def test_workers_that_cannot_start_end_the_launch(tmp_path):
    source = f"import os\nif os.getpid() != {os.getpid()}:\n    os._exit(7)\ndef trial():\n    return dict(x=1)"
    with pytest.raises(RunError, match=r"workers keep failing to start \(exit code 7\)"):
        launch_own(tmp_path, source)


def test_the_death_of_the_workers_parent_blames_no_trial_and_a_killed_driver_leaves_no_process(study):
    study.write_grid(trials=400)
    study.order(sleep_s=0.05)
    with study.running() as process:
        study.wait_until(process, study.solves, "a trial has run")
        first = psutil.Process(process.pid).children(recursive=True)
        psutil.Process(study.solves()[0][0]).parent().kill()
        study.wait_until(process, lambda: study.solves()[-1][0] not in {each.pid for each in first}, "a new worker ran")
        study.order({"10 dBm": "block", "20 dBm": "block"})
        study.wait_until(process, (study.folder / "hanging").exists, "a worker is stuck")
        second = psutil.Process(process.pid).children(recursive=True)
    wait_until(lambda: not living(first + second), "the workers are gone", timeout_s=20)
    study.order()
    study.launch()
    assert_same_rows(stored(study.out), study.clean_rows())


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_to_every_process_saves_rows_and_blames_no_trial(study, number, code):
    study.write_grid(trials=5000)
    study.order(sleep_s=0.01)
    with study.running() as process:
        study.wait_until(process, lambda: len(study.solves()) > 20, "some trials have run")
        family = psutil.Process(process.pid).children(recursive=True)
        for each in [*family, process]:
            each.send_signal(number)
        assert process.wait(240) == code, study.output()
    assert not living(family) and set(stored(study.out)["status"]) == {"ok"}
    assert "To resume" in study.output() and "Traceback" not in study.output()


def test_the_wait_for_a_core_does_not_count_against_the_time_limit():
    def compute(seconds):
        until = time.thread_time() + seconds
        while time.thread_time() < until:
            pass

    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    rivals = [subprocess.Popen(["sh", "-c", "while :; do :; done"]) for _ in range(4)]
    try:
        began = time.monotonic()
        with TimeLimit(0.2) as limit:
            limit.call(compute, 0.1)
            assert time.monotonic() - began > 0.2
            with pytest.raises(TimeLimitReached):
                limit.call(compute, 0.4)
    finally:
        os.sched_setaffinity(0, cores)
        for rival in rivals:
            rival.kill()
            rival.wait()
