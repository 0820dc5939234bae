import pytest

from irsexp_tasks.fingerprints import changes, numerics, solvers_of, source_fingerprint
from irsexp_tasks.point import Point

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


def test_a_run_depends_only_on_the_solver_that_it_uses():
    joint, alternating = (" ".join(numerics([solver])) for solver in ("joint", "alternating"))
    assert (
        "irs_core/solvers/joint" in joint and "numba" in joint and "alternating" not in joint and "cvxpy" not in joint
    )
    assert "irs_core/solvers/alternating" in alternating and "clarabel" in alternating and "joint" not in alternating
    assert "irs_core/model" in joint and "numpy" in joint
    assert changes(numerics(["joint"]), numerics(["alternating"])) == []


def test_alternating_with_discrete_phases_depends_on_joint_too():
    assert solvers_of([Point.from_parameters({})]) == ("alternating",)
    assert solvers_of([Point.from_parameters({"phase_bits": 2})]) == ("alternating", "joint")


def test_a_module_that_has_moved_is_noticed():
    now = numerics(["joint"])
    assert changes({"irs_core/moved_away.py": "0" * 16, **now}, now) == ["the code in irs_core/moved_away.py is gone"]
