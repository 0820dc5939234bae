import subprocess
import sys

import pytest

from irsexp_tasks.catalog import default_task
from irsexp_tasks.user_code.sources import source_fingerprint
from support.study import copy_with_other_numerics

SOURCE = '''
"""A module."""

class Gain:
    scale: float = 0.5

def gain(x: float, *, digits=3) -> str:
    """A function."""
    return f"{x * 2 + Gain.scale:.{digits}f} dB"  # a comment
'''


def test_the_fingerprint_is_the_same_on_every_python():
    assert source_fingerprint(SOURCE) == "692c8a29dbbbba43"


@pytest.mark.parametrize(
    ("old", "new"),
    [("A module.", "Mine."), ('"""A function."""', ""), ("# a comment", ""), ("x: float", "x"), ("\n", "\r\n")],
)
def test_words_and_layout_do_not_count(old, new):
    assert old in SOURCE and source_fingerprint(SOURCE.replace(old, new)) == source_fingerprint(SOURCE)


@pytest.mark.parametrize(("old", "new"), [("0.5", "0.25"), ("* 2", "* 2.0"), ("2 +", "2 -"), ("x * 2 +", "x + 2 *")])
def test_numerics_count(old, new):
    assert source_fingerprint(SOURCE.replace(old, new)) != source_fingerprint(SOURCE)


def code_of(**values):
    return default_task().code(default_task().point(values))


def test_a_point_depends_only_on_the_solver_that_it_uses():
    joint, alternating = code_of(solver="joint"), code_of()
    assert joint.irsexp.keys() ^ alternating.irsexp.keys() == {"joint solver", "alternating solver"}
    assert "numba" in joint.libraries and "cvxpy" not in joint.libraries and "clarabel" in alternating.libraries
    assert joint.changes(alternating, same_point=False) == []
    assert "joint solver" in code_of(phase_bits=2, start="random").irsexp


def test_a_module_that_moves_or_appears_is_noticed(tmp_path):
    def fingerprints():
        script = "from irsexp_tasks.catalog import default_task as t; print(t().code(t().point({})).irsexp)"
        return subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True).stdout

    core = copy_with_other_numerics(tmp_path) / "irs_core"
    seen = [fingerprints()]
    (core / "extra.py").write_text("GAIN = 1")
    seen.append(fingerprints())
    (core / "extra.py").rename(core / "model" / "extra.py")
    assert len({*seen, fingerprints()}) == 3
