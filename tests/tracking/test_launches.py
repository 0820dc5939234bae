"""What real launches leave in the embedded database."""

import os
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import irsexp
from support.ray_cluster import wait_until
from support.tracking import IRSEXP, artifact_names, mirrored, write_grid

NAME = "../<b>=1+1 é"
# Python runs this in every process. It notes how MLflow is imported, and stops any attempt to leave the machine.
WATCHER = """
import os, sys

def watch(event, arguments):
    line = None
    if event == "import" and arguments[0] == "mlflow":
        line = f"import with telemetry off: {os.environ.get('MLFLOW_DISABLE_TELEMETRY')}"
    elif event in ("socket.getaddrinfo", "socket.connect"):
        line = f"network: {arguments}"
    if line:
        with open(os.environ["WATCH_LOG"], "a") as log:
            print(line, file=log)
        if line.startswith("network"):
            raise OSError("no network here")

sys.addaudithook(watch)
"""


@pytest.fixture(scope="module")
def launched(tmp_path_factory):
    """Two launches at once into one new folder, with no sign of pytest or CI, which silence MLflow by themselves."""
    home = tmp_path_factory.mktemp("home")
    (home / "sitecustomize.py").write_text(WATCHER)
    env = {
        "PATH": os.environ["PATH"],
        "HOME": str(home),
        "PYTHONPATH": os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")])),
        "WATCH_LOG": str(home / "log"),
    }
    grid = write_grid(home / "my [1] %20 é?#", NAME)
    commands = [[*IRSEXP, "launch", grid, "--serial", "--out", f"runs/{out}"] for out in "ab"]
    processes = [subprocess.Popen(each, cwd=grid.parent, env=env, stderr=subprocess.PIPE) for each in commands]
    for process in processes:
        errors = process.communicate()[1].decode()
        assert process.returncode == 0 and "MLflow is not" not in errors and "Traceback" not in errors, errors
    runs = grid.parent / "runs"
    return SimpleNamespace(grid=grid, runs=runs, log=(home / "log").read_text(), **vars(mirrored(runs / "mlflow.db")))


def test_launches_in_one_folder_share_a_database(launched):
    assert [(run.info.run_name, run.info.status) for run in launched.parents] == [
        (f"{NAME} (a)", "FINISHED"),
        (f"{NAME} (b)", "FINISHED"),
    ]
    assert len(launched.children) == 4
    assert {run.info.experiment_id for run in launched.children} == {
        launched.client.get_experiment_by_name(NAME).experiment_id
    }
    assert {path.name for path in launched.grid.parent.iterdir()} == {"grid.toml", "matched.py", "runs"}


def test_a_child_has_its_points_parameters_summary_and_trace(launched):
    run, parent_id = irsexp.load(launched.runs / "a"), launched.parents[0].info.run_id
    children = [child for child in launched.children if child.data.tags["mlflow.parentRunId"] == parent_id]
    for child, point, row in zip(children, run.points, run.summary().iter_rows(named=True), strict=True):
        power = f"{row.pop('bs_power_dbm'):g}"
        assert f"{power} dBm" in child.info.run_name and child.info.status == "FINISHED"
        assert child.data.params.keys() == {"seed", *point.parameters}
        assert (child.data.params["bs_power_dbm"], child.data.params["seed"]) == (power, "7")
        assert child.data.tags["irsexp.point_id"] == row.pop("point_id")
        assert {name: child.data.metrics.get(name) for name in row} == row
        trace = launched.client.get_metric_history(child.info.run_id, "convergence_bps_hz")
        assert {step.step: step.value for step in trace} == pytest.approx({0: 0, 1: 1, 2: row["mean_bps_hz"]})


def test_the_parent_has_the_grid_the_summary_and_the_figures(launched, tmp_path):
    parent = launched.parents[0]
    assert artifact_names(launched.client, parent) == {"grid.toml", "summary.csv", "figures"}
    assert {"figures/rate.png", "figures/rate.pdf"} <= artifact_names(launched.client, parent, "figures")
    copy = launched.client.download_artifacts(parent.info.run_id, "grid.toml", str(tmp_path))
    assert Path(copy).read_bytes() == launched.grid.read_bytes()


def test_telemetry_is_off_and_the_network_is_not_touched(launched):
    assert set(launched.log.splitlines()) == {"import with telemetry off: true"}


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_launch_is_marked_and_leaves_no_process(tmp_path, stop):
    database = tmp_path / "runs" / "mlflow.db"
    command = [*IRSEXP, "launch", write_grid(tmp_path), "--serial", "--trials", "100000000"]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as driver:
        try:
            (parent,) = wait_until(lambda: database.exists() and mirrored(database).parents, "the launch is in MLflow")
            helpers = psutil.Process(driver.pid).children(recursive=True)
            for helper in helpers if stop == "SIGTERM" else []:  # as a batch system does
                helper.terminate()
            os.killpg(driver.pid, getattr(signal, stop))  # as a terminal does
            driver.wait(240)
        finally:
            driver.kill()
    assert helpers and parent.info.status == "RUNNING"
    wait_until(lambda: not any(map(is_alive, helpers)), "the mirror's process has ended", timeout_s=30)
    assert [run.info.status for run in mirrored(database).parents] == ["KILLED"]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_system_without_fork_gets_the_same_artifacts(launched, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os\ndel os.fork")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    grid = write_grid(tmp_path / "study", NAME)
    command = [*IRSEXP, "launch", grid, "--serial", "--out", "runs/a"]
    done = subprocess.run(command, cwd=grid.parent, env=os.environ | {"PYTHONPATH": path}, capture_output=True)
    assert done.returncode == 0 and b"MLflow is not" not in done.stderr, done.stderr
    found = mirrored(grid.parent / "runs/mlflow.db")
    assert artifact_names(found.client, found.parents[0]) == artifact_names(launched.client, launched.parents[0])
