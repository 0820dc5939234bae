"""Comparisons of hardware that would mislead without a word."""

import json

import pytest

import irs_core
import irsexp

SCENARIO = {"preset": "hotspot", "irs_elements": 4, "energy_users": 0, "d2d_pairs": 0, "info_rate_min_bps_hz": 2}
METHOD = {"solver": "zf", "phases": "random"}


def launch(grid, out, **options):
    return irsexp.launch({"trials": 3, **grid}, out, serial=True, tracking_uri="none", **options)


def test_a_least_power_says_when_it_leaves_an_active_surface_out(tmp_path, recwarn):
    method, sweep = {**METHOD, "objective": "min-power"}, {"surface": ["passive", "active"]}
    without, counted = (
        launch(
            {"scenario": {**SCENARIO, "count_surface_power": count}, "method": method, "sweep": sweep},
            tmp_path / str(count),
        )
        for count in (False, True)
    )
    with pytest.warns(UserWarning, match="leaves out what the active surface sends"):
        without.compare("surface=passive")
    recwarn.clear()
    counted.compare("surface=passive")
    assert not [each for each in recwarn if "leaves out" in str(each.message)]
    first, second = (run.trials().sort("surface", "trial") for run in (without, counted))
    assert (first["surface_power_w"] > 0).to_list() == [True] * 3 + [False] * 3
    total_w = first["transmit_power_w"] + first["surface_power_w"]
    assert second["transmit_power_w"].to_list() == pytest.approx(total_w.to_list())


def test_rows_from_before_a_correction_are_marked_and_not_extended_even_if_a_sample_agrees(tmp_path, recwarn):
    grid = {"scenario": SCENARIO, "method": METHOD, "sweep": {"surface": ["passive", "active"]}}
    launch(grid, tmp_path / "run")
    path = tmp_path / "run" / "manifest.json"
    manifest = json.loads(path.read_text())
    for code in manifest["codes"].values():
        code["irsexp"] = {name: "older" for name, value in code["irsexp"].items() if value != "corrected"}
    path.write_text(json.dumps(manifest))
    old = irsexp.load(tmp_path / "run")
    for read in (old.trials, old.summary, lambda: old.compare("surface=passive")):
        with pytest.warns(UserWarning, match="1 point .*active.* from before irsexp corrected the energy efficiency"):
            read()
    with pytest.raises(irsexp.InputError, match=r"(?s)corrected the energy efficiency.*the 1 point that"):
        launch(grid, tmp_path / "run", trials=4)
    assert len(launch(grid, tmp_path / "run", trials=4, rerun=True).trials()) == 8
    assert not [each for each in recwarn if "corrected" in str(each.message)]


def test_a_summary_repeats_that_a_harvester_gives_more_than_it_gets(tmp_path):
    curve = {"harvester": "logistic", "harvest_steepness_per_w": 6400.0, "harvest_midpoint_w": 0.003}
    grid = {"trials": 1, "scenario": curve, "method": {"solver": "joint"}}
    run = irsexp.launch(grid, tmp_path / "run", serial=True, tracking_uri="none")
    with pytest.warns(UserWarning, match="gives more power than it gets"):
        run.summary()


def test_a_beyond_diagonal_design_is_stored_whole(tmp_path):
    scenario = {**SCENARIO, "surface": "beyond-diagonal"}
    run = launch(
        {"save_designs": True, "scenario": scenario, "method": METHOD, "sweep": {"group_size": [1, 4]}},
        tmp_path / "run",
    )
    for row in run.trials().iter_rows(named=True):
        problem = irs_core.draw_problem(irs_core.Scenario(**scenario, group_size=row["group_size"]), trial=row["trial"])
        evaluation = irs_core.evaluate(problem, run.design(row["trial_id"]))
        assert evaluation.feasible and evaluation.min_rate_bps_hz == pytest.approx(row["min_rate_bps_hz"])
