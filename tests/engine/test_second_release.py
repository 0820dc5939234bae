"""What the second release, the first to store format 2, has promised. Later ones may add, but never take away."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import irs_core
import irsexp
from support import releases
from support.cli import irsexp as cli
from support.study import assert_same_rows, stored

# Both were written by commit 02693e1; only the study's own path was replaced, by /study. Never write them again.
STUDY = Path(__file__).parent / "format-2"
SECOND = json.loads(Path(__file__).with_name("second-release.json").read_text())
# The one promise that was wrong: with these defaults, the logistic harvester gave more power than it got.
OLD_CURVE = {"harvest_steepness_per_w": 6400.0, "harvest_midpoint_w": 0.003}
RUNS = ["built-in", "schemes", "own-task"]


@pytest.fixture
def study(tmp_path):
    return Path(shutil.copytree(STUDY, tmp_path / "study"))


@pytest.mark.parametrize("name", RUNS)
def test_its_runs_open_whole(name):
    folder = STUDY / "runs" / name
    written = pl.read_parquet(folder / "trials" / "part-000001.parquet")
    assert_same_rows(irsexp.load(folder).trials().select(written.columns).sort("trial_id"), written.sort("trial_id"))
    assert "finished, 16 of 16 trials" in cli("status", folder).stdout


@pytest.mark.parametrize("table", SECOND["tables"], ids=lambda table: f"{table['run']}-{table['method']}")
def test_its_runs_give_the_tables_that_it_gave(table):
    method = getattr(irsexp.load(STUDY / "runs" / table["run"]), table["method"])
    releases.assert_has_columns(method(**table["arguments"]), table["columns"])


def test_its_stored_designs_reach_their_stored_rates():
    run = irsexp.load(STUDY / "runs" / "schemes")
    rows = run.trials().filter(pl.col("status") == "ok")
    assert len(rows) == 16
    for row in rows.iter_rows(named=True):
        scenario = irs_core.Scenario(
            energy_users=0, d2d_pairs=0, bs_power_dbm=row["bs_power_dbm"], links={"bs_to_info": {"exponent": 3.5}}
        )
        problem = irs_core.draw_problem(scenario, seed=2, trial=row["trial"])
        evaluation = irs_core.evaluate(problem, run.design(row["trial_id"]), phases=row["phases"])
        assert evaluation.min_rate_bps_hz == pytest.approx(row["min_rate_bps_hz"], rel=1e-9)


@pytest.mark.parametrize("lose_manifest", [False, True])
@pytest.mark.parametrize(("name", "trials", "metric"), [("schemes", 4, "min_rate_bps_hz"), ("own-task", 8, "gain")])
def test_its_own_grids_extend_its_runs(study, name, trials, metric, lose_manifest):
    def launch(out):
        return irsexp.launch(study / f"{name}.toml", out, trials=trials + 1, serial=True, tracking_uri="none").trials()

    folder = study / "runs" / name
    before = stored(folder)
    if lose_manifest:
        (folder / "manifest.json").unlink()
    extended, fresh = launch(folder), launch(study / "fresh")
    assert_same_rows(extended.filter(pl.col("trial") < trials).select(before.columns).sort("trial_id"), before)
    assert len(extended) == len(before) // trials * (trials + 1)
    assert extended["trial_id"].to_list() == fresh["trial_id"].to_list()
    # The run comes from a processor that may round differently from this one.
    np.testing.assert_allclose(extended[metric], fresh[metric], rtol=1e-9)


def test_a_refusal_does_not_send_users_to_a_version_that_two_releases_have(study):
    solver = study / "beams.py"
    solver.write_text(solver.read_text() + "\nEDITED = True\n")
    with pytest.raises(irsexp.InputError, match="the installation of irsexp that made it") as refused:
        irsexp.launch(study / "schemes.toml", study / "runs" / "schemes", serial=True, tracking_uri="none")
    assert "0.1.0" not in str(refused.value)


def test_its_points_keep_their_ids(study):
    grid = study / "points.toml"
    ids = releases.point_ids(grid)
    assert [name for name in ids if ids[name] != SECOND["point_ids"][name]] == ["logistic"]
    curve = "".join(f", {key} = {value}" for key, value in OLD_CURVE.items())
    grid.write_text(grid.read_text().replace('harvester = "logistic"', f'harvester = "logistic"{curve}'))
    assert releases.point_ids(grid) == SECOND["point_ids"]


@pytest.mark.parametrize("draw", SECOND["draws"])
def test_its_scenarios_draw_the_same_channels(draw):
    assert releases.channel_sums(draw["scenario"]) == pytest.approx(draw["sums"], rel=1e-9, abs=0)


def test_its_keys_keep_their_tables_defaults_and_choices():
    keys = releases.grid_keys()
    for path, (default, choices) in SECOND["keys"].items():
        assert keys[path][0] == default or path.removeprefix("scenario.") in OLD_CURVE, path
        assert set(choices) <= set(keys[path][1]), path


@pytest.mark.parametrize("preset", SECOND["presets"])
def test_its_presets_keep_their_values(preset):
    scenario, expected = irs_core.Scenario(preset=preset), SECOND["presets"][preset]
    assert json.loads(json.dumps({name: getattr(scenario, name) for name in expected})) == expected


def test_its_commands_keep_their_flags():
    flags = releases.flags()
    for command, released in SECOND["flags"].items():
        assert set(released) <= set(flags[command]), command


def test_its_calls_keep_their_meaning():
    assert set(SECOND["names"]) <= {f"{each.__name__}.{name}" for each in (irsexp, irs_core) for name in each.__all__}
    for name, released in SECOND["parameters"].items():
        today = releases.parameters_of(name)
        for argument, facts in released.items():
            promised = {fact: value for fact, value in facts.items() if fact != "required"}
            if argument in OLD_CURVE:
                del promised["default"]
            assert promised.items() <= today[argument].items(), (name, argument)
        for argument, facts in today.items():
            assert not facts.get("required") or released.get(argument, {}).get("required"), (name, argument)


def test_its_results_keep_their_attributes():
    problem = irs_core.draw_problem(irs_core.Scenario(energy_users=0, d2d_pairs=0))
    solution = irs_core.solve(problem, phases="none", solver="zf")
    found = {"Problem": problem, "Solution": solution, "Design": solution.design, "Evaluation": solution.evaluation}
    for kind, names in SECOND["attributes"].items():
        assert [name for name in names if not hasattr(found[kind], name)] == [], kind
    assert set(SECOND["statuses"]) <= set(irs_core.Status)
