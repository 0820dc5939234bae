"""Code as researchers write it: global generators, state in a module, helpers, data files and `os.chdir`."""

import random
import shutil
import warnings

import numpy as np
import pytest

import irsexp
from irsexp import InputError
from irsexp.merge import merge
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.cli import irsexp as cli
from support.own_code import MRT, ONE_USER, launch, write
from support.study import assert_same_rows, stored

TASK = {"task": "study:trial"}
TWO_POINTS = TASK | {"sweep": {"options.shift": [0, 1]}}
SOLVER = {"scenario": ONE_USER, "method": {"solver": "study:solve"}}
SAME_DRAW = "had the same random draw"


def replayed(run, index=-1):
    return replay(open_run(run.folder), stored(run.folder)["trial_id"][index])


def comparison_text(run, baseline):
    from irsexp.results import comparison_results

    return " ".join(comparison_results(open_run(run.folder), baseline).tables[0].notes)


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.mark.parametrize(
    "code",
    [
        "import numpy as np\nnp.random.seed(0)\ndef draw(trial): return np.random.randn()",
        "import random\nrandom.seed(0)\ndef draw(trial): return random.gauss(0, 1)",
        "import numpy as np\ndef draw(trial): return np.random.rand() if trial % 7 == 5 else trial",
        "import numpy as np\nFIXED = np.random.rand()\ndef draw(trial): return FIXED + trial",
    ],
    ids=["numpy", "random", "seldom", "at import"],
)
def test_draws_from_a_global_generator_are_distinct_paired_and_replayable(tmp_path, code):
    files = {"study.py": f"{code}\ndef trial(trial, shift): return {{'x': draw(trial)}}"}
    launch(tmp_path, TWO_POINTS, files, trials=19)
    before = np.random.get_state()[1].tolist(), random.getstate()  # noqa: NPY002
    whole = launch(tmp_path, TWO_POINTS, out="whole", trials=60)
    assert (np.random.get_state()[1].tolist(), random.getstate()) == before  # noqa: NPY002
    first, second = whole.trials().partition_by("options.shift")
    assert first["x"].n_unique() == 60 and first["x"].to_list() == second["x"].to_list()
    assert_same_rows(stored(launch(tmp_path, TWO_POINTS, trials=60).folder), stored(whole.folder))
    assert replay(open_run(whole.folder), first["trial_id"][54]).matches
    assert SAME_DRAW in comparison_text(whole, "options.shift=0")


def test_a_generator_a_solver_and_a_measure_may_each_draw_from_the_global_generator(tmp_path):
    code = """
np.random.seed(0)
def draw(scenario):
    return {"bs_to_info": 1e-4 * np.random.randn(1, 2), "bs_to_irs": None, "irs_to_info": None}
def solve(problem, theta, count):
    return mrt(problem, theta, extras={"drawn": np.random.rand(count)[0]})
def measure(): return {"measured": np.random.rand()}
"""
    grid = SOLVER | {"metrics": "study:measure", "channels": {"generator": "study:draw"}}
    grid |= {"scenario": ONE_USER | {"csi_error": 0.1}, "sweep": {"options.count": [1, 5]}}
    run = launch(tmp_path, grid, {"study.py": MRT + code})
    first, second = run.trials().partition_by("options.count")
    for name in ("channel_digest", "drawn", "measured"):
        assert first[name].n_unique() == 6 and first[name].to_list() == second[name].to_list()
    assert replayed(run).matches


def test_a_seed_that_a_trial_sets_itself_gives_numpys_own_numbers(tmp_path):
    code = "import numpy as np\ndef trial(trial):\n np.random.seed(trial)\n return {'x': np.random.rand()}"
    expected = [np.random.RandomState(trial).rand() for trial in range(6)]
    assert launch(tmp_path, TASK, {"study.py": code}).trials()["x"].to_list() == expected


STATEFUL = {
    "generator": "source = np.random.default_rng(7)\ndef draw(rng): return source.exponential()",
    "warm start": "last = [0]\ndef draw(rng):\n last[0] = last[0] / 2 + rng.random()\n return last[0]",
    "first call": "kept = {}\ndef draw(rng): return kept.setdefault('h', rng.random()) + rng.random()",
    "unseeded import": "H = np.random.default_rng().random()\ndef draw(rng): return H + rng.random()",
    "unseeded call": "def draw(rng): return np.random.default_rng().random()",
}


def stateful(name):
    return {"study.py": f"import numpy as np\n{STATEFUL[name]}\ndef trial(rng, shift): return {{'x': draw(rng)}}"}


