"""Finding, shipping and fingerprinting users' modules, and drawing channels from them."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from irs_core import Scenario, draw_problem
from irsexp_base.settings import InputFaults
from irsexp_tasks.catalog import default_task, load_task
from irsexp_tasks.inputs import Inputs
from irsexp_tasks.worker.batch import Batch, Job, run_batch

SMALL = {"bs_antennas": 2, "irs_elements": 0, "info_users": 2, "energy_users": 0, "d2d_pairs": 0}
PACKAGE = {
    "lab/solvers/__init__.py": "",
    "lab/solvers/mine.py": "import numpy\nfrom . import words\ndef solve(problem):\n    raise KeyError(words.get())\n",
    "lab/solvers/words.py": "def get():\n    import tasks\n    return tasks.WORD\n",
    "tasks.py": "WORD = 'first'\n",
    "unrelated.py": "raise SystemExit\n",
}
SOLVER = "lab.solvers.mine:solve"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


POINT = default_task().point(SMALL | {"solver": SOLVER})


def work_of(inputs):
    return Job(load_task("irs", inputs), 0), Batch(POINT, (0,))


def message_of(inputs):
    return run_batch(*work_of(inputs))["message"][0].as_py()


@pytest.mark.parametrize("place", ["beside the grid", "working directory", "site-packages"])
def test_code_runs_in_a_process_that_lacks_its_files(tmp_path, monkeypatch, place):
    files = PACKAGE | ({"lab/solvers/words.py": "def get(): return 'first'"} if place == "site-packages" else {})
    folder = write(tmp_path / place, files)
    monkeypatch.chdir(folder if place == "working directory" else tmp_path)
    if place == "site-packages":
        monkeypatch.syspath_prepend(folder)
    inputs = Inputs.load(None, {"solver": ["joint", SOLVER]}, folder if place == "beside the grid" else tmp_path)
    assert not {"unrelated.py", "numpy/__init__.py"} & load_task("irs", inputs).code(POINT).user_files.keys()
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(folder)
    work = "pickle.load(sys.stdin.buffer)"
    script = f"import pickle, sys, irsexp_tasks.worker.batch as b; print(b.run_batch(*{work}).to_pylist())"
    job = pickle.dumps(work_of(inputs))
    worker = subprocess.run([sys.executable, "-c", script], input=job, capture_output=True, check=True)
    assert "KeyError: 'first' (mine.py, line 4)" in worker.stdout.decode()


def test_a_library_that_was_installed_into_a_plain_folder_with_numpy_is_not_the_users_code(tmp_path):
    files = {"gadget/__init__.py": "", "gadget-1.dist-info/RECORD": "gadget/__init__.py,,", "gadget_notes.py": ""}
    write(tmp_path, files | {"study.py": "import gadget, gadget_notes, numpy"})
    for name in ("numpy", "numpy.libs"):
        (tmp_path / name).symlink_to(Path(np.__file__).parents[1] / name)
    write(tmp_path, {"numpy-2.dist-info/RECORD": "numpy/__init__.py,,"})
    script = "from irsexp_tasks.user_code.sources import *; print(*find_sources('study', [Path.cwd()]))"
    found = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True, text=True)
    assert found.stdout.split() == ["gadget_notes", "study"]


def test_each_load_runs_the_code_that_it_fingerprinted(tmp_path):
    first = Inputs.load(None, {"solver": [SOLVER]}, write(tmp_path, PACKAGE))
    commented = Inputs.load(None, {"solver": [SOLVER]}, write(tmp_path, {"tasks.py": "WORD = 'first'  # why\n"}))
    second = Inputs.load(None, {"solver": [SOLVER]}, write(tmp_path, {"tasks.py": "WORD = 'other'\n"}))
    assert "first" in message_of(first) and "other" in message_of(second)
    codes = [load_task("irs", each).code(POINT) for each in (first, commented, second)]
    assert [codes[0].changes(code) for code in codes[1:]] == [[], ["the code in tasks.py changed"]]


def test_a_solver_that_exits_gives_an_error_row(tmp_path):
    write(tmp_path, {"lab/solvers/mine.py": "def solve(problem):\n    raise SystemExit(3)"})
    assert "SystemExit: 3 (mine.py, line 2)" in message_of(Inputs.load(None, {"solver": [SOLVER]}, tmp_path))


@pytest.mark.parametrize(
    ("name", "source", "expected"),
    [
        ("other:solve", "", "there is no other.py in"),
        ("mine:solve", "def slove(problem): pass", "it defines slove"),
        ("mine:solve", "solve = 3", "not a function"),
        ("mine:solve", "\ndef solve(:", "mine.py, line 2"),
        ("mine:solve", "import not_installed", r"not_installed' \(mine.py, line 1\)"),
        ("random:solve", "", "another name"),
    ],
)
def test_unusable_code_is_refused_before_any_trial(tmp_path, name, source, expected):
    with pytest.raises(InputFaults, match=expected) as caught:
        Inputs.load(None, {"solver": [name]}, write(tmp_path, {"mine.py": source}))
    assert caught.value.key == ("solver",)


def generator(folder, result, arguments="scenario, rng"):
    write(folder, {"source.py": f"import irs_core, numpy as np\ndef draw({arguments}):\n    return {result}\n"})
    return load_task("irs", Inputs.load({"generator": "source:draw"}, {}, folder))


@pytest.mark.parametrize("form", ["", ".links", ".links._asdict()"])
def test_a_generator_may_return_the_stacked_matrices(tmp_path, form):
    task = generator(tmp_path, f"irs_core.draw_problem(scenario, seed, trial){form}", "scenario, seed, trial")
    assert task.draw(Scenario(), 3, 8).problem.digest() == draw_problem(Scenario(), 3, 8).digest()


def test_a_generators_draw_follows_from_the_seed_and_the_trial_alone(tmp_path):
    task = generator(tmp_path, "{'bs_to_info': rng.normal(size=(2, 2))}")
    cases = [(1, 0, 10), (1, 1, 10), (2, 0, 10), (1, 0, 30)]
    digests = [task.draw(Scenario(**SMALL, bs_power_dbm=p), seed, t).problem.digest() for seed, t, p in cases]
    assert digests[0] == digests[3] and len(set(digests)) == 3


def test_a_generators_mean_gains_are_measured_unless_stated(tmp_path):
    link, scenario = "'bs_to_info': rng.normal(size=(2, 2)) * [[1], [10]]", Scenario(**SMALL, csi_error=0.1)
    measured = [generator(tmp_path, f"{{{link}}}").draw(scenario, 0, trial).mean_gains.direct for trial in (0, 9)]
    stated = generator(tmp_path, f"{{{link}, 'mean_gains': {{'bs_to_info': [[1], [100]]}}}}").draw(scenario, 0, 0)
    assert stated.mean_gains.direct.tolist() == [[1, 1], [100, 100]]
    assert np.array_equal(*measured)
    np.testing.assert_allclose(measured[0], stated.mean_gains.direct, rtol=0.25)  # four standard errors


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        ("{}", "left out bs_to_info"),
        ("{'G': 1}", "the links are bs_to_irs"),
        ("{'bs_to_info': np.ones(4)}", "is 4; it must be 2×2"),
        ("{'bs_to_info': np.full((2, 2), np.nan)}", "NaN"),
        ("{'bs_to_info': np.ones((2, 2)), 'mean_gains': {'bs_to_info': -60}}", "not dB"),
        ("1 / 0", r"source.py, line 3"),
        ("None", "return a dictionary"),
    ],
)
def test_a_faulty_generator_is_refused_before_any_trial(tmp_path, result, expected):
    (fault,) = generator(tmp_path, result).input_faults([POINT], trials=1)
    assert fault.key == ("channels", "generator") and expected in fault.message
