"""What Windows, macOS and NFS do differently, imitated here. scripts/check_windows.py runs Windows' own Python."""

import errno
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pytest

import irsexp
from irsexp.analysis.writing import replacing
from irsexp.notes import command_line
from irsexp.running import process_pool
from irsexp.running.options import Options
from irsexp.running.ray import session
from irsexp.store.folder import locked
from irsexp.store.writer import PartWriter
from irsexp_base import files
from irsexp_base.user_function import UserFunction
from irsexp_tasks.worker import spawning
from irsexp_tasks.worker.environment import can_fork
from support.processes import living
from support.ray_cluster import wait_until
from support.study import assert_same_rows, stored

OWN = """
import os, psutil
def trial(trial):
    if trial == 3:
        os._exit(7)
    names = ("XLA_PYTHON_CLIENT_PREALLOCATE", "MOSEK_SYS_NUM_CORES")
    return dict(parent=psutil.Process().ppid(), settings=" ".join(os.environ[name] for name in names))
"""
WITHOUT_FORK = "import os, irsexp.cli; del os.fork; irsexp.cli.main()"


def launch_own(folder, source, **options):
    (folder / "own.py").write_text(source)
    (folder / "own.toml").write_text('task = "own:trial"\ntrials = 6')
    return irsexp.launch(folder / "own.toml", folder / "own", tracking_uri="none", **options)


@pytest.mark.parametrize(
    ("options", "mode"),
    [
        ({}, "processes"),
        ({"workers": 4}, "local"),
        ({"workers": 4, "backend": "processes"}, "processes"),
        ({"backend": "ray"}, "local"),
        ({"backend": "ray", "address": "auto"}, "cluster"),
        ({"backend": "threads"}, None),
        ({"backend": "ray", "serial": True}, None),
        ({"backend": "processes", "address": "auto"}, None),
    ],
)
def test_the_backend_is_the_same_without_fork(monkeypatch, options, mode):
    monkeypatch.delattr(os, "fork")
    if mode:
        assert Options(**options).mode == mode
    else:
        with pytest.raises(irsexp.InputError, match="--backend"):
            Options(**options)


def test_an_intel_mac_runs_without_ray_and_jax_and_says_what_needs_them(tmp_path):
    (tmp_path / "grid.toml").write_text("trials = 1\n[scenario]\nenergy_users = 0\nd2d_pairs = 0\n")
    program = """
import sys, irsexp, pytest
sys.modules.update(ray=None, jax=None)
run = irsexp.launch("grid.toml", serial=True, tracking_uri="none", overrides={"solver": "mrt"})
assert "ray" not in run.manifest.versions
for options in ({"workers": 2}, {"overrides": {"solver": "general"}}):
    with pytest.raises(irsexp.InputError, match="Intel Macs"):
        irsexp.launch("grid.toml", "other", tracking_uri="none", **options)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_macos_never_forks(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert not can_fork()


@pytest.mark.parametrize("forks", [True, False])
def test_a_worker_leaves_gpu_and_cores_to_others_and_is_replaced(tmp_path, monkeypatch, capfd, forks):
    monkeypatch.setattr(process_pool, "can_fork", lambda: forks)
    rows = launch_own(tmp_path, OWN, workers=1, backend="processes").trials()
    assert rows["status"].to_list() == ["ok", "ok", "ok", "error", "ok", "ok"]
    assert "exit code 7" in capfd.readouterr().err and set(rows["settings"]) == {"false 1", None}
    assert (set(rows["parent"]) == {os.getpid(), None}) != forks


def test_without_fork_a_killed_driver_leaves_no_worker_and_the_rows_are_the_serial_ones(study):
    study.order({8: "block"})
    with study.running("--workers", 1, "--backend", "processes", program=("-c", WITHOUT_FORK)) as process:
        study.wait_until(process, (study.folder / "hanging").exists, "a worker is stuck")
        study.wait_until(process, lambda: len(stored(study.out)), "rows are stored")
        (worker,) = psutil.Process(process.pid).children(recursive=True)
    wait_until(lambda: not living([worker]), "the worker is gone", timeout_s=20)
    study.order()
    study.launch()
    assert_same_rows(stored(study.out), study.clean_rows())


def test_workers_without_fork_map_the_large_arrays_from_one_file():
    arrays = [np.arange(3, dtype=np.int8), np.asfortranarray(np.arange(12.0).reshape(3, 4) * 1j)]
    with tempfile.TemporaryFile() as file:
        spawning.write_job(arrays, file)
        for mapped, array in zip(spawning._read_job(os.dup(file.fileno())), arrays, strict=True):
            assert np.array_equal(mapped, array) and mapped.flags.aligned and not mapped.flags.writeable


def test_the_followers_thread_does_not_read_what_libraries_take_for_standard_input():
    program = (
        "import os, stat; from irsexp.tracking.follower import LaunchWatch\n"
        "print(LaunchWatch().run_folder(), stat.S_ISFIFO(os.fstat(0).st_mode), flush=True); os._exit(0)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], input=b'"run"\n') == b"run False\n"


def test_ray_finds_a_plain_folder_beside_a_users_own(tmp_path, monkeypatch):
    (own := tmp_path / "Li Wei é").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(own))
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    assert session._short_temp_root() == str(tmp_path)


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"runs\a-1", r"runs\a-1"),
        ("it's a&b", '"it\'s a&b"'),
        ("x=[1,2]", '"x=[1,2]"'),
        ('name="a b"', '"name=""a b"""'),
        ("Li Wei\\", '"Li Wei\\\\"'),
        ("%PATH%", '""^%"PATH"^%""'),
    ],
)
def test_commands_are_quoted_for_cmd(monkeypatch, word, typed):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line("status", word) == f"irsexp status {typed}"


