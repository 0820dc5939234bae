"""Replacing the rows of changed points, and taking points out."""

import shutil
from itertools import count
from pathlib import Path

import polars as pl
import pytest

import irsexp
from irsexp import InputError
from irsexp.drop import drop, undo
from support.cli import irsexp as cli
from support.study import assert_same_rows, stored

SCHEMES = '[schemes.Mine]\nsolver = "moody:solve"\n[schemes.Matched]\nsolver = "mrt"\nphases = "random"'


@pytest.fixture
def study(study):
    study.write_grid(trials=3, top=SCHEMES)
    study.launch(trials=2)
    study.launch()  # so that there are two parts
    return study


def of_scheme(rows, label):
    return rows.filter(pl.col("scheme") == label)


def test_only_the_edited_solver_runs_again(study):
    before = irsexp.load(study.out).trials()
    study.edit_solver()
    run = study.launch(rerun=True)
    assert run.manifest.launches[-1].trials_run == 6
    assert of_scheme(run.trials(), "Matched").equals(of_scheme(before, "Matched"))
    assert irsexp.load(study.out / "replaced" / "1").trials().equals(of_scheme(before, "Mine"))
    assert study.launch(rerun=True).manifest.launches[-1].trials_run == 0
    assert_same_rows(stored(study.out), study.clean_rows())


def test_it_also_replaces_rows_that_were_mixed_on_purpose(study):
    study.edit_solver()
    assert [point.mixed for point in study.launch(trials=4, allow_changes=True).manifest.points] == [1, 1, 0, 0]
    assert not any(point.changes for point in study.launch(trials=4, rerun=True).manifest.points)
    assert_same_rows(stored(study.out), study.clean_rows(trials=4))


def test_a_changed_point_that_has_left_the_grid_leaves_the_run(study):
    study.edit_solver()
    summary = study.launch(rerun=True, overrides={"bs_power_dbm": [20]}).summary()
    assert sorted(summary.select("scheme", "bs_power_dbm").rows()) == [("Matched", 10), ("Matched", 20), ("Mine", 20)]


def test_a_drop_says_what_it_removes_and_can_be_undone(study):
    before = irsexp.load(study.out).trials()
    assert "would remove 2 points with 6 trials" in cli("drop", study.out, "--where=scheme=Mine", "--dry-run").stdout
    assert len(stored(study.out)) == 12
    result = cli("drop", study.out, "--where", "scheme=Mine", "--where", "bs_power_dbm=10")
    assert "scheme=Mine, bs_power_dbm=10" in result.stdout and "--undo" in result.stdout
    assert len(irsexp.load(study.out).summary()) == 3 and len(stored(study.out)) == 9
    assert cli("drop", study.out, "--undo").returncode == 0
    assert irsexp.load(study.out).trials().sort("trial_id").equals(before.sort("trial_id"))
    with pytest.raises(InputError, match="nothing to put back"):
        undo(study.out, allow_changes=False)
    assert study.launch().manifest.launches[-1].trials_run == 0


@pytest.mark.parametrize(("where", "expected"), [("scheme=Mien", "no point has"), ("protocol=nota", "every point")])
def test_a_drop_of_nothing_or_of_all_is_refused(study, where, expected):
    with pytest.raises(InputError, match=expected):
        drop(study.out, where)
    assert len(stored(study.out)) == 12


class Killed(BaseException):
    pass


def killed_at(step, action, monkeypatch):
    """Let only the first changes of files happen, as a kill does. Return whether the action was cut short."""
    steps = count()

    def guarded(change):
        def run(*arguments, **options):
            if next(steps) >= step:
                raise Killed
            return change(*arguments, **options)

        return run

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", guarded(Path.replace))
        patch.setattr(Path, "unlink", guarded(Path.unlink))
        try:
            action()
        except Killed:
            return True
    return False


@pytest.mark.parametrize("command", ["rerun", "drop"])
def test_a_kill_at_any_step_loses_nothing_and_mixes_nothing(study, monkeypatch, command):
    old = stored(study.out)
    start = shutil.copytree(study.out, study.folder / "start")
    if command == "rerun":
        study.edit_solver()
        expected, aside, action = study.clean_rows(), "replaced", lambda: study.launch(rerun=True)
    else:
        expected, aside, action = of_scheme(old, "Matched"), "dropped", lambda: drop(study.out, "scheme=Mine")
    for step in count():
        shutil.rmtree(study.out)
        shutil.copytree(start, study.out)
        was_killed = killed_at(step, action, monkeypatch)
        seen = irsexp.load(study.out).trials().drop("^(solver_)?seconds$").sort("trial_id")
        if not seen.equals(old):  # then all the old rows of "Mine" are out of sight, and some new ones may be there
            assert_same_rows(of_scheme(seen, "Matched"), of_scheme(old, "Matched"))
            assert_same_rows(seen, expected.filter(pl.col("trial_id").is_in(seen["trial_id"].to_list())))
        action()
        assert_same_rows(stored(study.out), expected)
        assert_same_rows(stored(study.out / aside / "1"), of_scheme(old, "Mine"))
        if not was_killed:
            break
    assert step > 5
