"""The run folder: whole at every moment, and readable after damage and by later releases."""

import io
import json
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from subprocess import run as run_process

import polars as pl
import pyarrow.parquet as pq
import pytest

import irsexp
from irsexp import InputError
from irsexp.store import writer as writer_module
from irsexp.store.manifest import FORMAT, Manifest, include
from irsexp.store.writer import PartWriter
from irsexp_tasks.catalog import default_task
from irsexp_tasks.worker.batch import Batch, as_arrow
from support.cli import irsexp as cli
from support.study import REPEATS, assert_same_rows, stored

TASK = default_task()
POINT = TASK.point({})
MANIFEST = Manifest(name="", seed=0, task=TASK.name, metrics=list(TASK.metrics))
include(MANIFEST, [POINT], [key.record for key in TASK.keys.values()], ())


def rows(trials, status="ok"):
    return as_arrow(TASK, Batch(POINT, tuple(trials)), [{"status": status, "seconds": trial / 7} for trial in trials])


def parts_of(folder):
    return sorted((folder / "trials").iterdir())


def test_many_flushes_make_few_files_and_a_plain_scan_is_whole_meanwhile(tmp_path):
    writer = PartWriter(tmp_path, MANIFEST, {})

    def write(steps):
        for step in steps:
            writer.add(rows(range(10 * step, 10 * step + 10)))
            writer.flush()

    write([0])
    sizes = set()
    with ThreadPoolExecutor() as threads:
        writing = threads.submit(write, range(1, 100))
        while not writing.done():
            seen = pl.scan_parquet(f"{tmp_path}/trials/*.parquet").select("trial", "seconds").collect()
            assert seen.rows() == [(trial, trial / 7) for trial in seen["trial"]] and seen["trial"].is_unique().all()
            sizes.add(len(seen))
    writing.result()
    assert len(sizes) > 1 and len(stored(tmp_path)) == 1000 and len(parts_of(tmp_path)) <= 12
    assert pq.read_table(tmp_path / "trials").num_rows == 1000


def test_the_footer_of_a_growing_part_stays_true_of_its_later_versions(tmp_path):
    writer, versions = PartWriter(tmp_path, MANIFEST, {}), {}
    for trial in range(20):
        writer.add(rows([trial]))
        writer.flush()
        versions.setdefault(parts_of(tmp_path)[-1], []).append(parts_of(tmp_path)[-1].read_bytes())
    earlier, *_, later = max(versions.values(), key=len)
    assert len(earlier) == len(later) and earlier != later
    mixed = pq.ParquetFile(io.BytesIO(later), metadata=pq.read_metadata(io.BytesIO(earlier)))
    assert mixed.read().equals(pq.read_table(io.BytesIO(earlier)))


def test_each_trial_is_there_once_after_every_step_of_a_retry(tmp_path, monkeypatch):
    for trials in (range(5), range(5, 10)):
        with PartWriter(tmp_path, MANIFEST, {}) as writer:
            writer.add(rows(trials, "error"))
    first, second = parts_of(tmp_path)
    write_whole, seen = writer_module.write_whole, []

    def write_and_look(*arguments):
        write_whole(*arguments)
        seen.append((len(stored(tmp_path)), (stored(tmp_path)["status"] == "ok").sum()))

    monkeypatch.setattr(writer_module, "write_whole", write_and_look)
    with PartWriter(tmp_path, MANIFEST, {POINT.trial_id(1): first, POINT.trial_id(7): second}) as writer:
        writer.add(rows([1, 7, 10]))
    assert seen == [(10, 1), (10, 2), (11, 3)]


def flip_a_stored_rate(content, path):
    """Damage that leaves the file's structure whole, so that only a checksum shows it."""
    metadata = pq.read_metadata(path)
    chunk = metadata.row_group(0).column(metadata.schema.names.index("min_rate_bps_hz"))
    place = chunk.data_page_offset + chunk.total_compressed_size - 3
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize("damage", [lambda content, _: content[:-100], lambda *_: b"", flip_a_stored_rate])
def test_a_damaged_part_is_named_left_out_set_aside_and_computed_again(study, capsys, damage):
    study.launch(trials=4)
    study.launch()
    part = parts_of(study.out)[-1]
    part.write_bytes(damaged := damage(part.read_bytes(), part))
    capsys.readouterr()
    assert 8 <= len(irsexp.load(study.out).trials()) < 24
    assert part.name in capsys.readouterr().err
    study.launch()
    assert part.name in capsys.readouterr().err
    assert (study.out / "damaged" / part.name).read_bytes() == damaged
    assert_same_rows(stored(study.out), study.clean_rows())