@pytest.mark.parametrize("name", STATEFUL)
def test_a_launch_and_its_readers_say_that_trials_do_not_repeat(tmp_path, capsys, name):
    run = launch(tmp_path, TWO_POINTS, stateful(name))
    assert "do not repeat" in capsys.readouterr().err
    for read in (run.trials, run.summary, lambda: run.compare("options.shift=0")):
        with pytest.warns(UserWarning, match="do not repeat.* of x.*`rng`"):
            read()
    assert SAME_DRAW not in comparison_text(run, "options.shift=0")
    assert "do not repeat" in replayed(run).lines()[-1]
    mended = {"study.py": "def trial(rng, shift): return {'x': rng.random()}"}
    assert SAME_DRAW in comparison_text(launch(tmp_path, TWO_POINTS, mended, rerun=True), "options.shift=0")


def test_check_and_workers_say_it_too_and_a_merge_keeps_it(tmp_path):
    run = launch(tmp_path, TWO_POINTS, stateful("generator"), serial=False)
    merge([run.folder], tmp_path / "merged")
    with pytest.warns(UserWarning, match="do not repeat"):
        irsexp.load(tmp_path / "merged").plot()
    assert "do not repeat" in cli("check", tmp_path / "grid.toml").stderr


def test_only_the_scheme_that_keeps_state_is_marked_and_a_measured_time_is_no_state(tmp_path):
    code = """
import time
calls = []
def solve(problem, theta, warm):
    calls.append(start := time.perf_counter())
    return mrt(problem, theta, iterations=len(calls) * warm, extras={"runtime_ms": time.perf_counter() - start})
"""
    run = launch(tmp_path, SOLVER | {"sweep": {"options.warm": [False, True]}}, {"study.py": MRT + code})
    assert [record.unrepeatable for record in run.manifest.points] == [[], ["iterations"]]


HELPERS = {
    "sys.path": (
        "lib/helper.py",
        "import sys\nsys.path.insert(0, str(HERE / 'lib'))\nimport helper\ndef value(): return helper.VALUE",
    ),
    "outside": (
        "../common/helper.py",
        "import sys\nsys.path.append(str(HERE.parent / 'common'))\ndef value(): return __import__('helper').VALUE",
    ),
    "by name": ("helper.py", "import importlib\ndef value(): return importlib.import_module('hel' + 'per').VALUE"),
    "by path": ("helper.py", "import runpy\ndef value(): return runpy.run_path(str(HERE / 'helper.py'))['VALUE']"),
}


def with_value(code):
    return f"from pathlib import Path\nHERE = Path(__file__).parent\n{code}\ndef trial(): return {{'x': value()}}"


@pytest.mark.parametrize("name", HELPERS)
def test_an_edit_of_a_helper_is_noticed_and_the_run_replays_without_it(tmp_path, name):
    (place, code), folder = HELPERS[name], tmp_path / "project" / "study"
    folder.mkdir(parents=True)
    run = launch(folder, TASK, {"study.py": with_value(code), place: "VALUE = 1"})
    launch(folder, TASK, {place: "VALUE = 1  # one"}, trials=7)
    with pytest.raises(InputError, match=r"helper\.py changed"):
        launch(folder, TASK, {place: "VALUE = 2"}, trials=8)
    assert "helper.py changed" in replayed(run).lines()[-1]
    assert launch(folder, TASK, rerun=True).trials()["x"].to_list() == [2] * 6
    shutil.move(run.folder, tmp_path / "alone")
    shutil.rmtree(tmp_path / "project")
    assert replayed(irsexp.load(tmp_path / "alone")).matches


@pytest.mark.parametrize("options", [{}, {"name": "mine:solve"}], ids=["in the code", "as an option"])
def test_an_edit_of_a_solver_that_a_task_names_is_noticed(tmp_path, options):
    named = "name" if options else "'mine:solve'"
    study = (
        f"import irs_core\ndef trial(problem, name=0): return {{'x': irs_core.solve(problem, solver={named}).min_sinr}}"
    )
    grid = TASK | {"scenario": ONE_USER, "options": options}
    solver = MRT + "def solve(problem, theta): return (design := mrt(problem, theta)) | {'w': design['w'] * %s}"
    before = launch(tmp_path, grid, {"study.py": study, "mine.py": solver % 0.5}).trials()["x"]
    np.testing.assert_allclose(launch(tmp_path, grid, {"mine.py": solver % 1.0}, rerun=True).trials()["x"], 4 * before)


@pytest.mark.parametrize(
    "code",
    [
        "def value(): return float((HERE / 'w.txt').read_text())",
        "import numpy\nW = numpy.loadtxt(HERE / 'w.txt')\nvalue = W.item",
    ],
    ids=["in a trial", "at import"],
)
def test_a_change_of_an_undeclared_data_file_is_told_until_a_rerun(tmp_path, capsys, code):
    launch(tmp_path, TASK, {"study.py": with_value(code), "w.txt": "1"})
    assert "reads w.txt, which IRSEXP_FILES does not list" in capsys.readouterr().err
    run = launch(tmp_path, TASK, {"w.txt": "2"}, trials=8)
    with pytest.warns(UserWarning, match="w.txt changed"):
        run.summary()
    assert launch(tmp_path, TASK, rerun=True).trials()["x"].to_list() == [2] * 6


