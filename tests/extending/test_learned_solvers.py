"""What a learned solver needs: its own time, phase bits with inputs of a fixed size, and a training set."""

import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

import irs_core
import irsexp
from irs_core import Scenario, draw_problem
from irsexp.replay import replay
from irsexp.store.reading import open_run

PROBLEM = draw_problem(Scenario(info_users=2, energy_users=0, d2d_pairs=0, irs_elements=4), seed=1)
WEIGHTS = np.arange(32.0).reshape(4, 8)


@pytest.fixture
def solve_by(monkeypatch):
    def solve_by(function, **settings):
        monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(function=function))
        return irs_core.solve(PROBLEM, solver="mine:function", **settings)

    return solve_by


def zero_forcing(problem, theta):
    w = np.linalg.pinv(problem.channel(theta))
    return {"w": w * np.sqrt(problem.bs_power_w) / np.linalg.norm(w), "t": [1, 0], "theta": theta}


def model(problem):
    return zero_forcing(problem, np.exp(1j * WEIGHTS @ np.angle(problem.irs_to_rx).ravel()))


def scaling_model(problem):
    return zero_forcing(problem, np.exp(1j * WEIGHTS @ abs(problem.irs_to_rx / abs(problem.irs_to_rx).max()).ravel()))


def rounded(theta):
    return 1j ** np.round(np.angle(theta) / (np.pi / 2))


def test_a_model_of_a_fixed_size_gives_new_beams_for_its_rounded_phases(solve_by):
    solution, theta = solve_by(model, phase_bits=2), rounded(model(PROBLEM)["theta"])
    np.testing.assert_allclose(solution.theta, theta, atol=1e-12)
    np.testing.assert_allclose(solution.w, zero_forcing(PROBLEM, theta)["w"], rtol=1e-9)
    assert "ValueError" in solution.message and "reach no receiver" in solution.message


def test_a_model_that_needs_the_links_of_the_elements_keeps_its_beams(solve_by):
    solution, first = solve_by(scaling_model, phase_bits=2), scaling_model(PROBLEM)
    np.testing.assert_allclose(solution.theta, rounded(first["theta"]), atol=1e-12)
    assert np.array_equal(solution.w, first["w"]) and "first beams were kept" in solution.message


@pytest.mark.parametrize(("phase_bits", "calls"), [(0, 1), (2, 2)])
def test_the_time_of_a_solver_is_that_of_its_calls_alone(solve_by, monkeypatch, phase_bits, calls):
    clock = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(time, "process_time", lambda: clock.seconds)

    class SlowToRead(dict):
        def get(self, *arguments):
            clock.seconds += 100
            return super().get(*arguments)

    def function(problem):
        clock.seconds += 1
        return SlowToRead(zero_forcing(problem, np.full(problem.irs_elements, np.exp(0.3j))))

    assert solve_by(function, phase_bits=phase_bits).solver_seconds == pytest.approx(calls)


def test_the_time_is_stored_but_not_replayed_and_a_solver_may_give_its_own(tmp_path):
    (tmp_path / "timed.py").write_text(
        "import numpy as np\ndef solve(problem, theta):\n"
        "    return dict(w=np.zeros((problem.bs_antennas, 2)), t=[1, 0], theta=theta, extras={'solver_seconds': 7})"
    )
    (tmp_path / "grid.toml").write_text(
        'trials = 1\n[scenario]\nenergy_users = 0\nd2d_pairs = 0\n[sweep]\nsolver = ["zf", "timed:solve"]'
    )
    rows = irsexp.launch(tmp_path / "grid.toml", tmp_path / "run", serial=True, tracking_uri="none").trials()
    assert 0 < rows["solver_seconds"][0] != 7 and rows["solver_seconds"][1] == 7
    assert replay(open_run(tmp_path / "run"), rows["trial_id"][0]).matches
