"""Launches on the private Ray."""

import inspect
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl
import psutil
import pytest

import irsexp
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.cli import irsexp as cli
from support.processes import living
from support.ray_cluster import wait_until
from support.sources import ROOT
from support.study import assert_same_rows, copy_with_other_numerics, stored

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="inspects Linux processes")

BOTH_SOLVERS = """
seed = 11
trials = 3
[sweep]
solver = ["alternating", "joint"]
protocol = ["nota", "ota"]
"""


def test_ray_gives_the_serial_rows_and_leaves_the_callers_process_as_it_was(tmp_path):
    (tmp_path / "grid.toml").write_text(BOTH_SOLVERS)
    serial = irsexp.launch(tmp_path / "grid.toml", tmp_path / "serial", serial=True, tracking_uri="none")
    before = dict(os.environ), signal.getsignal(signal.SIGTERM), psutil.Process().children()
    on_ray = irsexp.launch(tmp_path / "grid.toml", tmp_path / "ray", workers=2, tracking_uri="none")
    assert before == (dict(os.environ), signal.getsignal(signal.SIGTERM), psutil.Process().children())
    assert set(serial.trials().filter(pl.col("status") == "ok")["solver"]) == {"alternating", "joint"}
    assert_same_rows(stored(on_ray.folder), stored(serial.folder))
    assert all(replay(open_run(on_ray.folder), trial_id).matches for trial_id in on_ray.trials()["trial_id"][::3])


def test_ray_still_has_the_private_names_that_are_used(monkeypatch):
    from irsexp.running.ray import private_names

    node = private_names.Node
    starting = inspect.getsource(node.start_head_processes) + inspect.getsource(node.start_ray_processes)
    assert all(f"self.{start}(" in starting for start in private_names.UNUSED_SERVICES)
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1234")
    assert private_names.resolved_address("auto") == "127.0.0.1:1234"
    users = [file.name for file in (ROOT / "engine").rglob("*.py") if re.search(r"\bray\._", file.read_text("utf-8"))]
    assert users == ["private_names.py"]


