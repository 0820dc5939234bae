"""A user's own measure, what a solver is given, and the judge's independence of it."""

import numpy as np
import pytest

import irs_core
from irs_core import Scenario, draw_problem
from irsexp import InputError
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.own_code import MRT, ONE_USER, launch, write

SECRECY = """
import numpy as np

def secrecy(problem, design, scenario, penalty=0):
    snr = abs(problem.channel(design.theta) @ design.w[:, 0]) ** 2 / problem.noise_w
    return {"secrecy": np.log2(1 + snr[0]) - np.log2(1 + snr[1]) - penalty, "error": scenario.csi_error}

def other(problem):
    return {"secrecy": 0}
"""
WIRETAP = ONE_USER | {"energy_users": 1, "energy_min_dbm": -150}
SOLVER = {"scenario": ONE_USER, "method": {"solver": "study:solve"}}


def test_a_secrecy_rate_agrees_with_the_stored_designs_on_the_true_channel(tmp_path):
    grid = {
        **{"metrics": "study:secrecy", "save_designs": True, "trials": 2, "scenario": WIRETAP},
        **{"options": {"penalty": 0.25}, "sweep": {"phase_bits": [0, 1], "csi_error": [0, 0.3]}},
    }
    run = launch(tmp_path, grid, {"study.py": SECRECY})
    for row in run.trials().iter_rows(named=True):
        truth, design = draw_problem(Scenario(**WIRETAP), 0, row["trial"]), run.design(row["trial_id"])
        received = (truth.direct + truth.irs_to_rx @ np.diag(design.theta) @ truth.tx_to_irs) @ design.w
        user, eve = (truth.noise_w + abs(received[:, 0]) ** 2).tolist()
        assert row["secrecy"] == pytest.approx(np.log2(user / eve) - 0.25, rel=1e-9)
        assert row["error"] == row["csi_error"]
        assert not row["phase_bits"] or np.allclose(design.theta.imag, 0)
    assert "estimated channel. To measure" not in run._repr_html_() + _warnings(run, "secrecy")
    assert replay(open_run(run.folder), row["trial_id"]).matches


def _warnings(run, metric):
    from irsexp.analysis.quantity import Choice
    from irsexp.results import summary_results

    return " ".join(summary_results(open_run(run.folder), Choice(metric)).warnings)


def test_another_measure_in_the_same_file_is_a_change(tmp_path):
    grid = {"metrics": "study:other", "scenario": ONE_USER | {"info_users": 2}, "method": {"solver": "zf"}}
    launch(tmp_path, grid, {"study.py": SECRECY})
    with pytest.raises(InputError, match="`metrics` was study:other, and is now study:secrecy"):
        launch(tmp_path, grid | {"metrics": "study:secrecy"})
    assert launch(tmp_path, grid | {"metrics": "study:secrecy"}, rerun=True).trials()["secrecy"].abs().min() > 0


def test_a_task_has_no_design_to_measure(tmp_path):
    with pytest.raises(InputError, match="has no designs"):
        launch(tmp_path, {"task": "study:other", "metrics": "study:other"}, {"study.py": SECRECY})


@pytest.mark.parametrize(
    ("scenario", "method"), [({}, {"phase_bits": 1}), ({"amplitude_min": 0.2}, {"amplitude_aware": False})]
)
def test_extras_come_from_the_final_call(tmp_path, scenario, method):
    code = """
def solve(problem, theta):
    theta = theta * np.exp(0.3j)
    snr = np.linalg.norm(problem.channel(theta)) ** 2 * problem.bs_power_w / problem.noise_w
    return mrt(problem, theta, extras={"rate": np.log2(1 + snr)})
"""
    grid = {"scenario": ONE_USER | scenario, "method": SOLVER["method"] | method}
    rows = launch(tmp_path, grid, {"study.py": MRT + code}).trials()
    np.testing.assert_allclose(rows["rate"], rows["min_rate_bps_hz"], rtol=1e-9)


def test_a_solver_gets_the_scenario_and_its_extras_are_said_to_be_on_the_estimate(tmp_path):
    code = "def solve(problem, theta, scenario): return mrt(problem, theta, extras={'seen': scenario.csi_error})"
    run = launch(tmp_path, SOLVER | {"sweep": {"csi_error": [0, 0.1]}}, {"study.py": MRT + code})
    assert (run.trials()["seen"] == run.trials()["csi_error"]).all()
    for read in (run.summary, lambda metric: run.compare("csi_error=0", metric=metric), run.plot):
        with pytest.warns(UserWarning, match="on the estimated channel"):
            read(metric="seen")


