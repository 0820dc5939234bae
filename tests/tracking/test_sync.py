"""Syncing writes what is missing, once, whatever happened to the run or to the store."""

import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from scipy import stats

import irsexp
from irsexp.cli.sync import command as sync_command
from irsexp.drawing import default_kinds
from irsexp.drop import drop
from irsexp.figures.request import PlotRequest
from irsexp.tracking import start_mirror
from irsexp.tracking.destination import Destination, _is_sound, prepare_database
from irsexp.tracking.syncing import Extent, sync_run
from support.cli import irsexp as command
from support.tracking import mirrored, write_grid


def launch(folder, **options):
    return irsexp.launch(folder / "grid.toml", folder / "runs/a", serial=True, tracking_uri="none", **options)


def sync(folder, extent=Extent.POINTS):
    sync_run(folder / "runs/a", Destination.of(None, folder / "runs/a"), extent)
    return mirrored(folder / "runs/mlflow.db")


def dump(folder):
    with closing(sqlite3.connect(folder / "runs/mlflow.db")) as connection:
        return list(connection.iterdump())


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = write_grid(tmp_path_factory.mktemp("original")).parent
    launch(folder)
    assert not (folder / "runs/mlflow.db").exists()
    sync(folder, Extent.FIGURES)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved %41 here")


def test_a_second_sync_writes_nothing(original):
    before = dump(original)
    sync(original, Extent.FIGURES)
    assert dump(original) == before


def test_a_resume_updates_the_same_runs_and_adds_the_new_points(folder):
    before = sync(folder)
    run = launch(folder, trials=5, overrides={"bs_power_dbm": [10, 20, 30]})
    after = sync(folder)
    assert [each.info.run_id for each in (*after.parents, *after.children[:2])] == [
        each.info.run_id for each in (*before.parents, *before.children)
    ]
    assert [child.data.metrics["trials"] for child in after.children] == [5, 5, 5]
    assert [child.data.metrics["mean_bps_hz"] for child in after.children] == run.summary()["mean_bps_hz"].to_list()
    assert len(after.client.get_metric_history(after.children[0].info.run_id, "convergence_bps_hz")) == 3


def test_artifacts_follow_a_moved_folder_and_lost_ones_come_back(folder):
    shutil.rmtree(folder / "runs/irsexp-artifacts")
    assert command("sync", "runs/a", cwd=folder).returncode == 0
    (grid,) = (folder / "runs/irsexp-artifacts").rglob("grid.toml")
    assert mirrored(folder / "runs/mlflow.db").parents[0].info.artifact_uri == grid.parent.as_uri()


def test_a_launch_that_died_unseen_is_marked_until_it_is_resumed(folder):
    manifest = irsexp.load(folder / "runs/a").manifest
    manifest.launches[0].state, manifest.launches[0].ended, manifest.points[1].trials = "running", None, 4
    manifest.save(folder / "runs/a")
    store = sync(folder)
    assert [run.info.status for run in (*store.parents, *store.children)] == ["KILLED", "FINISHED", "KILLED"]
    launch(folder, trials=4)
    store = sync(folder)
    assert [run.info.status for run in (*store.parents, *store.children)] == ["FINISHED"] * 3
    assert store.parents[0].data.tags["irsexp.launches"] == "interrupted, finished"


def test_a_deleted_experiment_stays_deleted_and_gets_a_successor(folder):
    store = sync(folder)
    store.client.delete_experiment(store.parents[0].info.experiment_id)
    sync(folder)
    store = sync(folder)
    assert (len(store.parents), len(store.children)) == (1, 2)
    assert store.client.get_experiment(store.parents[0].info.experiment_id).name == "power (2)"


def test_a_twin_and_a_half_written_child_are_mended(folder):
    store = sync(folder)
    store.client.delete_run(store.children[0].info.run_id)
    for child in store.children:
        store.client.create_run(child.info.experiment_id, tags=child.data.tags)
    assert [child.data.metrics for child in sync(folder).children] == [child.data.metrics for child in store.children]