def refuse(monkeypatch, method, error, when):
    original = getattr(Path, method)

    def refusing(path, *arguments):
        if when(path, *arguments):
            raise OSError(error, os.strerror(error), str(path))
        return original(path, *arguments)

    monkeypatch.setattr(Path, method, refusing)


def test_a_virus_scanner_and_stale_handles_only_delay(study, monkeypatch):
    expected, replaces, reads = study.clean_rows(), itertools.count(), itertools.count()
    refuse(monkeypatch, "replace", errno.EACCES, lambda *_: next(replaces) % 3 < 2)
    refuse(monkeypatch, "read_bytes", errno.ESTALE, lambda path: study.out in path.parents and next(reads) % 3 < 2)
    study.launch()
    assert len(irsexp.load(study.out).trials()) == 24 and next(reads) > 6
    assert_same_rows(stored(study.out), expected)


def test_a_file_that_stays_open_is_named_and_kept(tmp_path, monkeypatch):
    (pdf := tmp_path / "rate.pdf").write_text("old")
    monkeypatch.setattr(files, "PATIENCE_S", 0.02)
    refuse(monkeypatch, "replace", errno.EACCES, lambda *_: True)
    with pytest.raises(OSError, match=r"open in another program.*rate\.pdf"), replacing(pdf) as file:
        file.write(b"new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_reader_and_a_growing_part_do_not_break_each_other(study, monkeypatch):
    manifest = study.launch(trials=1).manifest
    manifest.launches[-1].state = "running"
    point_id = manifest.points[0].point_id

    def add(trials):
        for trial in trials:
            writer.add(pa.RecordBatch.from_pylist([{"point_id": point_id, "trial": trial, "status": "ok"}]))
            writer.flush()

    with locked(study.out), PartWriter(study.out, manifest, {}) as writer:
        manifest.save(study.out)
        add(range(1, 7))
        growing, rows = max(study.out.glob("trials/*")), irsexp.load(study.out).scan()
        hidden = growing.rename(study.folder / "hidden")  # as NFS takes a replaced file away from its reader
        assert len(rows.collect()) == 8
        hidden.rename(growing)
        monkeypatch.setattr(files, "PATIENCE_S", 0)
        refused = []
        refuse(monkeypatch, "replace", errno.EACCES, lambda _, target: target == growing and not refused.append(1))
        add(range(7, 9))
    assert refused and len(stored(study.out)) == 10


@pytest.mark.skipif(sys.version_info < (3, 14), reason="earlier Pythons evaluate an annotation at its definition")
def test_an_annotation_may_name_what_only_a_type_checker_imports(tmp_path):
    source = "def trial(rng: Generator) -> Result:\n    return dict(x=rng.random())"
    assert set(launch_own(tmp_path, source, serial=True).trials()["status"]) == {"ok"}
    assert UserFunction.load("own:trial", ["rng"], leading=0).extras == ("rng",)
