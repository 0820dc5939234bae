"""The run folder: whole at every moment, and readable after damage and by later releases."""

import io
import json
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
from irsexp.store.writer import PartWriter
from irsexp_tasks.point import Point
from irsexp_tasks.worker.batch import Batch, as_arrow
from support.study import assert_same_rows, stored

POINT = Point.from_parameters({})


def rows(trials, status="ok"):
    return as_arrow(0, Batch(POINT, tuple(trials)), [{"status": status, "seconds": trial / 7} for trial in trials])


def parts_of(folder):
    return sorted((folder / "trials").iterdir())


def test_many_flushes_make_few_files_and_a_plain_scan_is_whole_meanwhile(tmp_path):
    writer = PartWriter(tmp_path, "{}", {})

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
    writer, versions = PartWriter(tmp_path, "{}", {}), {}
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
        with PartWriter(tmp_path, "{}", {}) as writer:
            writer.add(rows(trials, "error"))
    first, second = parts_of(tmp_path)
    write_whole, seen = writer_module.write_whole, []

    def write_and_look(*arguments):
        write_whole(*arguments)
        seen.append((len(stored(tmp_path)), (stored(tmp_path)["status"] == "ok").sum()))

    monkeypatch.setattr(writer_module, "write_whole", write_and_look)
    with PartWriter(tmp_path, "{}", {POINT.trial_id(1): first, POINT.trial_id(7): second}) as writer:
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
    lose(study.out / "manifest.json")
    rebuilt = irsexp.load(study.out)
    assert rebuilt.summary().equals(before.summary())
    assert (rebuilt.name, rebuilt.manifest.fingerprints) == (before.name, before.manifest.fingerprints)
    study.launch()
    assert len(study.solves()) == 24


def test_a_newer_format_is_refused(study):
    study.launch(trials=1)
    path = study.out / "manifest.json"
    path.write_text(json.dumps({"format": 2}))
    for action in (lambda: irsexp.load(study.out), study.launch):
        with pytest.raises(InputError, match=r"newer irsexp.*Upgrade"):
            action()


def test_columns_that_another_release_adds_or_lacks_do_not_matter(study):
    study.launch(trials=4)
    expected = study.launch().trials()
    older, newer = parts_of(study.out)[0], parts_of(study.out)[-1]
    pl.read_parquet(older).drop("csi_error", "irs_positions_m", "d2d_outage").write_parquet(older)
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
