"""A launch from a notebook gives the value of a direct call, or refuses."""

import linecache
import math
import sys

import pytest

import irsexp
from irsexp import InputError
from support.own_code import write


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """Run text as a notebook does, and return its function `trial`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", main := type(sys)("__main__"))

    def run(text):
        name = f"<cell {len(linecache.cache)}>"
        linecache.cache[name] = (len(text), None, text.splitlines(True), name)
        exec(compile(text, name, "exec"), vars(main))
        return main.trial

    yield run
    for name in ("cfg", "model"):
        sys.modules.pop(name, None)


def launched(trial, out="run"):
    return irsexp.launch({"task": trial, "trials": 1}, out, serial=True, tracking_uri="none").trials()["x"].to_list()[0]


CONFIG = "class Config:\n N = 8\n class Inner:\n  K = 1\n def twice(self): return 2 * self.N\n"


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize(
    ("setting", "value"),
    [
        (f"{CONFIG}Config.N = 2", "Config().twice()"),
        (f"{CONFIG}Config.Inner.K = 5", "Config.Inner.K"),
        (f"{CONFIG}def thrice(self): return 3 * self.N\nConfig.twice = thrice", "Config().twice()"),
        ("A = np.matrix([[1, 2], [3, 4]])", "(A * A).sum()"),
        ("A = np.ma.masked_greater([1.0, 2.0, 99.0], 10)", "A.mean()"),
        ("A = {'gains': [np.ma.masked_invalid([1.0, np.nan])]}", "A['gains'][0].sum()"),
    ],
)
def test_a_cell_gives_the_value_of_a_direct_call(cell, setting, value):
    trial = cell(f"import numpy as np\n{setting}\ndef trial(): return {{'x': {value}}}\n")
    assert launched(trial) == trial()["x"]


MODULES = {
    "cfg.py": "import time\nK = 2 * 4\nSTART = time.time()\nSIZES = {'n': 4}\n"
    "class Config:\n N = 8\nshared = Config()\n",
    "model.py": "import cfg\n_cache, _lazy = {}, None\n"
    "def trial():\n global _lazy\n _lazy = _cache[0] = 1\n return {'x': cfg.K}\n",
}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("import cfg\ncfg.K = 2\ndef trial(): return {'x': cfg.K}", "cfg.K"),
        ("from cfg import Config\nConfig.N = 2\ndef trial(): return {'x': Config.N}", "cfg.Config.N"),
        ("import cfg\ncfg.shared.N = 2\ndef trial(): return {'x': cfg.shared.N}", "cfg.shared.N"),
        ("import cfg\nfrom model import trial\ncfg.SIZES['n'] = 2", "cfg.SIZES"),
    ],
)
def test_a_changed_module_is_refused(cell, tmp_path, text, name):
    write(tmp_path, MODULES)
    with pytest.raises(InputError, match=f"{name} has another value here than cfg.py"):
        launched(cell(text))


def test_a_cache_and_an_edit_of_the_file_are_no_such_change(cell, tmp_path):
    write(tmp_path, MODULES)
    trial = cell("from model import trial\ntrial()")
    assert launched(trial) == 8
    write(tmp_path, {"cfg.py": "K = 3"})
    assert launched(trial, "edited") == 3


def test_a_masked_result_has_no_value(cell):
    head = "import numpy as np\nA = np.ma.masked_greater([1, 9], 5)\n"
    first, second = launched(cell(head + "def trial(): return {'x': A}"), "list")
    assert first == 1 and math.isnan(second)
    trial = cell(head + "def trial(trial): return {'x': A[trial]}")
    assert irsexp.launch({"task": trial, "trials": 2}, "one", serial=True, tracking_uri="none").trials()[
        "x"
    ].to_list() == [1, None]
