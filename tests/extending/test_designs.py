"""Stored designs, and a solver that is a MATLAB function."""

import shutil

import numpy as np
import pytest

import irsexp
from irs_core import Scenario, draw_problem, evaluate
from irsexp import InputError
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.sources import ROOT


def launch(tmp_path, **grid):
    return irsexp.launch({"trials": 2, **grid}, tmp_path / "run", serial=True, tracking_uri="none")


@pytest.mark.parametrize(
    "scenario",
    [{}, {"energy_users": 0, "d2d_pairs": 0, "irs_elements": 0}, {"surface": "star", "transmitting_receivers": [1]}],
)
def test_a_stored_design_gives_its_rows_rates(tmp_path, scenario):
    run = launch(tmp_path, save_designs=True, scenario=scenario, method={"solver": "joint"})
    row = run.trials().row(1, named=True)
    result = evaluate(draw_problem(Scenario(**scenario), 0, 1), run.design(row["trial_id"]))
    assert result.feasible
    np.testing.assert_allclose(result.info_rates_bps_hz, row["info_rates_bps_hz"], rtol=1e-12)
    assert replay(open_run(run.folder), row["trial_id"]).matches


def test_a_design_that_was_not_stored_is_refused_with_the_way_to_get_it(tmp_path):
    launch(tmp_path, trials=1)
    run = launch(tmp_path, save_designs=True)
    without, stored = run.trials()["trial_id"]
    assert run.design(stored).w.shape == (6, 2)
    with pytest.raises(InputError, match=r"save_designs.*irsexp replay .* --save"):
        run.design(without)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="it needs Octave")
def test_the_octave_example_runs_on_two_workers_replays_and_notices_an_edit(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "octave", tmp_path / "octave")
    options = {"trials": 2, "tracking_uri": "none"}
    rows = irsexp.launch(folder / "octave.toml", tmp_path / "run", workers=2, **options).trials()
    own = rows.filter(scheme="My MATLAB function")
    assert own["status"].to_list() == ["ok"] * 4
    assert own["transmit_power_w"].to_list() == pytest.approx([0.01, 0.01, 0.1, 0.1])
    assert all(first == pytest.approx(second) for first, second in own["info_sinrs"])  # as zero-forcing must give
    assert replay(open_run(tmp_path / "run"), own["trial_id"][3]).matches
    (folder / "zero_forcing.m").write_text((folder / "zero_forcing.m").read_text().replace("sqrt(power_w)", "0.1"))
    with pytest.raises(InputError, match=r"(?s)octave_solver\.py.*--rerun"):
        irsexp.launch(folder / "octave.toml", tmp_path / "run", serial=True, **options)