def test_a_launch_stays_on_loopback_and_leaves_nothing_even_in_an_awkward_place(study):
    if not (shutil.which("strace") and shutil.which("ip")) or subprocess.run(["unshare", "-rn", "true"]).returncode:
        pytest.skip("needs strace, ip and a network namespace")
    home, temporary = study.folder / "home", study.folder / ("long é " * 20).strip()
    for folder in (home, temporary):
        folder.mkdir()
    for name in ("tasks", "engine"):
        (study.folder / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    # Without the test suite's own precautions: the product must take them itself.
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("RAY_", "MLFLOW_", "PYTEST"))
    }
    inherited.pop("CI", None)
    env = {**inherited, "HOME": str(home), "TMPDIR": str(temporary)}
    # strace follows every descendant, so the list is taken as soon as the launch itself has ended.
    script = '"$@"; code=$?; ps -eo pid,stat,args > processes; exit $code'
    trace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind,sendto,sendmsg,sendmmsg", "-o", "trace"]
    launch = [sys.executable, "-m", "irsexp", "launch", "grid.toml", "--out", "runs/[a] é 5%", "--workers", "2"]
    namespace = ["unshare", "-rnpf", "--mount-proc", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    command = [*namespace, *trace, "sh", "-c", script, "sh", *launch]
    result = subprocess.run(command, cwd=study.folder, env=env, capture_output=True, text=True, timeout=600)

    assert result.returncode == 0, result.stderr
    addresses = re.findall(r'inet_(?:addr|pton)\((?:AF_INET6, )?"([^"]+)"', (study.folder / "trace").read_text())
    assert "127.0.0.1" in addresses and set(addresses) <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    listed = [line.split(None, 2) for line in (study.folder / "processes").read_text().splitlines()[1:]]
    assert [
        name for _, state, name in listed if "Z" not in state and name.split()[0] not in ("strace", "sh", "ps")
    ] == []
    assert not (home / "ray_bootstrap_config.yaml").exists() and not (home / ".ray").exists()
    assert {solver_home for *_, solver_home in study.solves()} == {str(home)}
    assert_same_rows(stored(study.folder / "runs/[a] é 5%"), study.clean_rows())


def test_trials_that_crash_or_hang_are_isolated_and_their_batch_mates_kept(study):
    study.write_grid(trials=40, sweep="bs_power_dbm = [10]", top="trial_timeout_s = 1.5")
    study.order({20: "crash", 25: "hang", 30: "block"})
    result = cli(*study.arguments("--workers", 2))
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    rows = stored(study.out)
    failed = rows.filter(pl.col("status") != "ok").sort("trial")
    assert failed.select("trial", "status").rows() == [(20, "error"), (25, "timeout"), (30, "timeout")]
    assert len(rows) == 40 and "killed its worker" in failed["message"][0]
    study.write_grid(trials=40, sweep="bs_power_dbm = [10]")
    study.order()
    study.launch(retry=True)
    assert_same_rows(stored(study.out), study.clean_rows())


def test_a_killed_worker_is_replaced_and_a_killed_driver_leaves_no_process(study):
    study.write_grid(trials=1000)
    study.order(sleep_s=0.1)
    with study.running("--workers", 2) as process:

        def workers():
            return {pid for pid, *_ in study.solves()}

        study.wait_until(process, lambda: len(workers()) == 2, "both workers have run a trial")
        os.kill(min(workers()), signal.SIGKILL)
        study.wait_until(process, lambda: len(workers()) == 3 and len(stored(study.out)), "a new worker has run one")
        family = psutil.Process(process.pid).children(recursive=True)
        commands = " ".join(" ".join(child.cmdline()) for child in living(family))
        assert {each.nice() for each in living(family) if each.pid in workers()} == {psutil.Process().nice()}
        scratch = re.search(r"/\S*/irsexp-\w+", commands)
    assert "raylet" in commands and not re.search(r"dashboard\.py|monitor\.py", commands)
    wait_until(lambda: not living(family), "Ray's processes are gone", timeout_s=45)
    assert not Path(scratch[0]).exists()
    study.order()
    study.launch()
    assert_same_rows(stored(study.out), study.clean_rows())


def test_a_worker_with_other_code_than_the_driver_runs_no_trial(study):
    copy_with_other_numerics(study.folder)  # Ray puts the working directory first on a worker's path
    result = cli(*study.arguments("--workers", 1), cwd=study.folder)
    assert result.returncode == 1 and "code of the channels differs" in result.stderr and not study.solves()


def test_ctrl_c_saves_rows_and_blames_no_trial(study):
    with busy_launch(study) as (process, family):
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.wait(240) == 130, study.output()
    assert_stopped_cleanly(study, family)


def test_a_signal_to_every_process_saves_rows_and_blames_no_trial_even_if_the_driver_is_last(study):
    with busy_launch(study) as (process, family):
        signalled, helpers = {pid for pid, *_ in study.solves()}, psutil.Process(process.pid).children()
        for each in family:
            with suppress(psutil.NoSuchProcess):
                each.send_signal(signal.SIGTERM)
                each.send_signal(signal.SIGHUP)
        study.wait_until(process, lambda: {pid for pid, *_ in study.solves()} - signalled, "a new worker has run one")
        assert helpers and living(helpers) == helpers
        family += psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGHUP)
        assert process.wait(240) == 129, study.output()
    assert_stopped_cleanly(study, family)


def test_sigterm_while_ray_starts_leaves_no_process(study):
    study.write_grid(trials=5000)
    study.order(sleep_s=0.05)
    with study.running("--workers", 1) as process:
        driver = psutil.Process(process.pid)

        def family_once_the_raylet_has_children():
            family = driver.children(recursive=True)
            with suppress(psutil.NoSuchProcess):
                return any(each.name() == "raylet" and each.children() for each in family) and family

        family = study.wait_until(process, family_once_the_raylet_has_children, "Ray's agents have started")
        process.terminate()
        assert process.wait(240) == 143, study.output()
    wait_until(lambda: not living(family), "Ray's processes are gone", timeout_s=15)  # alone, agents stay for a minute


@contextmanager
def busy_launch(study):
    study.write_grid(trials=5000)
    study.order(sleep_s=0.05)
    with study.running("--workers", 2) as process:
        study.wait_until(process, lambda: len({pid for pid, *_ in study.solves()}) == 2, "both workers have run one")
        study.wait_until(process, lambda: len(study.solves()) > 4, "a batch has come back")
        yield process, psutil.Process(process.pid).children(recursive=True)


def assert_stopped_cleanly(study, family):
    wait_until(lambda: not living(family), "Ray's processes are gone")
    assert set(stored(study.out)["status"]) == {"ok"}
    assert "To resume" in study.output() and "Traceback" not in study.output()
