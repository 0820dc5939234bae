"""A bundle and a run folder make a study again without the folder in which it was written."""

import json
import shutil
import zipfile

import numpy as np
import pytest

import irsexp
from irsexp import InputError
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.cli import irsexp as cli
from support.own_code import MRT, ONE_USER, launch, write
from support.study import assert_same_rows, stored

SOLVER = """
import sys
from pathlib import Path
import numpy as np
from lab.beams import mrt
sys.path.append(str(Path(__file__).parents[1] / "common"))
import scaling

IRSEXP_FILES = ["data/weights.txt"]

def solve(problem, theta):
    design = mrt(problem, theta * np.exp(1j * np.loadtxt(Path(__file__).parent / "data/weights.txt")))
    return design | {"w": design["w"] * scaling.SHARE}
"""
FILES = {
    "learned.py": SOLVER,
    "lab/beams.py": MRT,
    "data/weights.txt": "0 1 2 3",
    "../common/scaling.py": "SHARE = 0.5",
}
GRID = {"scenario": ONE_USER, "method": {"solver": "learned:solve"}, "sweep": {"bs_power_dbm": [0, 10]}}
TASK = {"task": "study:trial"}


@pytest.fixture
def study(tmp_path):
    (folder := tmp_path / "original" / "study").mkdir(parents=True)
    return folder


@pytest.fixture
def bundle(tmp_path, monkeypatch):
    """Bundle a run without figures, which are slow to draw."""
    from irsexp import bundle as bundling

    monkeypatch.setattr(bundling, "default_figures", lambda run: {})
    return lambda folder: bundling.write_bundle(open_run(folder), tmp_path / "bundle")


def again(tmp_path, grids=("grid.toml",)):
    shutil.rmtree(tmp_path / "original")
    for grid in grids:
        irsexp.launch(tmp_path / "bundle" / grid, tmp_path / "again", serial=True, tracking_uri="none")
    return stored(tmp_path / "again")


def test_a_study_with_a_solver_helpers_and_weights_gives_the_same_rows_and_figure(tmp_path, study):
    run = launch(study, GRID, FILES, trials=3, overrides={"bs_power_dbm": [0, 5, 10], "seed": 4})
    rows = stored(shutil.move(run.folder, tmp_path / "run"))
    write(study, {"data/weights.txt": "9 9 9 9", "lab/beams.py": "edited since"})
    shutil.rmtree(tmp_path / "original" / "common")
    result = cli("bundle", tmp_path / "run", "--out", tmp_path / "bundle")
    assert result.returncode == 0, result.stderr
    assert_same_rows(again(tmp_path), rows)
    assert replay(open_run(tmp_path / "run"), rows["trial_id"][1]).matches
    from irsexp.drawing import default_figures

    numbers = default_figures(open_run(tmp_path / "again"))["rate.csv"]
    assert numbers == (tmp_path / "bundle" / "figures" / "rate.csv").read_bytes()
    assert f"numpy=={np.__version__}" in (tmp_path / "bundle" / "requirements.txt").read_text()
    texts = [path.read_bytes() for path in (tmp_path / "bundle").rglob("*") if path.is_file()]
    assert not any(str(tmp_path).encode() in text for text in texts)


def test_a_run_that_grew_over_several_launches_is_made_whole(tmp_path, study, bundle):
    files = {"study.py": "def trial(rng, n): return {'x': rng.random() + n}"}
    launch(study, TASK | {"options": {"n": 1}}, files)
    launch(study, TASK | {"options": {"n": 2}}, trials=9)
    rows = stored(launch(study, TASK | {"options": {"n": 2}}, trials=9).folder)
    assert_same_rows(again(tmp_path, bundle(study / "run").grids), rows)


def test_trials_of_an_earlier_launch_count_and_a_notebooks_function_becomes_a_file(tmp_path, study, bundle):
    def trial(rng):
        return {"x": rng.random()}

    for trials in (9, 3):
        run = irsexp.launch({"task": trial, "trials": trials}, study / "run", serial=True, tracking_uri="none")
    rows = stored(run.folder)
    assert_same_rows(again(tmp_path, bundle(run.folder).grids), rows)