def test_a_task_gets_the_estimate_that_a_solver_sees(tmp_path):
    code = """
def solve(problem, theta): return mrt(problem, theta, extras={"seen": problem.digest()})
def trial(estimate, problem): return {"one": 1, "seen": estimate.digest(), "true": problem.digest()}
"""
    noisy = {"scenario": ONE_USER | {"csi_error": 0.1}}
    solved = launch(tmp_path, SOLVER | noisy, {"study.py": MRT + code}).trials()
    own = launch(tmp_path, noisy | {"task": "study:trial"}, out="own").trials()
    assert own["seen"].to_list() == solved["seen"].to_list() != solved["channel_digest"].to_list()
    assert own["true"].to_list() == solved["channel_digest"].to_list()


@pytest.mark.parametrize(("argument", "options"), [("estimate=3", {}), ("estimate", {"estimate": 3})])
def test_an_argument_estimate_of_the_users_own_keeps_its_meaning(tmp_path, argument, options):
    files = {"study.py": f"def trial({argument}): return {{'surface': estimate}}"}
    assert set(launch(tmp_path, {"task": "study:trial", "options": options}, files).trials()["surface"]) == {3}


@pytest.mark.parametrize(
    ("grid", "code"),
    [
        (SOLVER | {"sweep": {"csi_error": [0, 0.1]}}, "def solve(problem, csi_error=0.0): pass"),
        ({"task": "study:trial", "scenario": {"bs_power_dbm": 10}}, "def trial(problem, bs_power_dbm=30): pass"),
    ],
)
def test_an_argument_that_a_key_of_its_name_would_not_fill_is_refused(tmp_path, grid, code):
    with pytest.raises(InputError, match=r"has an argument of this name.* read scenario\."):
        launch(tmp_path, grid, {"study.py": code})


@pytest.mark.parametrize(
    "overwrite",
    [
        "scipy.linalg.qr(problem.direct.T, overwrite_a=True)",
        "problem.direct.flags.writeable = True; problem.direct[:] *= 1e3",
    ],
)
def test_a_solver_cannot_change_the_channels_by_which_it_is_judged(tmp_path, overwrite):
    code = (
        f"import scipy.linalg\ndef solve(problem, theta):\n design = mrt(problem, theta)\n {overwrite}\n return design"
    )
    clean = launch(tmp_path, SOLVER, {"study.py": MRT + "solve = lambda problem, theta: mrt(problem, theta)"}, "clean")
    rows = launch(tmp_path, SOLVER, {"study.py": MRT + code}).trials()
    assert rows["min_rate_bps_hz"].to_list() == clean.trials()["min_rate_bps_hz"].to_list()


@pytest.mark.parametrize("objective", ["max-min", "min-power"])
def test_a_beaten_bound_is_an_error(monkeypatch, objective):
    from dataclasses import replace

    from irs_core import solving

    true_bound = solving.bound
    monkeypatch.setattr(
        solving, "bound", lambda problem, *rest: true_bound(replace(problem, direct=problem.direct / 2), *rest)
    )
    problem = draw_problem(Scenario(**ONE_USER, info_rate_min_bps_hz=0.01))
    with pytest.raises(ArithmeticError, match="beats the proved bound"):
        irs_core.solve(problem, phases="none", objective=objective)


def test_a_direct_call_takes_the_scenario_as_an_option(tmp_path, monkeypatch):
    write(tmp_path, {"needs_scenario.py": MRT + "def solve(problem, theta, scenario): return mrt(problem, theta)"})
    monkeypatch.chdir(tmp_path)
    problem = draw_problem(scenario := Scenario(**ONE_USER))
    with pytest.raises(ValueError, match="needs a scenario"):
        irs_core.solve(problem, solver="needs_scenario:solve")
    assert irs_core.solve(problem, solver="needs_scenario:solve", options={"scenario": scenario}).status == "ok"


def test_a_stated_problem_is_measured_on_the_true_channel_whatever_its_solver_overwrites(tmp_path):
    code = """
import numpy as np

def gain(model):
    model.maximize(abs(model.channel @ model.beams("w", 1)).sum() ** 2 / model.problem.noise_w)

def solve(problem, theta):
    w = problem.channel(theta).conj().T
    problem.direct.flags.writeable = True
    problem.direct[:] *= 1e3
    return {"w": w / np.linalg.norm(w) * np.sqrt(problem.bs_power_w), "theta": theta}

def measure(problem, design):
    return {"snr": abs(problem.channel(design.theta) @ design.w).item() ** 2 / problem.noise_w}
"""
    grid = {"metrics": "study:measure", "scenario": ONE_USER, "sweep": {"csi_error": [0, 0.5]}, "trials": 2}
    grid["method"] = {"objective": "study:gain", "solver": "study:solve"}
    exact, noisy = launch(tmp_path, grid, {"study.py": code}).trials().partition_by("csi_error")
    np.testing.assert_allclose(noisy["snr"], noisy["objective_value"], rtol=1e-9)
    assert (noisy["snr"] < exact["snr"]).all() and (exact["snr"] < 1e9).all()
