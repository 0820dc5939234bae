"""What a learned solver needs: its own time, phase bits with inputs of a fixed size, and a training set."""

import re
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

import irs_core
import irsexp
from irs_core import Scenario, draw_problem
from irs_core.channels.drawing import estimate
from irs_core.clock import clock_stopped
from irs_core.streams import Streams
from irsexp.cli import main
from irsexp.replay import replay
from irsexp.store.reading import open_run
from irsexp_tasks.catalog import default_task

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


def test_a_model_of_a_fixed_size_works_for_a_stated_problem(solve_by):
    def least_leak(model):
        received = abs(model.channel @ model.beams("w", 2)) ** 2
        model.minimize(received[0, 1] / received[0, 0])

    def stated_model(problem):
        return {name: value for name, value in model(problem).items() if name != "t"}

    solution = solve_by(stated_model, objective=least_leak, phase_bits=2)
    np.testing.assert_allclose(solution.values["theta"], rounded(model(PROBLEM)["theta"]), atol=1e-12)
    assert solution.objective_value < 1e-20 and "reach no receiver" in solution.message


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
        with clock_stopped():
            clock.seconds += 10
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


GRID = """
seed = 3
trials = 4
[scenario]
surface = "star"
csi_error = 0.1
[schemes.Learned]
solver = "not_written_yet:solve"
[schemes.Baseline]
solver = "joint"
[sweep]
irs_elements = [2, 5]
"""


@pytest.fixture
def channels(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("grid.toml").write_text(GRID)

    def command(arguments):
        monkeypatch.setattr(sys, "argv", ["irsexp", "channels", "grid.toml", *arguments.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, capsys.readouterr().err

    return command


def test_a_training_set_holds_what_a_launch_draws_and_what_its_solver_sees(channels):
    for suffix in ("npz", "mat", "h5"):
        assert channels(f"--where irs_elements=5 --first 2 --out set.{suffix}")[0] == 0
    task = default_task()
    point = task.point({"surface": "star", "csi_error": 0.1, "irs_elements": 5})
    scenario, problems = task.scenario(point), irs_core.read_problems("set.npz")
    assert [each.digest() for each in problems] == [draw_problem(scenario, 3, trial).digest() for trial in range(2, 6)]
    assert problems[0].surface == draw_problem(scenario).surface
    seen = estimate(scenario, task.draw(scenario, 3, 5), Streams(3, 5))
    with np.load("set.npz") as npz, h5py.File("set.h5") as h5:
        for content in (npz, h5, loadmat("set.mat")):
            assert np.array_equal(content["estimated_tx_to_irs"][3], seen.tx_to_irs)
            assert np.array_equal(content["direct"][0], problems[0].direct)


@pytest.mark.parametrize(
    ("arguments", "shared"), [("", 4), ("--trials 9 --first 3", 1), ("--first 4", 0), ("--set seed=2", 0)]
)
def test_draws_that_a_test_would_use_get_a_warning(channels, arguments, shared):
    code, said = channels(f"--set irs_elements=3 --out set.npz {arguments}")
    assert code == 0 and re.findall(r"uses (\d+) of the same draws", said) == [str(shared)] * bool(shared)


def test_another_seed_does_not_change_the_draws_of_channel_files(channels):
    np.savez("h.npz", h=np.arange(1, 21).reshape(10, 1, 2) * 1e-4j)
    sizes = "[scenario]\nenergy_users = 0\nd2d_pairs = 0\nirs_elements = 0"
    link = "[channels.bs_to_info]\nfile = 'h.npz'\nvariable = 'h'\naxes = ['trial', 'user', 'antenna']"
    Path("grid.toml").write_text(f"trials = 4\n{sizes}\n{link}")
    assert "add --first 4" in channels("--set seed=2 --out set.npz")[1]
    assert "same draws" not in channels("--first 4 --out set.npz")[1]
    assert irs_core.read_problems("set.npz")[0].direct[0, 0] == pytest.approx(9e-4j)
    assert "11 trials need as many draws" in channels("--first 7 --out set.npz")[1]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("--out set.npz", "--where irs_elements=2"),
        ("--set irs_elements=2 --out set.csv", ".npz, .mat, .h5"),
        ("--set irs_elements=2 --set user_weights=[1] --out set.npz", "give one for each"),
        ("--set irs_elements=1000 --trials 1e8 --out set.mat", "fewer --trials"),
    ],
)
def test_a_set_that_cannot_be_written_gets_a_remedy(channels, arguments, remedy):
    code, said = channels(arguments)
    assert code == 2 and remedy in said and not list(Path().glob("set.*"))
