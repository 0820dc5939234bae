"""Launching again: resume, extend, retry, and what is refused."""

import json
import shutil

import polars as pl
import pytest

import irsexp
from irsexp import InputError
from irsexp.running.scheduler import ERRORS_AT_START
from support.cli import irsexp as cli
from support.study import REPEATS, assert_same_rows, stored


def edit_manifest(folder, change):
    content = json.loads((folder / "manifest.json").read_text())
    change(content)
    (folder / "manifest.json").write_text(json.dumps(content))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_more_trials_and_more_values_run_only_what_is_missing(study):
    study.launch(trials=5)
    study.write_grid(sweep="bs_power_dbm = [10.0, 15, 2e1]")
    run = study.launch()
    assert len(study.solves()) - REPEATS == 36
    assert [launch.trials_run for launch in run.manifest.launches] == [10, 26]
    assert run.summary()["bs_power_dbm"].to_list() == [10, 15, 20]
    assert run.trials().select("bs_power_dbm", "trial").rows() == [(p, t) for p in (10, 15, 20) for t in range(12)]
    assert_same_rows(stored(study.out), study.clean_rows())


def test_a_smaller_grid_drops_nothing_and_starts_no_ray(study, monkeypatch):
    study.launch()
    study.write_grid(trials=3, sweep="bs_power_dbm = [20]")
    monkeypatch.setattr("irsexp.running.launch.open_pool", None)
    assert study.launch(serial=False).summary()["trials"].to_list() == [12, 12]


def test_a_key_changed_between_launches_tells_points_apart_without_its_twins(study):
    study.launch(trials=2)
    run = study.launch(trials=2, overrides={"bandwidth_hz": 1e6})
    assert run.swept == ("bs_power_dbm", "bandwidth_hz") and len(run.points) == 4


def test_another_seed_is_refused_even_with_allow_changes(study):
    study.launch()
    before = contents(study.out)
    study.write_grid(seed=6)
    with pytest.raises(InputError, match=r"seed 5.*seed 6.*--out"):
        study.launch(allow_changes=True)
    assert contents(study.out) == before


def pretend_other(folder, group, component):
    def change(content):
        for code in content["codes"].values():
            code[group][component] = "0.1"

    edit_manifest(folder, change)


def test_another_library_is_named_and_mixed_only_on_request(study):
    study.launch(trials=2)
    pretend_other(study.out, "libraries", "numpy")
    before = contents(study.out)
    with pytest.raises(InputError, match=r"(?s)numpy.*--rerun.*--out.*--allow-changes"):
        study.launch()
    assert contents(study.out) == before
    study.launch(allow_changes=True, overrides={"bs_power_dbm": [20, 30]})
    manifest = study.launch(trials=2).manifest
    assert [len(launch.accepted_changes) for launch in manifest.launches] == [0, 1, 0]
    assert [(bool(each.changes), each.mixed) for each in manifest.points] == [
        (True, False),
        (True, True),
        (False, False),
    ]


@pytest.mark.parametrize("component", ["model", "one that is gone"])
def test_a_change_to_irsexp_is_judged_by_replaying_stored_trials(study, capsys, component):
    study.launch(trials=2)
    pretend_other(study.out, "irsexp", component)
    study.order(power_share=0.999)
    with pytest.raises(InputError, match=f"(?s){component}.*came out differently"):
        study.launch()
    study.order()
    manifest = study.launch().manifest
    assert "4 stored trials was run again and gave the same results" in capsys.readouterr().err
    assert component in manifest.launches[-1].replayed_changes[0] and not any(each.changes for each in manifest.points)
    assert not study.launch().manifest.launches[-1].replayed_changes


def test_a_replay_that_differs_only_by_rounding_lets_the_run_go_on(study):
    study.launch(trials=2)
    pretend_other(study.out, "irsexp", "model")
    study.order(power_share=1 - 1e-6)
    assert study.launch().manifest.launches[-1].replayed_changes


def test_an_edit_is_noticed_although_the_grid_has_only_new_points(study):
    study.launch(trials=2)
    study.edit_solver()
    with pytest.raises(InputError, match=r"moody\.py"):
        study.launch(overrides={"bs_power_dbm": 30})


def test_an_edit_is_noticed_although_the_record_of_the_code_is_lost(study):
    study.launch(trials=2)
    edit_manifest(study.out, lambda content: content.update(codes={}))
    study.edit_solver()
    with pytest.raises(InputError, match="record of the code"):
        study.launch()


def test_an_edited_solver_is_named(study):
    study.launch(trials=2)
    study.edit_solver()
    with pytest.raises(InputError, match=r"moody\.py"):
        study.launch()


def test_failed_trials_are_rows_and_retry_replaces_them(study):
    study.write_grid(top="trial_timeout_s = 1")
    study.order({2: "raise", 3: "exit", 7: "hang"})
    run = study.launch()
    failed = run.trials().filter(pl.col("status") != "ok", pl.col("bs_power_dbm") == 10)
    assert failed.select("trial", "status").rows() == [(2, "error"), (3, "error"), (7, "timeout")]
    assert "told to raise" in failed["message"][0] and failed["min_rate_bps_hz"].is_null().all()
    assert run.manifest.launches[-1].state == "finished"

    study.write_grid()
    study.order()
    assert study.launch().manifest.launches[-1].trials_run == 0
    assert study.launch(retry=True, trials=13).manifest.launches[-1].trials_run == 6 + 2
    assert_same_rows(stored(study.out), study.clean_rows(trials=13))


