"""What a launch says beside its table."""

import re

import pytest

from support.cli import irsexp

TOO_LOUD = """
import numpy as np

def solve(problem):
    return {"w": np.full((6, 2), 9.0), "v": np.ones((6, 2)), "p": [0] * 3, "t": [0.5, 0.5], "theta": np.ones(10)}
"""


def launch(folder, *settings):
    (folder / "grid.toml").write_text("trials = 2")
    options = [f"--set={setting}" for setting in settings]
    result = irsexp("launch", "grid.toml", "--serial", "--tracking-uri=none", *options, cwd=folder)
    assert result.returncode == 0, result.stderr
    return result


@pytest.mark.parametrize(("preset", "advised"), [("hotspot", True), ("paper", False)])
def test_joint_is_advised_where_alternating_ends_far_below_the_bound(tmp_path, preset, advised):
    assert (
        "--set solver=joint" in launch(tmp_path, f"preset={preset}", "irs_elements=8", "start=random").stderr
    ) == advised


def test_joint_is_not_advised_for_the_loose_bound_of_random_phases(tmp_path):
    assert (
        "--set solver=joint" not in launch(tmp_path, "seed=2021", "trials=1", "bs_power_dbm=10", "phases=random").stderr
    )


def test_an_option_without_its_prefix_is_recognised(tmp_path):
    (tmp_path / "grid.toml").write_text("trials = 2\n[options]\npower = 1")
    assert "Did you mean options.power?" in irsexp("check", "grid.toml", "--set", "power=2", cwd=tmp_path).stderr


def test_the_constraint_that_a_users_solver_breaks_is_named(tmp_path):
    (tmp_path / "loud.py").write_text(TOO_LOUD)
    assert "BS power)" in launch(tmp_path, "solver=loud:solve").stderr


def test_tables_say_that_a_missed_threshold_counts_as_solved(tmp_path):
    summary = launch(tmp_path, "solver=joint", "csi_error=[0, 0.1]").stdout
    comparison = irsexp("compare", "runs/grid", "--baseline", "csi_error=0", cwd=tmp_path).stdout
    assert all("still counts as solved" in " ".join(table.split()) for table in (summary, comparison))


@pytest.mark.parametrize(
    ("settings", "idle"),
    [
        (["solver=joint", "tolerance=[0.1, 0.001]"], ["tolerance"]),
        (["solver=[joint, alternating]", "tolerance=[0.5, 0.0001]"], []),
        (["solver=joint", "noise_dbm=-100", "bandwidth_hz=[1e6, 1e7]", "bs_power_dbm=[20, 30]"], ["bandwidth_hz"]),
        (["solver=joint", "irs_positions_m=[[[0,60,40]], [[0,30,40]]]", "phases=none"], ["irs_positions_m"]),
        (["preset=paper-literal", "bs_power_dbm=[10, 20]"], []),
    ],
)
def test_a_swept_key_without_effect_is_named(tmp_path, settings, idle):
    assert re.findall(r"`(\w+)` had no effect", launch(tmp_path, *settings).stderr) == idle


def test_a_launch_of_many_points_ends_within_one_screen(tmp_path):
    (tmp_path / "study.py").write_text("def trial(a, b):\n    return {'x': a / b}")
    axes = "options.a = { start = 1, stop = 30, step = 1 }\noptions.b = { start = 0, stop = 9, step = 1 }"
    (tmp_path / "grid.toml").write_text(f'task = "study:trial"\ntrials = 2\n[sweep]\n{axes}')
    result = irsexp("launch", "grid.toml", "--serial", "--tracking-uri=none", "--set=options.b=[1, 2, 3]", cwd=tmp_path)
    ending = [*result.stdout.splitlines(), *result.stderr[result.stderr.index("\nNext:") :].splitlines()]
    assert len(ending) <= 24 and max(map(len, ending)) <= 80
    assert "of 90 points" in result.stdout and "irsexp summary runs/grid" in result.stdout
