"""Grids as dictionaries, and functions that are in no file."""

import subprocess
import sys

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import irsexp
from irsexp import InputError
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.sources import ROOT

SCRIPT = """
import dataclasses, functools, math, xml.dom.minidom
from math import floor as down
import numpy as np
import irsexp

TABLE, LIMITS, x = np.array([[1 + 2j, 3]]), {"top": (math.inf, np.float32(0.1))}, object()
STEP = 1

@dataclasses.dataclass
class Gain:
    db: float = 3.0
    def ratio(self):
        return 10 ** (self.db / 10)

@functools.cache
def factorial(n, step=STEP):
    return n * factorial(n - step) if n else 1

STEP = 2

def trial(rng, n):
    x = xml.dom.minidom.Document().nodeType
    return {"y": x + factorial(n) + down(Gain().ratio()) + abs(TABLE).sum() + min(LIMITS["top"]), "u": rng.random()}

run = irsexp.launch({"task": trial, "trials": 2, "sweep": {"options.n": range(3, 5)}}, "run", tracking_uri="none")
assert run.trials()["y"].to_list() == [trial(np.random.default_rng(), n)["y"] for n in (3, 3, 4, 4)], run.trials()
"""


def launch(grid, tmp_path, **options):
    return irsexp.launch(grid, tmp_path / "run", serial=True, tracking_uri="none", **options)


def test_a_scripts_function_runs_in_workers_with_all_that_it_uses_and_replays_without_the_script(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    result = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    (tmp_path / "script.py").unlink()
    run = open_run(tmp_path / "run")
    assert replay(run, run.points[1].trial_id(1)).matches


def test_a_dictionary_is_the_same_grid_as_its_file(tmp_path):
    grid = {"trials": np.int64(1), "seed": None, "method": {"phases": "none"}, "sweep": {"bs_power_dbm": np.arange(2)}}
    first = launch(grid, tmp_path)
    (tmp_path / "grid.toml").write_text(first.manifest.grid_text)
    assert len(first.trials()) == 2 and launch(tmp_path / "grid.toml", tmp_path).manifest.launches[-1].trials_run == 0


SHARED_RNG = np.random.default_rng(0)


def unusable_functions():
    level = 1

    def closure():
        return {"x": level}

    def shared_generator():
        return {"x": SHARED_RNG.random()}

    return [(closure, "variables of another function"), (lambda: {}, "made with `def`"), (shared_generator, "repeated")]


@pytest.mark.parametrize(("function", "expected"), unusable_functions())
def test_a_function_that_cannot_be_written_out_is_refused(tmp_path, function, expected):
    with pytest.raises(InputError, match=f"^task: .*{expected}"):
        launch({"task": function}, tmp_path)


def test_a_dictionarys_faults_name_the_key(tmp_path):
    with pytest.raises(InputError, match=r"^grid: bs_antenas: unknown key. Did you mean bs_antennas"):
        launch({"scenario": {"bs_antenas": 2}}, tmp_path)


def test_the_example_notebook_runs_and_each_edit_runs_only_its_own_points(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "develop_a_solver.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    launches = irsexp.load(tmp_path / "runs" / "develop").manifest.launches
    assert [launch.trials_run for launch in launches] == [240, 60, 60]
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("\r240/240 trials" in output.get("text", "") for output in outputs)
    assert any("Proposed" in output.get("data", {}).get("text/html", "") for output in outputs)
    assert "image/png" in outputs[-1]["data"] and (tmp_path / "sum-rate.pdf").exists()
