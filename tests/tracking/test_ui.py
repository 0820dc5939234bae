"""`irsexp ui` and the report, in a real browser."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import irsexp
from irsexp.report import write_report
from irsexp.store.reading import open_run
from irsexp.tracking import ui
from irsexp.tracking.destination import Destination
from irsexp.tracking.syncing import Extent, sync_run
from support.browser import CHROMIUM, loopback_only
from support.tracking import mirrored, write_grid

HERE = Path(__file__).parent
LEAST_POWER = {
    "name": "least",
    "trials": 5,
    "scenario": {"energy_users": 0, "d2d_pairs": 0},
    "method": {"objective": "min-power", "solver": "zf", "phases": "none"},
    "sweep": {"info_rate_min_bps_hz": [1, 2]},
}


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("needs Chromium on PATH")
    folder = tmp_path_factory.mktemp("walk")
    grid, quiet = write_grid(folder), {"serial": True, "tracking_uri": "none"}
    power = irsexp.launch(grid, folder / "runs/power", **quiet)
    again = irsexp.launch(grid, folder / "runs/again", trials=4, overrides={"bs_antennas": [2, 4]}, **quiet)
    least = irsexp.launch(LEAST_POWER, folder / "runs/least", **quiet)
    for run in (power, least):
        sync_run(run.folder, Destination.of(None, run.folder), Extent.POINTS)
    write_report([open_run(power.folder), open_run(again.folder)], folder / "two.html", {"kind": "mean"})
    write_report([open_run(again.folder)], folder / "below.html", {"below": 20.0, "panels": ["bs_antennas"]})
    children = mirrored(folder / "runs/mlflow.db").children
    facts = {
        "rates": power.summary()["mean_bps_hz"].to_list(),
        "powers": least.summary()["mean"].to_list(),
        "dbm": least.summary(db=True)["mean"].to_list(),
        "run_ids": [child.info.run_id for child in children],
        "experiment_ids": sorted({child.info.experiment_id for child in children}),
    }
    path = os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))
    walk = [*loopback_only(), sys.executable, HERE / "walk_through.py", json.dumps(facts)]
    subprocess.run(walk, cwd=folder, env=os.environ | {"PYTHONPATH": path}, check=True)
    return json.loads((folder / "steps.json").read_text()) | {"log": (folder / "ui.log").read_text()}


def test_each_step_in_the_browser(walked, subtests):
    assert len(walked["failures"]) > 5
    for name, failure in walked["failures"].items():
        with subtests.test(name):
            assert not failure, failure


def test_the_page_asks_for_nothing_outside_and_the_terminal_stays_clean(walked):
    assert walked["denied"] == [] and walked["code"] == 130
    assert walked["table"] in walked["log"] and "Traceback" not in walked["log"] and "ERROR" not in walked["log"]


def test_the_label_of_a_share_fits_its_figure(tmp_path):
    run = irsexp.launch(LEAST_POWER, tmp_path, serial=True, tracking_uri="none")
    for kind, more in (("mean", {}), ("difference", {"baseline": "info_rate_min_bps_hz=1"})):
        figure = run.plot(kind, metric="energy_efficiency_bps_hz_w", below=123.456, outage=True, **more)
        figure.draw_without_rendering()
        label, page = figure.axes[0].yaxis.label.get_window_extent(), figure.bbox
        assert page.y0 <= label.y0 < label.y1 <= page.y1 and label.x0 >= 0, kind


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
