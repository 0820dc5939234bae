"""A statement's way through a launch. All tests share one form of problem, so that it compiles once."""

import time

import numpy as np
import pytest

import irsexp
from irs_core import Scenario, draw_problem
from irsexp.grid import load_grid
from irsexp.irs.preview import statements
from irsexp.presenter import presenter_of
from irsexp.replay import replay
from irsexp.store.reading import open_run
from irsexp_base.trial import shared_work
from irsexp_tasks.irs import task
from irsexp_tasks.worker.time_limit import TimeLimit

SCENARIO = {"info_users": 1, "energy_users": 0, "d2d_pairs": 0, "irs_elements": 4, "bs_antennas": 2}
STUDY = """
import jax.numpy as jnp
import numpy as np

def frugal(model, floor):
    w = model.beams("w", 1)
    rate = jnp.log2(1 + abs(model.channel @ w)[0, 0] ** 2 / model.noise_w[0])
    model.at_least("rate", rate, floor)
    model.report(rate=rate)
    model.minimize(1e3 * (abs(w) ** 2).sum(), label="Sent power", unit="mW")

def aimed(model, floor):
    model.report(angle=np.random.rand())
    model.minimize(model.real("x", (), 0, 1) + np.random.rand())

def boastful(model, floor):
    model.maximize((abs(model.channel @ model.beams("w", 1)) ** 2).sum(), label="Received power", unit="W")

def worded(model, floor):
    frugal(model, int(floor) if floor.isdigit() else floor)

def matched(problem, theta):
    h = problem.channel(theta)[0]
    return {"theta": theta, "w": h.conj() / np.linalg.norm(h) * problem.bs_power_w**0.5}

def too_strong(problem, theta):
    return {"theta": 2 * theta, "w": matched(problem, theta)["w"]}
"""
GRID = """
trials = 3
save_designs = true
[scenario]
{scenario}
[method]
objective = "stated_study:frugal"
[sweep]
"options.floor" = [2, 3.5]
"""


@pytest.fixture
def grid(tmp_path):
    (tmp_path / "stated_study.py").write_text(STUDY)
    scenario = "\n".join(f"{key} = {value}" for key, value in SCENARIO.items())
    (tmp_path / "grid.toml").write_text(GRID.format(scenario=scenario))
    return tmp_path / "grid.toml"


def launch(grid, **options):
    return irsexp.launch(grid, grid.parent / "run", serial=True, tracking_uri="none", **options)


def test_the_rows_hold_the_statements_values_on_the_true_channel(grid):
    run = launch(grid, overrides={"csi_error": 0.3})
    rows = run.trials().to_dicts()
    for row in rows:
        problem, design = draw_problem(Scenario(**SCENARIO), 0, row["trial"]), run.design(row["trial_id"])
        rate = np.log2(1 + abs(problem.channel(design["theta"]) @ design["w"])[0, 0] ** 2 / problem.noise_w)
        assert (row["solver"], row["min_rate_bps_hz"]) == ("general", None)
        assert row["rate"] == pytest.approx(rate) != pytest.approx(row["options.floor"])
        assert row["objective_value"] == row["designed_objective"] == pytest.approx(1e3 * (abs(design.w) ** 2).sum())
        assert row["constraint_outage"] == (rate < row["options.floor"])
    assert (run.summary()["unit"][0], run.manifest.metric("objective_value").more_is_better) == ("mW", False)
    assert "sent power" in run.plot("convergence").axes[0].get_ylabel().lower().replace("\n", " ")
    stored, saved = open_run(run.folder), grid.parent / "trial.npz"
    again = replay(stored, rows[-1]["trial_id"])
    assert again.matches
    presenter_of(stored).trial_writer(stored)(saved, again.job.task, again.point, rows[-1]["trial"])
    np.testing.assert_array_equal(np.load(saved)["w"], design["w"])


def test_an_edited_statement_is_never_mixed_with_its_old_rows(grid):
    before = launch(grid).trials()["objective_value"]
    (grid.parent / "stated_study.py").write_text(STUDY.replace("1e3", "2e3"))
    with pytest.raises((irsexp.InputError, irsexp.RunError), match=r"stated_study\.py"):
        launch(grid, overrides={"trials": 4})
    np.testing.assert_allclose(launch(grid, rerun=True).trials()["objective_value"], 2 * before, rtol=1e-4)


def test_a_users_solver_is_judged_by_the_statement(grid):
    solvers = ["general", "stated_study:matched", "stated_study:too_strong"]
    rows = launch(grid, overrides={"solver": solvers, "options.floor": 2}).trials()
    general, matched, too_strong = (rows.filter(solver=name) for name in solvers)
    np.testing.assert_allclose(general["rate"], 2, rtol=1e-4)
    np.testing.assert_allclose(matched["objective_value"], 100)
    assert set(too_strong["status"]) == {"no_feasible_point"}
    assert "phases" in too_strong["message"][0]


def test_the_true_channel_is_judged_with_the_same_random_numbers(grid, capsys):
    rows = launch(grid, overrides={"csi_error": 0.3, "objective": "stated_study:aimed"}).trials()
    np.testing.assert_array_equal(rows["objective_value"], rows["designed_objective"])
    assert rows["angle"].n_unique() == 3
    warnings = capsys.readouterr().err
    assert "depends on the surface" in warnings
    assert "csi_error does not harm" in warnings


def test_objectives_of_different_units_are_not_compared(grid):
    run = launch(grid, overrides={"objective": ["stated_study:frugal", "stated_study:boastful"], "trials": 1})
    with pytest.warns(UserWarning, match=r"do not rank them: Sent power \(minimised, in mW\).*Received power"):
        run.summary()
    with pytest.raises(irsexp.InputError, match="cannot be compared"):
        run.compare("objective=stated_study:frugal")


def test_a_mistake_at_any_value_of_an_option_stops_the_launch(grid, monkeypatch):
    monkeypatch.setattr(task, "_MOST_TRACED_POINTS", 1)
    with pytest.raises(irsexp.InputError, match="'high' is not a number"):
        launch(grid, overrides={"options.floor": ["2", "high", "3"], "objective": "stated_study:worded"})


def test_check_lists_the_parts_and_a_mistake_stops_the_launch(grid):
    output = "\n".join(statements(load_grid(grid)))
    assert "variable w: complex beams" in output
    assert "constraint rate: 1 entry (stated_study.py, line 8)" in output
    (grid.parent / "stated_study.py").write_text(STUDY.replace("jnp.log2", "np.log2"))
    with pytest.raises(irsexp.InputError, match=r"stated_study\.py, line 7"):
        launch(grid)
    assert not (grid.parent / "run").exists()


def test_compiling_does_not_count_for_the_time_limit():
    def trial(number):
        with shared_work():
            time.sleep(0.6)
        return number

    with TimeLimit(0.3) as limit:
        assert limit.call(trial, 7) == 7
