"""The promises that the manual makes of stored runs and of released names."""

import inspect
import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import irsexp
from irsexp.grid.keys import all_keys
from irsexp.replay import replay
from irsexp.store.manifest import Manifest
from irsexp.store.reading import open_run
from irsexp_tasks.catalog import default_task
from support import releases
from support.cli import irsexp as cli
from support.study import stored

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "results.md"
# Both were written by irsexp 0.1.0. Never write them again.
FIRST_RUN = Path(__file__).parent / "format-1"
FIRST = json.loads(Path(__file__).with_name("first-release.json").read_text())


@pytest.fixture
def old_run(tmp_path):
    folder = Path(shutil.copytree(FIRST_RUN, tmp_path / "run"))
    (tmp_path / "grid.toml").write_text(irsexp.load(folder).manifest.grid_text)
    return folder


def launch_into(folder, **options):
    return irsexp.launch(folder.with_name("grid.toml"), folder, serial=True, tracking_uri="none", **options)


def test_the_page_describes_every_manifest_key():
    lines = PAGE.read_text(encoding="utf-8").splitlines()
    for key in Manifest.model_fields:
        assert any(f"`{key}`" in line.split(" | ")[0] for line in lines), key


def test_a_run_of_the_first_release_opens_whole():
    run = irsexp.load(FIRST_RUN)
    assert (run.name, run.seed, run.swept) == ("format-1", 1, ("preset", "protocol"))
    assert run.trials().select(*FIRST["columns"]).drop("^(solver_)?seconds$").sort("trial_id").equals(stored(FIRST_RUN))
    assert {name: str(run.trials().schema[name]) for name in FIRST["columns"]} == FIRST["columns"]
    assert "finished, 16 of 16 trials" in cli("status", FIRST_RUN).stdout


def test_its_summary_and_comparison_are_those_of_that_release():
    run = irsexp.load(FIRST_RUN)
    releases.assert_has_columns(run.summary(), FIRST["summary"])
    releases.assert_has_columns(run.compare("protocol=nota"), FIRST["comparison"])


def test_its_points_keep_their_ids_and_its_trials_replay():
    run = open_run(FIRST_RUN)
    assert all(default_task().point(point.parameters) == point for point in run.points)
    assert {point.parameters["start"] for point in run.points} == {"random"}
    again = replay(run, run.points[0].trial_id(1))
    # The run comes from a processor that may round differently from this one.
    assert again.again["upper_bound_bps_hz"] == pytest.approx(again.stored["upper_bound_bps_hz"], rel=1e-12)
    assert again.again["min_rate_bps_hz"] == pytest.approx(again.stored["min_rate_bps_hz"], rel=1e-5)


@pytest.mark.parametrize("lose_manifest", [False, True])
def test_its_own_grid_extends_it_with_the_method_that_began_it(old_run, capsys, lose_manifest):
    before = stored(old_run)
    if lose_manifest:
        (old_run / "manifest.json").unlink()
    run = launch_into(old_run, trials=5)
    assert 'start = "random"' in capsys.readouterr().err
    assert run.summary()["trials"].to_list() == [5] * 4 and not any(point.mixed for point in run.manifest.points)
    assert stored(old_run).filter(pl.col("trial") < 4).select(before.columns).equals(before)


def test_it_keeps_its_libraries_and_the_changes_that_it_allowed(old_run):
    content = json.loads((old_run / "manifest.json").read_text())
    content["launches"][-1]["accepted_changes"] = ["an edit"]
    (old_run / "manifest.json").write_text(json.dumps(content))
    manifest = open_run(old_run).manifest
    for point in manifest.points:
        assert (point.changes, point.mixed) == (["an edit"], True)
        assert manifest.codes[point.code].libraries["numpy"] == content["fingerprints"]["numpy"]


@pytest.mark.parametrize(
    ("changed", "shown"),
    [
        ({"irs_elements": 4}, "irs_elements"),
        ({"bandwidth_hz": 1e6, "noise_dbm": -114.0}, "bandwidth_hz"),
        ({"noise_dbm": -94.0, "noise_dbm_hz": -164.0}, "noise_dbm"),
        ({"irs_positions_m": [[0.0, 60.0, 40.0]] * 2, "irs_surfaces": 2}, "irs_positions_m"),
    ],
)
def test_it_shows_the_keys_that_its_grids_set_and_not_those_that_follow(old_run, changed, shown):
    content = json.loads((old_run / "manifest.json").read_text())
    for point in content["points"][2:]:
        point["parameters"] |= changed
    (old_run / "manifest.json").write_text(json.dumps(content))
    assert irsexp.load(old_run).swept == ("preset", "protocol", shown)


def test_todays_start_makes_other_points_in_it(old_run):
    run = launch_into(old_run, trials=1, overrides={"start": "best", "preset": "paper"})
    assert run.swept == ("preset", "protocol", "start") and len(run.points) == 6


@pytest.mark.parametrize(
    ("values", "point_id"), [({"solver": "joint"}, "c55199d8fb10"), ({"solver": "my:own"}, "a71f45ed3bca")]
)
def test_points_of_other_solvers_keep_their_ids_in_a_new_run(values, point_id):
    assert default_task().point(values).point_id == point_id


def test_every_released_name_flag_and_key_is_still_there():
    for name, arguments in FIRST["arguments"].items():
        found = releases.find(name)
        if arguments:
            assert [each for each in inspect.signature(found).parameters if each in arguments] == arguments, name
    flags = releases.flags()
    for command, released in FIRST["flags"].items():
        assert set(released) <= set(flags[command]), command
    assert {name: all_keys()[name].table for name in FIRST["keys"]} == FIRST["keys"]
