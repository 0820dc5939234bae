"""A real `mlflow server` on loopback: dead at first, then alive."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import count

import irsexp
from irsexp.tracking.destination import Destination
from irsexp.tracking.syncing import Extent, sync_run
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


def test_a_dead_server_costs_no_trial_and_sync_catches_up(tmp_path, capsys, monkeypatch):
    port, grid = free_port(), write_grid(tmp_path)
    uri = f"http://127.0.0.1:{port}"
    run = irsexp.launch(grid, tmp_path / "run", serial=True, tracking_uri=uri)
    assert f"irsexp sync {tmp_path / 'run'} --tracking-uri {uri}" in capsys.readouterr().err
    clean = irsexp.launch(grid, tmp_path / "clean", serial=True, tracking_uri="none")
    assert run.trials().drop("^(solver_)?seconds$").equals(clean.trials().drop("^(solver_)?seconds$"))

    with mlflow_server(tmp_path / "server", port):
        with busy_proxy(port) as busy:
            synced = command("sync", run.folder, "--tracking-uri", busy)
        assert synced.returncode == 0 and "2 points" in synced.stdout, synced.stderr
        irsexp.launch(grid, run.folder, serial=True, tracking_uri=uri)
        store = mirrored(uri)
        assert [parent.info.status for parent in store.parents] == ["FINISHED"]
        assert artifact_names(store.client, store.parents[0]) == {"grid.toml", "summary.csv", "figures"}
        histories = [store.client.get_metric_history(child.info.run_id, "mean_bps_hz") for child in store.children]
        assert [step.value for history in histories for step in history] == run.summary()["mean_bps_hz"].to_list()
        a_server_follows_the_folder(grid, run.folder, uri, monkeypatch)
    assert not (tmp_path / "mlflow.db").exists()


def a_server_follows_the_folder(grid, folder, uri, monkeypatch):
    """A folder's new run replaces its old one, but not a run at the same path of another machine."""

    def launched(**options):
        irsexp.launch(grid, folder, serial=True, tracking_uri="none", **options)
        sync_run(folder, Destination.of(uri, folder), Extent.POINTS)
        return mirrored(uri)

    store = launched(trials=4)
    assert artifact_names(store.client, store.parents[0], "figures") == set()  # they showed three trials
    shutil.rmtree(folder)
    assert len(launched().children) == 2
    monkeypatch.setattr(socket, "gethostname", lambda: "another")
    shutil.rmtree(folder)
    assert len(launched().children) == 4


def test_a_server_that_never_replies_does_not_hold_the_launch(tmp_path, monkeypatch):
    """It runs under irsexp's own time limits. The launch also names the server first, and hides its password."""
    monkeypatch.delenv("MLFLOW_HTTP_REQUEST_TIMEOUT", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        uri = f"http://me:s3cr@t@127.0.0.1:{silent.getsockname()[1]}"
        launch = ["launch", write_grid(tmp_path), "--serial"]
        result = command(*launch, cwd=tmp_path, env={"MLFLOW_TRACKING_URI": uri}, timeout=100)
    shown = uri.replace("s3cr@t", "***")
    assert result.returncode == 0 and f"{shown} does not answer" in result.stderr and "s3cr" not in result.stderr
    assert result.stderr.index(f"will be sent to {shown}, as MLFLOW_TRACKING_URI") < result.stderr.index("Running 6")


def test_no_message_shows_a_password(tmp_path, capsys):
    uri = f"http://me:s3cret@127.0.0.1:{free_port()}"
    run = irsexp.launch(write_grid(tmp_path), tmp_path / "run", serial=True, tracking_uri=uri)
    messages = [capsys.readouterr().err, str(Destination.of(uri, run.folder))]
    messages.append(Destination.of(uri, run.folder)._explained(ValueError(f"bad {uri}/api")))
    assert all("me:***@" in message and "s3cret" not in message for message in messages)


@contextmanager
def busy_proxy(port):
    """Pass requests on to a server, but answer the first and the sixth with 429."""
    requests = count(1)

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, answer = 429, b"slow down"
            if next(requests) not in (1, 6):
                with closing(HTTPConnection("127.0.0.1", port)) as server:
                    server.request(self.command, self.path, body, {"Content-Type": "application/json"})
                    response = server.getresponse()
                    status, answer = response.status, response.read()
            self.send_response(status)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST = do_PUT = relay

    with HTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()