@pytest.mark.parametrize("file", ["h.npy", "../far/h_*.npy", "{original}/far/set.zip/h.npy"])
def test_channel_files_come_along_from_wherever_they_lie(tmp_path, study, bundle, file):
    (far := study.parent / "far").mkdir()
    draws = 1e-4 * np.random.default_rng(0).normal(size=(6, 2))
    np.save(study / "h.npy", draws)
    np.save(study / "other.npy", 2 * draws)
    for index, draw in enumerate(draws):
        np.save(far / f"h_{index}.npy", draw)
    with zipfile.ZipFile(far / "set.zip", "w") as archive:
        archive.write(study / "h.npy", "h.npy")
    link = {"file": file.format(original=study.parent), "axes": ["trial", "antenna"]}
    grid = {"scenario": ONE_USER | {"irs_elements": 0}, "method": {"solver": "mrt"}, "channels": {"bs_to_info": link}}
    grid["schemes"] = {"a": {}, "b": {"channels.bs_to_info.file": "other.npy"}}
    rows = stored(launch(study, grid).folder)
    np.save(study / "other.npy", draws)
    with pytest.raises(InputError, match="not as it read them"):
        bundle(study / "run")
    np.save(study / "other.npy", 2 * draws)
    bundle(study / "run")
    assert_same_rows(again(tmp_path), rows)


def test_a_file_from_outside_is_handed_on_only_if_it_was_declared(tmp_path, study, bundle):
    code = """
from pathlib import Path
IRSEXP_FILES = ["../declared.txt"]
def trial(): return {"x": sum(int((Path(__file__).parent / name).read_text()) for name in NAMES)}
NAMES = ["../declared.txt", "../private.txt", "near.txt"]
"""
    launch(study, TASK, {"study.py": code, "../declared.txt": "1", "../private.txt": "2", "near.txt": "3"})
    made = bundle(study / "run")
    assert {name for name in made.files if name.endswith(".txt")} == {
        "outside/1/declared.txt",
        "near.txt",
        "requirements.txt",
    }
    readme = (tmp_path / "bundle" / "README.md").read_text()
    assert "Copy outside/1/declared.txt there" in readme and "../private.txt, which is not in this bundle" in readme
    with pytest.raises(InputError, match="exists"):
        bundle(study / "run")


@pytest.mark.parametrize("name", ["../../escaped", "{tmp}/escaped", "a/../../../../../../../escaped", "..\\escaped"])
def test_a_strangers_names_write_nothing_outside(tmp_path, study, bundle, monkeypatch, name):
    code = "IRSEXP_FILES = ['w.txt']\ndef trial(): return {'x': 1}"
    run, name = launch(study, TASK, {"study.py": code, "w.txt": "1"}), name.format(tmp=tmp_path)
    manifest = json.loads((run.folder / "manifest.json").read_text())
    source = manifest["attachments"]["sources"]["study"]
    fingerprint = source["data_files"][name] = source["data_files"]["w.txt"]
    manifest["attachments"]["sources"][name] = source | {"data_files": {}}
    manifest["seen_files"][name] = {"path": "", "from_grid": "", "fingerprint": fingerprint, "is_declared": True}
    manifest["launches"][0]["versions"]["--index-url x\nevil"] = "1"
    (run.folder / "manifest.json").write_text(json.dumps(manifest))
    (study / "study.py").unlink()
    (scratch := tmp_path / "scratch" / "deep" / "down").mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    bundle(run.folder)
    try:
        replay(open_run(run.folder), stored(run.folder)["trial_id"][0])
    except InputError as error:
        assert "cannot be read" in str(error)
    written = [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*escaped*")]
    assert written and all(path.startswith(("bundle/", "scratch/deep/down/irsexp-replay-")) for path in written)
    assert "evil" not in (tmp_path / "bundle" / "requirements.txt").read_text()