def test_files_that_trials_write_are_no_inputs(tmp_path):
    code = """
import os
def value():
    (HERE / "log.txt").write_text("1")
    os.system(f"echo 1 > '{HERE}/answer.txt'")
    return int((HERE / "log.txt").read_text()) + int((HERE / "answer.txt").read_text())
"""
    assert launch(tmp_path, TASK, {"study.py": with_value(code)}).manifest.seen_files == {}


@pytest.mark.parametrize(
    "declaration",
    [
        "IRSEXP_FILES: list[str] = ['w.txt']",
        "IRSEXP_FILES = []\nIRSEXP_FILES += ['w.txt']",
        "IRSEXP_FILES = []\nif True:\n IRSEXP_FILES.append('w.txt')",
        "IRSEXP_FILES = []\nIRSEXP_FILES = IRSEXP_FILES + ['w.txt']",
    ],
)
def test_each_way_to_declare_a_file_counts(tmp_path, declaration):
    launch(tmp_path, TASK, {"study.py": with_value(f"{declaration}\nvalue = int"), "w.txt": "1"}, trials=1)
    with pytest.raises(InputError, match=r"study\.py changed"):
        launch(tmp_path, TASK, {"w.txt": "2"})


@pytest.mark.parametrize(
    "line", ["IRSEXP_FILES.extend(map(str, HERE.glob('*.txt')))", "IRSEXP_FILES, other = ['a'], 1"]
)
def test_a_list_of_files_that_cannot_be_read_is_refused(tmp_path, line):
    with pytest.raises(InputError, match="as plain names"):
        launch(tmp_path, TASK, {"study.py": with_value(f"IRSEXP_FILES = []\n{line}")})


@pytest.mark.parametrize("library", ["gadget", "scikit-gadget"])
def test_another_version_of_a_library_that_the_code_imports_is_noticed(tmp_path, monkeypatch, library):
    from irsexp_tasks import fingerprints

    def install(version):
        files = {"METADATA": f"Name: {library}\nVersion: {version}", "top_level.txt": "gadget"}
        info = f"{library.replace('-', '_')}.dist-info"
        write(tmp_path / "site-packages", {"gadget.py": "", **{f"{info}/{name}": text for name, text in files.items()}})
        for each in vars(fingerprints).values():  # as a new process would start
            if getattr(each, "__name__", "") in ("_version_of", "_libraries_of", "packages_distributions"):
                getattr(each, "cache_clear", int)()

    install("1.0")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    launch(tmp_path, TASK, {"study.py": with_value("import gadget\nvalue = int")}, trials=1)
    install("2.0")
    with pytest.raises(InputError, match=f"{library} is 2.0, not 1.0"):
        launch(tmp_path, TASK)


@pytest.mark.parametrize(
    "code",
    [
        "import os\nos.chdir('data')\ndef value(): return int(open('w.txt').read())",
        "import os\ndef value():\n os.chdir('data')\n return int(open('w.txt').read())",
    ],
    ids=["at import", "in a trial"],
)
def test_a_change_of_directory_moves_neither_the_run_nor_the_next_trial(tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"study.py": with_value(code), "data/w.txt": "3"})
    run = irsexp.launch(TASK | {"trials": 20}, "run", serial=True, tracking_uri="none")
    assert tmp_path.samefile(".") and not (tmp_path / "data" / "run").exists()
    assert stored(tmp_path / "run")["x"].to_list() == [3] * 20 and run.manifest.points[0].unrepeatable == []


@pytest.mark.parametrize("source", ["another run", "before a rerun"])
def test_a_copied_part_that_other_code_made_is_told_of(tmp_path, source):
    grid, code = TASK | {"trials": 4}, "def trial(rng): return {'x': rng.random() + %d}"
    old = launch(tmp_path, grid, {"study.py": code % 1}, "other" if source == "another run" else "run", shard="2/2")
    content = (old.folder / "trials" / "part-000001.parquet").read_bytes()
    run = launch(tmp_path, grid, {"study.py": code % 2}, shard="1/2", rerun=True)
    (run.folder / "trials" / "copy.parquet").write_bytes(content)
    with pytest.warns(UserWarning, match=r"other code made, in copy\.parquet"):
        run.trials()
    assert launch(tmp_path, grid, rerun=True).trials()["x"].min() > 2


def test_a_copied_part_of_the_same_code_is_welcome(tmp_path):
    files = {"study.py": "def trial(rng): return {'x': rng.random()}"}
    first, second = (launch(tmp_path, TASK, files, f"run{each}", shard=f"{each}/2") for each in (1, 2))
    shutil.copy(second.folder / "trials" / "part-000001.parquet", first.folder / "trials" / "copy.parquet")
    assert len(first.trials()) == 6
