import polars as pl
import pytest

import irsexp
from irsexp import InputError
from irsexp.merge import merge
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.cli import irsexp as cli
from support.study import REPEATS, assert_same_rows, stored


def test_shards_merge_into_the_whole_run(study, monkeypatch):
    monkeypatch.chdir(study.folder)
    shards = [irsexp.launch(study.grid, shard=f"{i}/3", serial=True, tracking_uri="none").folder for i in (1, 2, 3)]
    assert [len(stored(shard)) for shard in shards] == [8, 8, 8]
    result = cli("merge", *shards, "--out", study.out)
    assert result.returncode == 0 and "24 of 24 trials" in result.stdout
    run = study.launch()
    assert len(study.solves()) == 24 + 3 * REPEATS
    assert [launch.shard for launch in run.manifest.launches[0].merged] == ["1/3", "2/3", "3/3"]
    assert replay(open_run(run.folder), run.trials()["trial_id"][5]).matches
    assert_same_rows(stored(study.out), study.clean_rows())


@pytest.mark.parametrize("into_first", [False, True])
def test_duplicates_count_once_and_results_replace_failures(study, into_first):
    study.order({1: "raise", 9: "raise"})
    first = study.launch(study.folder / "first", trials=6).folder
    study.order({2: "raise"})
    study.write_grid(sweep="bs_power_dbm = [10, 20]")
    second = study.launch(study.folder / "second").folder
    out = first if into_first else study.out
    assert merge([first, second, second], out).duplicates == 12
    assert merge([second], out).added == 0
    assert_same_rows(stored(out), study.clean_rows())


def test_runs_with_other_points_keep_them_all(study):
    first = study.launch(study.folder / "first", trials=2).folder
    second = study.launch(study.folder / "second", trials=3, overrides={"bs_power_dbm": 30}).folder
    merge([first, second], study.out)
    summary = irsexp.load(study.out).summary()
    assert summary.select("bs_power_dbm", "trials").rows() == [(10, 2), (20, 2), (30, 3)]


def test_conflicts_are_named_and_nothing_is_stored(study):
    first = study.launch(study.folder / "first", trials=2)
    study.order(power_share=0.999)
    second = study.launch(study.folder / "second")
    for out in (study.out, first.folder):
        with pytest.raises(InputError, match=f"(?s)conflict.*4 trials.*{first.trials()['trial_id'][0]}"):
            merge([first.folder, second.folder], out, allow_changes=True)
    assert not study.out.exists() and len(stored(first.folder)) == 4


def test_other_seeds_and_other_code_are_refused(study):
    first = study.launch(study.folder / "first", shard="1/2").folder
    other_seed = study.launch(study.folder / "seed", overrides={"seed": 6}).folder
    with pytest.raises(InputError, match=r"seed 5.*seed 6"):
        merge([first, other_seed], study.out)
    with (study.folder / "moody.py").open("a") as file:
        file.write("VERSION = 2\n")
    other_code = study.launch(study.folder / "code", shard="2/2").folder
    with pytest.raises(InputError, match=r"moody\.py"):
        merge([first, other_code], study.out)
    assert not study.out.exists()
    run = merge([first, other_code], study.out, allow_changes=True).run
    assert run.scan().select(pl.len()).collect().item() == 24 and run.manifest.launches[-1].accepted_changes
    assert all(point.mixed for point in run.manifest.points)


def test_a_merge_that_lacks_a_shard_says_so(study):
    shards = [study.launch(study.folder / f"shard-{i}", shard=f"{i}/3").folder for i in (1, 3)]
    result = cli("merge", *shards, "--out", study.out)
    assert "16 of 24 trials" in result.stdout
    assert "lacks 8 trials" in result.stderr