def test_parts_copied_in_by_hand_are_set_aside(study):
    study.launch(trials=4)
    shutil.copy(parts_of(study.out)[0], study.out / "trials" / "twice.parquet")
    study.write_grid(seed=6, sweep="bs_power_dbm = [30]")
    shutil.copy(parts_of(study.launch(study.folder / "other").folder)[0], study.out / "trials" / "foreign.parquet")
    study.write_grid()
    study.launch()
    assert {path.name for path in (study.out / "damaged").iterdir()} == {"twice.parquet", "foreign.parquet"}
    assert_same_rows(stored(study.out), study.clean_rows())


@pytest.mark.parametrize("lose", [lambda path: path.unlink(), lambda path: path.write_text('{"form')])
def test_a_lost_manifest_is_rebuilt_from_the_parts(study, lose):
    before = study.launch(trials=4)
    name, points, summary = before.name, before.manifest.points, before.summary()
    lose(study.out / "manifest.json")
    rebuilt = irsexp.load(study.out)
    assert rebuilt.summary().equals(summary)
    assert (rebuilt.name, rebuilt.manifest.points) == (name, points)
    study.launch()
    assert len(study.solves()) - REPEATS == 24


def test_a_newer_format_is_refused(study):
    study.launch(trials=1)
    path = study.out / "manifest.json"
    path.write_text(json.dumps({"format": FORMAT + 1}))
    for action in (lambda: irsexp.load(study.out), study.launch):
        with pytest.raises(InputError, match=r"newer irsexp.*Upgrade"):
            action()


def test_columns_that_another_release_adds_or_lacks_do_not_matter(study):
    study.launch(trials=4)
    expected = study.launch().trials()
    older, newer = parts_of(study.out)[0], parts_of(study.out)[-1]
    pl.read_parquet(older).drop("csi_error", "irs_positions_m", "bs_power_dbm", "d2d_outage").write_parquet(older)
    pl.read_parquet(newer).with_columns(later=1).write_parquet(newer)
    assert irsexp.load(study.out).trials().drop("d2d_outage").equals(expected.drop("d2d_outage"))


def test_a_run_without_trials_has_its_columns(study):
    columns = study.launch(trials=1).trials().schema
    shutil.rmtree(study.out / "trials")
    assert irsexp.load(study.out).trials().schema == columns


def test_the_folder_above_a_run_names_the_runs_in_it(study):
    study.launch(trials=1)
    with pytest.raises(InputError, match=f"not a run.*{study.out}"):
        irsexp.load(study.folder)


def test_reading_imports_no_solver_and_no_users_code(study):
    study.launch(trials=2)
    script = "import sys, irsexp; irsexp.load(sys.argv[1]).summary(); print(*sys.modules)"
    result = run_process([sys.executable, "-c", script, study.out], cwd=study.folder, capture_output=True, text=True)
    modules = set(result.stdout.split())
    assert "polars" in modules and not modules & {"moody", "ray", "mlflow", "cvxpy", "numba"}


@pytest.mark.parametrize("name", ["part-000001 2.parquet", "a copy.parquet", "part-000009.parquet"])
def test_every_reader_counts_a_copied_trial_once(study, capsys, name):
    run = study.launch(trials=3)
    trials, summary = run.trials(), run.summary()
    shutil.copy(parts_of(study.out)[0], study.out / "trials" / name)
    assert run.trials().equals(trials) and run.summary().equals(summary)
    assert "repeats trials" in capsys.readouterr().err
    assert "6 of 6 trials" in cli("status", study.out).stdout


def test_a_copy_that_holds_further_trials_adds_only_those(study):
    study.launch(trials=3)
    longer = study.launch(study.folder / "longer", trials=5).trials()
    pl.concat([longer, longer.tail(1)]).write_parquet(study.out / "trials" / "conflicted copy.parquet")
    assert irsexp.load(study.out).trials()["trial_id"].equals(longer["trial_id"])


def test_a_trial_that_one_part_holds_twice_counts_once(study, capsys):
    trials = study.launch(trials=2).trials()
    part = parts_of(study.out)[0]
    held = pl.read_parquet(part.read_bytes())
    pl.concat([held, held.tail(1)]).write_parquet(part)
    assert irsexp.load(study.out).trials().equals(trials)
    assert "repeats trials" in capsys.readouterr().err


def test_rows_of_another_seed_or_another_point_are_named_and_not_read(study, capsys):
    run = study.launch(trials=2)
    for name, overrides in {"seed": {"seed": 6, "trials": 9}, "point": {"bs_power_dbm": 3}}.items():
        other = study.launch(study.folder / name, overrides=overrides).folder
        shutil.copy(parts_of(other)[0], study.out / "trials" / f"{name}.parquet")
    assert len(run.trials()) == run.summary()["trials"].sum() == 4
    assert re.search("(?s)not in this run.*whose seed is not", capsys.readouterr().err)


def test_a_run_that_is_held_sees_its_folder_grow(study):
    run = study.launch(trials=2)
    assert run.summary()["trials"].sum() == 4
    study.launch(trials=3, overrides={"bs_antennas": [2, 6]})
    assert len(run.trials()) == run.summary()["trials"].sum() == 12 and "bs_antennas" in run.swept
