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
    (tmp_path / "shown_task.py").write_text("def trial(rng, method, x):\n    return {'gain': x + rng.random()}")

    def launch_grid(methods, xs, top="", **options):
        sweep = f"[sweep]\noptions.method = {json.dumps(methods)}\noptions.x = {list(xs)}"
        (tmp_path / "grid.toml").write_text(f"task = 'shown_task:trial'\ntrials = 4\n{top}{sweep}")
        launch(tmp_path / "grid.toml", tmp_path / "run", serial=True, tracking_uri="none", **options)
        return open_run(tmp_path / "run")

    return launch_grid


def test_the_closing_table_prefers_the_points_of_its_launch(launch_grid, capsys):
    def methods_shown(run):
        print_ending(run, load_grid(run.grid_file).points)
        text = capsys.readouterr().out
        assert "of 30 points" in text and "irsexp summary" in text.splitlines()[-1] and text.count("\n") < 24
        return re.findall(r"^(old|mid|new) ", text, re.MULTILINE)

    launch_grid(["old", "mid"], range(10))
    with_a_new_method = methods_shown(launch_grid(["old", "mid", "new"], range(10)))
    assert set(with_a_new_method[-8:]) == {"new"}
    with_more_trials = methods_shown(launch_grid(["mid"], [8, 9], trials=5))
    assert with_more_trials[-3:] == ["old", "mid", "mid"]
    with_nothing_to_run = methods_shown(launch_grid(["new"], [9]))
    assert with_nothing_to_run[-2:] == ["old", "new"]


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
