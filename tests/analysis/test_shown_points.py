"""Which points a table shows: at the end of a launch, and in a shard."""

import json
import re

import pytest

from irsexp import launch, load
from irsexp.grid import load_grid
from irsexp.results import comparison_results, summary_results
from irsexp.running.ending import print_ending
from irsexp.status import status_table
from irsexp.store.reading import open_run

PRECISION = "[precision]\nci_half_width = 100\nmin_trials = 3\n"


@pytest.fixture
def launch_grid(tmp_path):
    (tmp_path / "shown_task.py").write_text(
        "def trial(rng, method, x):\n    return {'gain': x + rng.random() + ord(method[0]) / 1000}"
    )

    def launch_grid(methods, xs, top="", **options):
        sweep = f"[sweep]\noptions.method = {json.dumps(methods)}\noptions.x = {list(xs)}"
        (tmp_path / "grid.toml").write_text(f"task = 'shown_task:trial'\ntrials = 4\n{top}{sweep}")
        launch(tmp_path / "grid.toml", tmp_path / "run", serial=True, tracking_uri="none", **options)
        return open_run(tmp_path / "run")

    return launch_grid


def closing_text(run, capsys):
    print_ending(run, load_grid(run.grid_file).points)
    text = capsys.readouterr().out
    assert "irsexp summary" in text.splitlines()[-1] and text.count("\n") < 24
    return text


def test_a_sweep_against_methods_ends_as_a_matrix(launch_grid, capsys):
    run = launch_grid(["old", "mid", "new"], range(10))
    header, _, *rows = closing_text(run, capsys).split("\n\n")[1].splitlines()
    assert header.split() == ["options.x", "old", "mid", "new"]
    means = load(run.folder).summary().sort("options.x", maintain_order=True)["mean"]
    assert [float(cell) for row in rows for cell in row.split()[1::2]] == pytest.approx(means.to_list(), abs=1e-3)


def test_the_closing_table_prefers_the_points_of_its_launch(launch_grid, capsys):
    def rows_shown(run):
        text = closing_text(run, capsys)
        assert re.search(r"only \d+ of \d+ points", text)
        return [int(x) for x in re.findall(r"^(\d+) ", text, re.MULTILINE)]

    launch_grid(["old", "mid"], range(30))
    assert rows_shown(launch_grid(["old", "mid"], range(35)))[-5:] == [30, 31, 32, 33, 34]
    assert rows_shown(launch_grid(["mid"], [28, 29], trials=5))[-2:] == [28, 29]
    assert rows_shown(launch_grid(["mid"], [25]))[-1] == 25


def test_after_a_rerun_the_closing_table_has_the_scheme_that_changed(tmp_path, capsys):
    solver = "def solve(problem, theta):\n    return dict(w=[[{}] * 2] * 6, t=[1, 0], theta=theta)"
    schemes = [f"[schemes.'Scheme {n}']\nsolver = 'mrt'\nphases = 'none'\nbs_power_dbm = {n}" for n in range(20)]
    top = "trials = 1\n[scenario]\nenergy_users = 0\nd2d_pairs = 0"
    (tmp_path / "grid.toml").write_text("\n".join([top, *schemes, "[schemes.Mine]\nsolver = 'edited:solve'"]))
    for trials, amplitude in ((1, 0.01), (2, 0.02)):
        (tmp_path / "edited.py").write_text(solver.format(amplitude))
        launch(tmp_path / "grid.toml", tmp_path / "run", serial=True, tracking_uri="none", rerun=True, trials=trials)
    assert "\nMine " in closing_text(open_run(tmp_path / "run"), capsys)


def test_a_shards_tables_leave_out_the_points_of_other_shards(launch_grid):
    run = launch_grid(["a", "b"], range(4), PRECISION, shard="1/2")
    (summary,), status = summary_results(run).tables, status_table(run)
    for table in (summary, status):
        assert [row[:3] for row in table.rows] == [[method, x, "3/3"] for method in "ab" for x in "02"]
        assert "4 points" in table.notes[-1] and "irsexp merge" in table.notes[-1]
    (comparison,) = comparison_results(run, "options.method=a").tables
    assert [row[:3] for row in comparison.rows] == [["b", "0", "3"], ["b", "2", "3"]]
    assert load(run.folder).summary()["trials"].to_list() == [3, 0] * 4

    both = launch_grid(["a", "b"], range(4), PRECISION, shard="2/2")
    assert len(summary_results(both).tables[0].rows) == len(status_table(both).rows) == 8


def test_a_shard_without_points_says_so(launch_grid, capsys):
    print_ending(launch_grid(["a"], [1], PRECISION, shard="2/2"), [])
    text = capsys.readouterr().out
    assert "0/0" not in text and "other shards" in text
