import shutil

import numpy as np
import polars as pl
import pytest

import irs_core
from irsexp import InputError
from irsexp import replay as replaying
from irsexp.store.reading import open_run
from support.cli import irsexp as cli


def replay(run, trial_id):
    return replaying.replay(open_run(run.folder), trial_id)


def test_the_run_folder_alone_replays_and_saves_a_trial(study):
    row = study.launch().trials().row(3, named=True)
    moved = shutil.move(study.out, study.folder / "far" / "away")
    study.grid.unlink()
    (study.folder / "moody.py").unlink()
    result = cli("replay", moved, row["trial_id"], "--save", moved / "trial.npz", cwd=moved)
    assert result.returncode == 0 and "bit for bit" in result.stdout
    assert irs_core.read_problems(moved / "trial.npz")[0].digest() == row["channel_digest"]


def test_another_result_on_the_same_channels_is_laid_to_the_solver(study):
    row = study.launch().trials().row(0, named=True)
    study.order(power_share=0.5)
    result = cli("replay", study.out, row["trial_id"])
    assert result.returncode == 1 and "channels are the same" in result.stdout
    assert "now: -1, or" in result.stdout  # half the power costs one bit at a high SNR


@pytest.mark.parametrize(
    ("column", "change", "verdict"),
    [
        ("channel_digest", lambda _: "0" * 16, "channels are not"),
        ("min_rate_bps_hz", lambda rate: np.nextafter(rate, 0), "solver's result is not"),
    ],
)
def test_any_difference_shows_down_to_the_last_bit(study, column, change, verdict):
    run = study.launch(trials=1)
    for part in (study.out / "trials").iterdir():
        rows = pl.read_parquet(part)
        rows.with_columns(pl.Series(column, [change(value) for value in rows[column]])).write_parquet(part)
    result = replay(run, run.trials()["trial_id"][0])
    assert result.differing == [column] and verdict in "\n".join(result.lines())


def test_failed_trials_replay_and_an_error_shows_its_traceback(study, capsys):
    study.write_grid(trials=3, sweep="bs_power_dbm = [10]", top="trial_timeout_s = 0.5")
    study.order({1: "raise", 2: "hang"})
    run = study.launch()
    _, raised, hung = run.trials()["trial_id"]
    assert replay(run, raised).matches and replay(run, hung).matches
    assert 'raise ArithmeticError("told to raise")' in capsys.readouterr().err
    study.order()
    assert not replay(run, raised).matches


def test_an_unknown_id_is_answered_with_a_real_one(study):
    run = study.launch(trials=1)
    with pytest.raises(InputError, match=r"no trial '7'. Ids look like [0-9a-f]{12}-0"):
        replay(run, "7")
