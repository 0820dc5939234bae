"""A study with a hostile name, in awkward folders, from its launch on Ray to every output."""

import csv
import io
import os

import pytest
from mlflow import MlflowClient

import irsexp as api
from support.cli import irsexp

NAME = "=1+1 ../x <b>[red]50% é_$"
GRID = f"""
name = '{NAME}'
trials = 3
[method]
solver = "joint"
[sweep]
phases = ["optimized", "random"]
"""


def succeed(*arguments, **options):
    result = irsexp(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A working directory with modules of the user's own, after a launch with a long TMPDIR."""
    home = tmp_path_factory.mktemp("names") / "my étude [1] 100%25"
    temporary = home / ("long" * 30)
    temporary.mkdir(parents=True)
    for module in ("tasks", "engine"):
        (home / f"{module}.py").write_text("raise SystemExit('the wrong module was imported')")
    (home / "a [b] %.toml").write_text(GRID, encoding="utf-8")
    assert NAME in succeed("launch", "a [b] %.toml", "--workers", 1, cwd=home, env={"TMPDIR": str(temporary)})
    return home


@pytest.fixture(scope="module")
def moved(home):
    (folder,) = (path for path in (home / "runs").iterdir() if (path / "trials").is_dir())
    return folder.rename(home / "moved [*] ü %20")


def test_nothing_is_written_outside_runs(home, moved):
    assert os.listdir(home.parent) == [home.name]  # noqa: PTH208
    assert {path.name for path in home.iterdir()} == {
        "long" * 30,
        "tasks.py",
        "engine.py",
        "a [b] %.toml",
        "runs",
        moved.name,
    }


def test_a_moved_run_is_read_replayed_and_extended(home, moved):
    trials = api.load(moved).trials()
    assert trials["status"].is_in(["error", "timeout"]).sum() == 0 and len(trials) == 6
    succeed("replay", moved, trials["trial_id"][0])
    succeed("launch", home / "a [b] %.toml", "--out", moved, "--trials", 4, "--serial", "--tracking-uri", "none")
    assert api.load(moved).summary()["trials"].to_list() == [4, 4]


def test_the_name_stays_text_in_the_report(moved):
    succeed("report", moved)
    (page,) = (path.read_text(encoding="utf-8") for path in moved.iterdir() if path.suffix == ".html")
    assert "../x &lt;b&gt;[red]50% é_$" in page and "x <b>" not in page


def test_the_name_stays_text_in_latex_and_csv(moved, tmp_path):
    latex = succeed("summary", moved, "--format", "latex")
    assert r"50\%" in latex and r"\_\$" in latex and "<b>" not in latex
    # A run's name is in no CSV, but a scheme's and a result's are.
    (tmp_path / "named.py").write_text(f"def trial(a):\n    return {{{NAME!r}: a}}", encoding="utf-8")
    grid = f"task = 'named:trial'\ntrials = 1\n[schemes.'{NAME}']\noptions.a = 1"
    (tmp_path / "grid.toml").write_text(grid, encoding="utf-8")
    run = api.launch(tmp_path / "grid.toml", tmp_path / "run", serial=True, tracking_uri="none")
    succeed("export", run.folder, "--out", tmp_path / "trials.csv")
    header, row = csv.reader(io.StringIO((tmp_path / "trials.csv").read_text(encoding="utf-8")))
    assert f"'{NAME}" in header and f"'{NAME}" in row


def test_the_name_stays_text_in_mlflow(home, tmp_path):
    copy = tmp_path / "copy.db"  # under a path that needs no quoting
    copy.write_bytes((home / "runs" / "mlflow.db").read_bytes())
    client = MlflowClient(f"sqlite:///{copy}")
    experiments = client.search_experiments()
    runs = client.search_runs([experiment.experiment_id for experiment in experiments])
    assert len(runs) == 3
    assert any(NAME in name for name in [each.name for each in experiments] + [run.info.run_name for run in runs])
