import math
import multiprocessing
import re

import numpy as np
import pytest

from irsexp import checking
from irsexp.grid import load_grid
from irsexp.irs.preview import link_budget, screen
from support.cli import irsexp

FILES = """
[channels]
bs_to_info = { file = "direct.npy", axes = ["trial", "user", "antenna"] }
bs_to_irs = { file = "to_irs.npy", axes = ["element", "antenna"] }
irs_to_info = { file = "to_user.npy", axes = ["user", "element"] }
"""


@pytest.fixture
def grid_file(tmp_path):
    def write(text):
        (tmp_path / "grid.toml").write_text(text)
        return tmp_path / "grid.toml"

    return write


def test_the_whole_preview_and_nothing_written(tmp_path, grid_file):
    path = grid_file('name = "[red]<b>"\n[method]\nsolver = "joint"\n[sweep]\nenergy_min_dbm = [-70, 0]')
    result = irsexp("check", path, "--trials", 7, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("[red]<b>: 2 points x 7 trials = 14 trials, seed 0\n")
    assert all(point.point_id in result.stdout for point in load_grid(path).points)
    for part in ("energy_min_dbm = -70, not 0", "Link budget", "At 1 of 2 points", "energy_min_dbm=0: 7 of 7 draws"):
        assert part in result.stdout
    assert re.search(r"Time estimate: about .*\n  joint: [\d.]+ m?s a trial, from \d+ trial", result.stdout)
    assert list(tmp_path.iterdir()) == [path]


def test_the_link_budget_of_known_channels(tmp_path, grid_file):
    np.save(tmp_path / "direct.npy", np.full((5, 2, 3), 1e-4j))
    np.save(tmp_path / "to_irs.npy", np.full((10, 3), 1e-2))
    np.save(tmp_path / "to_user.npy", np.full((2, 10), -1e-3))
    grid = load_grid(grid_file(f"trials = 5\n[scenario]\nbs_power_dbm = 30\nnoise_dbm = -90\n{FILES}"))
    levels = [(level.gain_db, level.received_dbm, level.margin_db) for level in link_budget(grid, grid.points[0])]
    # Direct; ten paths of -100 dB added in power; and in amplitude.
    np.testing.assert_allclose(levels, [(-80, -50, 40), (-90, -60, 30), (-80, -50, 40)])
    assert re.search(r"bs_to_info: .*5×2×3.*mean gain -80\.0 dB", "\n".join(checking.channel_files(grid)))


def test_the_link_budget_follows_the_path_loss(grid_file):
    grid = load_grid(grid_file("[scenario]\nd2d_pairs = 20\nd2d_distance_min_m = 10\nd2d_distance_max_m = 10"))
    (own,) = (level for level in link_budget(grid, grid.points[0]) if "own receiver" in level.link)
    assert own.gain_db == pytest.approx(-50 + 10 * math.log10(math.log(2)), abs=1.5)  # the median of Rayleigh fading


def test_only_the_printed_settings_are_hopeless(grid_file):
    grid = load_grid(grid_file('[sweep]\npreset = ["paper", "paper-literal", "hotspot"]'))
    screening = screen(grid, grid.task)
    (verdict,) = screening.hopeless
    assert (verdict.point.parameters["preset"], verdict.infeasible) == ("paper-literal", verdict.draws)
    assert "dB" in verdict.proof


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("time.sleep(600)", "no trial ended within"),
        ("raise ValueError('out of ideas')", "out of ideas"),
        ("os._exit(3)", "ended the process"),
    ],
)
def test_a_slow_or_failing_solver_does_not_hold_up_the_estimate(tmp_path, grid_file, monkeypatch, body, expected):
    module = f"solver_{re.sub(r'[^a-z]', '', body)}"
    (tmp_path / f"{module}.py").write_text(f"import os, time\n\ndef solve(problem):\n    {body}\n")
    grid = load_grid(grid_file(f'[method]\nsolver = "{module}:solve"'))
    monkeypatch.setattr(checking, "PATIENCE_S", 0.2 if "sleep" in body else 300)
    result = checking.time_trials(grid, f"{module}:solve")
    assert expected in "\n".join([*checking.time_estimate(grid, [result]), result.failure])
    assert not multiprocessing.active_children()


def test_the_estimate_adds_up_solvers_points_and_trials(grid_file):
    timings = [checking.Timing("alternating", 3, 9, 0.2, ""), checking.Timing("joint", 6, 9, 0.05, "")]
    assert "(15 min on one)" in checking.time_estimate(load_grid(grid_file("trials = 1000")), timings)[0]
