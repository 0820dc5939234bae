"""A real `mlflow server` on loopback: dead at first, then alive."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import irsexp
from support.cli import irsexp as command
from support.ray_cluster import free_port, wait_until
from support.tracking import artifact_names, mirrored, write_grid


@contextmanager
def mlflow_server(folder, port):
    def answers():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    arguments = [
        "server",
        "--host=127.0.0.1",
        f"--port={port}",
        "--workers=1",
        "--backend-store-uri=sqlite:///store.db",
    ]
    env = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
    folder.mkdir()
    with subprocess.Popen([sys.executable, "-m", "mlflow", *arguments], cwd=folder, env=env, process_group=0) as server:
        try:
            wait_until(answers, "the MLflow server answers")
            yield
        finally:
            os.killpg(server.pid, signal.SIGKILL)


def test_a_dead_server_costs_no_trial_and_sync_catches_up(tmp_path, capsys):
    port, grid = free_port(), write_grid(tmp_path)
    uri = f"http://127.0.0.1:{port}"
    run = irsexp.launch(grid, tmp_path / "run", serial=True, tracking_uri=uri)
    assert f"irsexp sync {tmp_path / 'run'} --tracking-uri {uri}" in capsys.readouterr().err
    clean = irsexp.launch(grid, tmp_path / "clean", serial=True, tracking_uri="none")
    assert run.trials().drop("seconds").equals(clean.trials().drop("seconds"))

    with mlflow_server(tmp_path / "server", port):
        synced = command("sync", run.folder, "--tracking-uri", uri)
        assert synced.returncode == 0 and "2 points" in synced.stdout, synced.stderr
        irsexp.launch(grid, run.folder, serial=True, tracking_uri=uri)
        store = mirrored(uri)
        assert [parent.info.status for parent in store.parents] == ["FINISHED"]
        assert artifact_names(store.client, store.parents[0]) == {"grid.toml", "summary.csv", "figures"}
        histories = [store.client.get_metric_history(child.info.run_id, "mean_bps_hz") for child in store.children]
        assert [step.value for history in histories for step in history] == run.summary()["mean_bps_hz"].to_list()
    assert not (tmp_path / "mlflow.db").exists()


def test_a_server_that_never_replies_does_not_hold_the_launch(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        uri = f"http://127.0.0.1:{silent.getsockname()[1]}"
        run = irsexp.launch(write_grid(tmp_path), tmp_path / "run", serial=True, tracking_uri=uri)
    assert run.trials()["status"].to_list() == ["ok"] * 6
    assert f"{uri} does not answer" in capsys.readouterr().err
