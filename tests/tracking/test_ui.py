"""`irsexp ui` and the report, in a real browser."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import irsexp
from irsexp.tracking import ui
from support.browser import CHROMIUM, loopback_only
from support.cli import irsexp as command
from support.tracking import write_grid

HERE = Path(__file__).parent


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
def test_a_user_compares_two_runs_in_mlflow_and_opens_the_report(tmp_path):
    run = irsexp.launch(write_grid(tmp_path), tmp_path / "runs/power", serial=True)
    assert command("report", run.folder).returncode == 0
    means = [repr(mean) for mean in run.summary()["mean_bps_hz"]]
    walk = [*loopback_only(), sys.executable, HERE / "walk_through.py", *means]
    subprocess.run(
        walk,
        cwd=tmp_path,
        env=os.environ
        | {"PYTHONPATH": os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))},
        check=True,
    )


def test_a_folder_without_a_database_is_refused_and_left_alone(tmp_path):
    with pytest.raises(irsexp.InputError, match="irsexp sync"):
        ui.find_destination(tmp_path, None)
    assert not list(tmp_path.iterdir())


def test_a_busy_port_is_refused_if_it_was_asked_for_and_avoided_if_not(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        with pytest.raises(irsexp.InputError, match="--port"):
            ui.listen(port)
        monkeypatch.setattr(ui, "USUAL_PORT", port)
        with ui.listen(None) as listener:
            assert listener.getsockname()[0] == "127.0.0.1" and listener.getsockname()[1] != port