def test_a_damaged_database_is_named_with_the_remedy(folder):
    (folder / "runs/mlflow.db").write_text("something else" * 100)
    with pytest.raises(irsexp.RunError, match=r"mlflow\.db.*Move it away"):
        sync(folder)


def test_the_environment_can_turn_the_mirror_off(tmp_path, monkeypatch):
    monkeypatch.setenv("IRSEXP_TRACKING_URI", "None")
    assert start_mirror(tmp_path / "no run", None).finish() is None


@pytest.mark.parametrize("uri", ["localhost:5000", "file:///tmp/mlruns", "mlruns"])
def test_an_unusable_uri_is_refused_by_sync_and_only_warned_of_by_a_launch(tmp_path, capsys, uri):
    assert start_mirror(tmp_path, uri).finish() is None and uri in capsys.readouterr().err
    with pytest.raises(irsexp.InputError, match="sqlite:///"):
        Destination.of(uri, tmp_path)


def test_a_parent_that_was_deleted_comes_back_with_each_child_once(folder):
    before = sync(folder)
    before.client.delete_run(before.parents[0].info.run_id)
    after = sync(folder)
    assert run_ids(after) == run_ids(before)


def run_ids(store):
    return [each.info.run_id for each in (*store.parents, *store.children)]


def test_a_database_of_an_older_mlflow_is_upgraded_and_not_moved_away(folder):
    with closing(sqlite3.connect(folder / "runs/mlflow.db")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '451aebb31d03'")
    with pytest.raises(irsexp.RunError, match=r"mlflow db upgrade .*mlflow\.db") as caught:
        sync(folder)
    assert "Move it away" not in str(caught.value)


def test_a_damaged_copy_of_the_empty_database_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("IRSEXP_CACHE_DIR", str(tmp_path / "cache"))
    prepare_database(tmp_path / "first.db")
    (empty,) = (tmp_path / "cache").rglob("empty.db")
    assert _is_sound(empty)
    empty.write_bytes(empty.read_bytes()[:50_000])
    assert not _is_sound(empty)


def test_rerun_and_drop_are_followed(folder):
    before = sync(folder)
    solver = folder / "matched.py"
    solver.write_text(solver.read_text().replace("[0, 1, ", "[0, 2, "))
    launch(folder, rerun=True)
    after = sync(folder)
    assert len(after.children) == 2 and set(run_ids(after)) & set(run_ids(before)) == {before.parents[0].info.run_id}
    trace = after.client.get_metric_history(after.children[0].info.run_id, "convergence_bps_hz")
    assert {step.step: step.value for step in trace}[1] == 2
    assert command("drop", "runs/a", "--where", "bs_power_dbm=10", cwd=folder).returncode == 0
    assert run_ids(mirrored(folder / "runs/mlflow.db"))[1:] == run_ids(after)[2:]


def test_an_axis_of_one_value_and_a_mixed_point_are_mirrored(folder):
    solver = folder / "matched.py"
    solver.write_text(solver.read_text() + "EDITED = 1")
    launch(folder, trials=4, allow_changes=True, overrides={"solver": ["matched:solve"]})
    children = sync(folder).children
    assert [child.data.metrics["trials"] for child in children] == [4, 4]
    assert all("matched.py" in child.data.tags["irsexp.mixed"] for child in children)


def test_a_tasks_results_and_a_renamed_scheme_are_mirrored(folder):
    (folder / "study.py").write_text("def trial(trial, n):\n    return {'gain (x)': trial + n, 'outage': trial == 0}")
    shutil.rmtree(folder / "runs/a")
    for label in ("Old", "New, $n=1$"):
        grid = f'task = "study:trial"\ntrials = 4\n[schemes."{label}"]\noptions.n = 1\n[plot]\nbelow = 3'
        (folder / "grid.toml").write_text(grid)
        launch(folder)
        (child,) = (each for each in sync(folder).children if "scheme" in each.data.params)
    assert child.info.run_name == child.data.params["scheme"] == label and child.data.params["options.n"] == "1"
    means = [child.data.metrics[name] for name in ("mean", "gain _x_.mean", "outage.mean", "plotted.mean")]
    assert means == [2.5, 2.5, 0.25, 0.5]
    assert child.data.metrics["outage.ci_high"] == pytest.approx(stats.binomtest(1, 4).proportion_ci().high)


def test_a_run_that_is_deleted_and_launched_again_has_no_twins(folder):
    before = sync(folder)
    for name in ("power", "renamed"):
        shutil.rmtree(folder / "runs/a")
        launch(folder, overrides={"name": name})
        after = sync(folder)
        assert (len(after.parents), len(after.children)) == (1, 2) and not set(run_ids(after)) & set(run_ids(before))


def test_a_copy_gets_its_own_points_and_a_moved_run_keeps_them(folder):
    before, copy = sync(folder), shutil.copytree(folder / "runs/a", folder / "runs/b")
    drop(copy, "bs_power_dbm=10")
    sync_run(copy, Destination.of(None, copy), Extent.POINTS)
    after = mirrored(folder / "runs/mlflow.db")
    assert (len(after.parents), len(after.children)) == (2, 3) and set(run_ids(before)) < set(run_ids(after))
    moved = (folder / "runs/a").rename(folder / "runs/c")
    sync_run(moved, Destination.of(None, moved), Extent.POINTS)
    assert set(run_ids(mirrored(folder / "runs/mlflow.db"))) == set(run_ids(after))


def test_what_an_older_release_wrote_is_taken_over(folder):
    before = sync(folder)
    for tag in ("irsexp.place", "irsexp.machine", "irsexp.note"):
        before.client.delete_tag(before.parents[0].info.run_id, tag)
    before.client.set_tag(before.parents[0].info.run_id, "mlflow.note.content", "my own words")
    after = sync(folder)
    assert all("transmit_power_w.ci_low" in child.data.metrics for child in after.children)
    assert run_ids(after) == run_ids(before) and after.parents[0].data.tags["mlflow.note.content"] == "my own words"


def test_figures_and_metrics_go_when_the_plot_table_does(folder):
    def held():
        sync_run(
            run, Destination.of(None, run), draw=lambda run: {f"{default_kinds(run, PlotRequest.of(run))[0]}.png": b""}
        )
        store = mirrored(folder / "runs/mlflow.db")
        files = {path.name for path in (folder / "runs/irsexp-artifacts").rglob("*.p??")}
        return files, ["plotted.mean" in child.data.metrics for child in store.children]

    run, text = folder / "runs/a", (folder / "grid.toml").read_text()
    (folder / "grid.toml").write_text(text + "[plot]\nbelow = 3")
    launch(folder)
    assert held() == ({"mean.png"}, [True, True])
    (folder / "grid.toml").write_text(text)
    assert held() == ({"rate.png"}, [False, False])


def test_the_stored_grid_and_commands_are_those_that_ran(folder):
    run = launch(folder, trials=4, overrides={"bs_power_dbm": [10, 20, 30]})
    store = sync(folder)
    (grid,) = (folder / "runs/irsexp-artifacts").rglob("grid.toml")
    again = irsexp.launch(shutil.copy(grid, folder / "as-run.toml"), folder / "again", serial=True, tracking_uri="none")
    assert again.summary().equals(run.summary())
    _, *words = shlex.split(store.children[2].data.tags["irsexp.replay"])
    assert words[2].startswith(run.points[2].point_id) and Path(words[1]).samefile(run.folder)
    assert all(child.data.metrics["mean"] == child.data.metrics["mean_bps_hz"] for child in store.children)


def test_sync_says_how_far_it_has_come(folder, monkeypatch, capsys):
    monkeypatch.setattr("irsexp.tracking.syncing._PROGRESS_S", 0)
    monkeypatch.setattr("irsexp.tracking.settings.prepare_environment", lambda *_: None)
    sync_command([folder / "runs/a"])
    assert "MLflow: 1 of 2 points written" in capsys.readouterr().err
