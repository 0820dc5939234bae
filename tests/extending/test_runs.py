"""Runs with a user's files and code: resuming, replaying, moving, reading, and a cluster."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import irs_core
import irsexp
from support.cli import irsexp as command
from support.ray_cluster import RayCluster

EXAMPLES = Path(__file__).parents[2] / "examples"
GRID = """
trials = 4
[scenario]
noise_dbm = 0
[channels]
bs_to_info = { file = "data/h.npy", axes = ["trial", "user", "antenna"] }
[method]
solver = "mine:solve"
"""
SOLVER = """
import os, pathlib, time
from zero_forcing import solve as baseline

pathlib.Path(os.environ["MARKS"], "imported").touch()

def solve(problem, protocol, theta):
    if node := os.environ.get("NODE"):  # hold each node's first trial until the other node has one too
        pathlib.Path(os.environ["MARKS"], f"node {node}").touch()
        while len(list(pathlib.Path(os.environ["MARKS"]).glob("node *"))) < 2:
            time.sleep(0.05)
    return baseline(problem, protocol, theta)
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setenv("MARKS", str(tmp_path))
    monkeypatch.setenv("IRSEXP_TRACKING_URI", "none")
    folder = tmp_path / "my study"
    (folder / "data").mkdir(parents=True)
    np.save(folder / "data/h.npy", np.random.default_rng(0).normal(size=(40, 2, 3, 2)) @ [1, 1j])
    (folder / "grid.toml").write_text(GRID)
    (folder / "mine.py").write_text(SOLVER)
    shutil.copy(EXAMPLES / "zero_forcing.py", folder)
    return folder


def launch(study, **options):
    return irsexp.launch(study / "grid.toml", study / "run", serial=True, **options)


def replay(study, *options):
    return command("replay", study / "run", irsexp.load(study / "run").trials()["trial_id"][1], *options)


def change_channels(study):
    np.save(study / "data/h.npy", 2 * np.load(study / "data/h.npy"))


def change_code(study):
    (study / "zero_forcing.py").write_text((study / "zero_forcing.py").read_text().replace("w *= ", "w *= 0.5 * "))


@pytest.mark.parametrize(
    ("change", "name"),
    [(change_channels, "h.npy"), (lambda study: (study / "data/h.npy").unlink(), "h.npy"), (change_code, "forcing.py")],
    ids=["changed file", "missing file", "changed code"],
)
def test_resume_and_replay_name_what_changed(study, change, name):
    launch(study)
    change(study)
    with pytest.raises(irsexp.InputError, match=name):
        launch(study, trials=6)
    result = replay(study)
    assert result.returncode != 0 and name in result.stdout + result.stderr and "Traceback" not in result.stderr


def test_a_moved_study_resumes_takes_another_solver_and_replays_without_its_code(study):
    launch(study)
    study = study.rename(study.with_name("moved"))
    assert launch(study, trials=5, overrides={"solver": "zero_forcing:solve"}).summary()["trials"].to_list() == [4, 5]
    (study / "mine.py").unlink()
    result = replay(study)
    assert result.returncode == 0 and "own copy of mine:solve" in result.stdout + result.stderr


def test_commands_that_read_never_import_the_code(study, tmp_path):
    launch(study)
    (tmp_path / "imported").unlink()
    for words in (["summary"], ["status"], ["export"], ["report"], ["merge", "--out", "merged"]):
        result = command(*words, "run", cwd=study)
        assert result.returncode == 0, result.stderr
    assert not (tmp_path / "imported").exists()


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_a_saved_trial_holds_what_gives_its_rate(study, suffix):
    stored = launch(study, overrides={"csi_error": 0.1}).trials().row(1, named=True)
    path = study / f"trial{suffix}"
    assert replay(study, "--save", path).returncode == 0
    saved = scipy.io.loadmat(path) if suffix == ".mat" else np.load(path)
    for channel, column in (("direct", "min_rate_bps_hz"), ("estimated_direct", "designed_rate_bps_hz")):
        received = np.abs(saved[channel].reshape(2, 3) @ saved["w"]) ** 2
        rates = np.log2(1 + received.diagonal() / (received.sum(1) - received.diagonal() + 1e-3))
        assert rates.min() == pytest.approx(stored[column]) == saved[column].item()
    if suffix == ".npz":
        assert irs_core.read_problems(path)[0].digest() == stored["channel_digest"]


def test_files_and_code_reach_two_nodes_that_cannot_read_them(study, tmp_path):
    expected = launch(study, trials=40).trials()
    # The driver deletes the originals as it starts its link to Ray, which is after it has read them.
    vanishing = shutil.copytree(study, tmp_path / "vanishing", ignore=shutil.ignore_patterns("run"))
    hook = f"lambda event, _: event == 'subprocess.Popen' and shutil.rmtree({str(vanishing)!r}, True)"
    (vanishing / "mine.py").write_text(f"{SOLVER}\nimport shutil, sys\nsys.addaudithook({hook})")
    with RayCluster(head_cpus=0) as cluster:
        for node in "ab":
            cluster.add_node(env={"NODE": node})
        options = ["--address", cluster.address, "--trials", 40, "--out", tmp_path / "run"]
        result = command("launch", vanishing / "grid.toml", *options, env=cluster.env)
    assert result.returncode == 0, result.stderr
    assert not vanishing.exists() and len(list(tmp_path.glob("node *"))) == 2
    assert (
        irsexp.load(tmp_path / "run").trials().drop("^(solver_)?seconds$").equals(expected.drop("^(solver_)?seconds$"))
    )


def test_a_launch_names_the_keys_that_the_files_leave_without_effect(study, capsys):
    launch(study, overrides={"area_side_m": 3})
    assert "no effect on channels from files: area_side_m" in capsys.readouterr().err