def test_a_point_that_keeps_raising_stops_with_its_cause_and_can_be_mended(study):
    study.write_grid(trials=50)
    study.order({"10 dBm": "raise", "20 dBm": "print"})
    result = cli(*study.arguments("--serial"))
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "bs_power_dbm = 10" in result.stderr and "told to raise" in result.stderr and "--retry" in result.stderr
    assert "50/50" in result.stdout and "chatter" not in result.stdout
    assert irsexp.load(study.out).summary()["trials"].to_list() == [ERRORS_AT_START, 50]
    assert "told to raise" in cli("status", study.out).stdout

    study.order()
    assert not study.launch(retry=True).manifest.points[0].stopped
    assert_same_rows(stored(study.out), study.clean_rows())


def test_precision_gives_the_same_rows_in_one_launch_in_steps_and_in_shards(study):
    study.write_grid(trials=400, top="[precision]\nci_half_width_bps_hz = 0.25\nmin_trials = 8")
    study.launch(trials=11)
    summary = study.launch().summary()
    assert summary["trials"].is_between(12, 399).all()
    assert ((summary["ci_high"] - summary["ci_low"]) / 2 <= 0.25).all()
    assert study.launch().manifest.launches[-1].trials_run == 0
    clean = study.clean_rows()
    assert_same_rows(stored(study.out), clean)
    shards = [stored(study.launch(study.folder / f"s{i}", shard=f"{i}/2").folder) for i in (1, 2)]
    assert_same_rows(pl.concat(shards).sort("trial_id"), clean)


def test_a_moved_run_opens_and_resumes(study):
    study.launch(trials=4)
    moved = study.folder / "elsewhere" / "[résumé] 100%25 *"
    shutil.move(study.out, moved)
    assert len(irsexp.load(moved).trials()) == 8
    assert len(study.launch(moved).trials()) == len(study.solves()) - REPEATS == 24


def test_the_end_of_a_launch_gives_the_table_the_departures_and_quoted_commands(study):
    study.out = study.folder / "my run's"
    result = cli(*study.arguments("--serial", "--trials", "1e1", "--set", "bs_power_dbm=[10, 30]"))
    assert result.returncode == 0
    assert result.stdout.count("10/10") == 2 and "Next" not in result.stdout
    assert "20/20 trials, 100% solved" in result.stderr and "\x1b" not in result.stderr
    assert "bs_irs_path_loss = false" in result.stderr
    assert f"""irsexp plot '{study.folder}/my run'"'"'s'""" in result.stderr
    assert irsexp.load(study.out).manifest.launches[0].overrides["bs_power_dbm"] == [10, 30]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"workers": 0, "serial": False}, "--workers"),
        ({"workers": 2}, "--serial"),
        ({"address": "auto"}, "--serial"),
        ({"address": "", "serial": False}, "--address"),
        ({"address": "no port", "serial": False}, "HOST:PORT"),
        ({"shard": "3/2"}, "--shard"),
        ({"shard": "0/0"}, "--shard"),
        ({"shard": "two"}, "--shard"),
    ],
)
def test_bad_options_are_refused_before_a_folder_is_made(study, options, named):
    with pytest.raises(InputError, match=named):
        study.launch(**options)
    assert not study.out.exists()


def test_a_file_or_somebody_elses_folder_is_not_written_over(study):
    with pytest.raises(InputError, match="--out"):
        study.launch(study.grid)
    study.out.mkdir()
    (study.out / "manifest.json").write_text('{"name": "a web app"}')
    with pytest.raises(InputError, match="not irsexp's"):
        study.launch()
    assert "web app" in (study.out / "manifest.json").read_text()


def test_every_key_changed_between_launches_is_shown(study):
    study.launch(trials=1)
    run = study.launch(trials=1, overrides={"bs_power_dbm": 15, "bs_antennas": 4, "irs_elements": 3, "noise_dbm": -90})
    assert run.swept == ("bs_power_dbm", "bs_antennas", "irs_elements", "noise_dbm")
    assert run.summary().select("bs_power_dbm", "bs_antennas").rows() == [(10, 6), (15, 4), (20, 6)]


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("preset", ["paper", "hotspot"]),
        ("bandwidth_hz", [1e6, 1e7]),
        ("noise_dbm", [-90, -80]),
        ("irs_positions_m", [[[0, 0, 9]], [[0, 0, 9], [9, 0, 9]]]),
    ],
)
def test_keys_that_follow_from_a_swept_one_are_not_shown(study, key, values):
    assert study.launch(trials=1, overrides={"bs_power_dbm": 10, key: values}).swept == (key,)


def test_a_comparison_warns_that_errors_count_as_unsolved(study):
    study.order({1: "raise"})
    result = cli("compare", study.launch().folder, "--baseline", "bs_power_dbm=10")
    assert result.returncode == 0
    assert "2 trials ended as error" in result.stderr
