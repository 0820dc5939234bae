"""`launch --slurm` from submission to one ordinary run, with stand-ins for Slurm's commands."""

import shutil
import signal
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import irsexp
from irsexp.slurm import joining
from irsexp.store.folder import locked
from irsexp.store.parts import Scanner
from irsexp.store.reading import open_run
from support.ray_cluster import wait_until
from support.study import REPEATS, assert_same_rows, stored

RUN = Path("run")


def serial_rows(**options):
    return stored(irsexp.launch("grid.toml", "serial", serial=True, **options).folder)


def trials_run():
    """Return the trials that have run since the last call. A run's first launch runs one of them twice."""
    log = Path("ran.log")
    lines = log.read_text().splitlines() if log.exists() else []
    log.unlink(missing_ok=True)
    assert len(lines) - len(set(lines)) <= REPEATS
    return list(dict.fromkeys(lines))


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_the_rows_are_those_of_the_grid_and_code_as_submitted(slurm, submit):
    expected = serial_rows(trials=5, overrides={"seed": 9})
    submit(3, "--trials", "5", "--set", "seed=9")
    slurm.run("41_2")
    edit("grid.toml", "[1, 2]", "[3]")
    edit("study.py", "level * rng", "100 * rng")
    slurm.run("41_1")
    Path("study.py").unlink()
    slurm.run()
    assert_same_rows(stored(RUN), expected)
    (launch,) = irsexp.load(RUN).manifest.launches
    assert (launch.mode, launch.state, launch.trials_run) == ("slurm", "finished", 10)
    assert not list(RUN.glob("slurm/*/shards"))


def test_readers_see_the_shards_and_each_job(slurm, submit, command):
    submit(4)
    run = irsexp.load(RUN)
    assert run.trials().is_empty()
    slurm.run("41_1", "41_2")
    slurm.mark("RUNNING", "41_3")
    early = run.scan()
    assert run.trials()["value"].count() == 6
    assert run.summary()["trials"].sum() == 6
    status = command("status", RUN)
    assert "running, 6 of 12 trials" in status
    assert "Job 41_[1-2]: COMPLETED. Job 41_3: RUNNING. Job 41_4: PENDING (Priority)." in status
    slurm.run("41_3", "41_4", "42")
    assert (len(early.collect()), len(run.trials())) == (6, 12)
    slurm.set(forgets=True)
    assert "Job 41_[1-4]: COMPLETED." in command("status", RUN)


def test_a_cancelled_run_resumes_with_other_jobs_and_more_trials(slurm, submit, command):
    submit(3)
    slurm.run("41_1")
    assert "interrupted, 4 of 12" in command("cancel", RUN)
    assert [*slurm.jobs["41"]["states"].values(), slurm.jobs["42"]["states"]["42"]].count("CANCELLED") == 3
    assert len(stored(RUN)) == len(trials_run()) == 4
    assert "Nothing to cancel" in command("cancel", RUN)
    submit(5, "--trials", "7")
    for number in range(1, 6):
        slurm.run(f"43_{number}")
        assert len(trials_run()) == 2
    slurm.run()
    assert "Nothing to submit" in submit(2) and len(slurm.jobs) == 4
    assert_same_rows(stored(RUN), serial_rows(trials=7))


def test_nothing_else_writes_while_jobs_live(slurm, submit, command, monkeypatch):
    serial_rows()
    submit(2)
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    for attempt in (
        lambda: submit(3),
        lambda: command("launch", "grid.toml", "--out", RUN, "--serial"),
        lambda: irsexp.launch("grid.toml", RUN, serial=True),
        lambda: command("merge", "serial", "--out", RUN),
        lambda: command("drop", RUN, "--where", "options.level=1"),
    ):
        with pytest.raises(irsexp.InputError, match=r"run is busy.*irsexp cancel run"):
            attempt()
    slurm.fail("squeue", "Unable to contact slurm controller")
    with pytest.raises(irsexp.InputError, match=r"cannot say whether .* Unable to contact"):
        submit(2)
    assert "running" in (status := command("status", RUN)) and "Unable to contact" in status
    assert list(slurm.jobs) == ["41", "42"]


@pytest.mark.parametrize("next_step", ["status", "launch"])
def test_jobs_that_were_all_killed_lose_nothing(slurm, submit, command, next_step):
    submit(2)
    slurm.run("41_1")
    slurm.mark("TIMEOUT", "41_2")
    slurm.mark("CANCELLED", "42")
    slurm.set(forgets=True, accounts=True)
    if next_step == "status":
        status = command("status", RUN)
        assert "interrupted, 6 of 12" in status and "Job 41_2: TIMEOUT" in status and len(stored(RUN)) == 6
    command("launch", "grid.toml", "--out", RUN, "--serial")
    assert len(trials_run()) == 12
    assert_same_rows(stored(RUN), serial_rows())


def test_another_job_with_the_same_id_is_left_alone(slurm, submit, command):
    submit(1)
    with slurm.queue() as queue:
        for job in queue["jobs"].values():
            job["command"][0] = "/home/someone/thesis.sh"
    command("cancel", RUN)
    assert slurm.jobs["41"]["states"] == {"41_1": "PENDING"}


def test_cancel_without_slurm_waits_for_running_jobs_and_disarms_the_others(slurm, submit, command):
    submit(2)
    slurm.run("41_1")
    (slurm.folder / "squeue").unlink()
    with locked(next(RUN.glob("slurm/*/shards/1"))), pytest.raises(irsexp.InputError, match="still running"):
        command("cancel", RUN)
    assert "were not cancelled" in command("cancel", RUN)
    slurm.run()
    assert len(stored(RUN)) == len(trials_run()) == 6


def test_a_real_job_saves_its_rows_on_sigterm_and_goes_on_when_requeued(slurm, submit):
    edit("study.py", "    return", "    while trial == 3 and os.path.exists('hang'): pass\n    return")
    Path("hang").touch()
    submit(1)
    job = slurm.start("41_1")
    try:
        wait_until(lambda: Path("ran.log").exists() and " 3\n" in Path("ran.log").read_text(), "the job hangs")
        job.terminate()
        assert job.wait(60) == 128 + signal.SIGTERM
    finally:
        job.kill()
    saved = len(irsexp.load(RUN).trials())
    Path("hang").unlink(), trials_run()
    slurm.run("41_1", "42")
    assert 0 < saved == 12 - len(trials_run())
    assert_same_rows(stored(RUN), serial_rows())


def test_a_join_that_is_killed_shows_no_row_twice_and_is_taken_up_again(slurm, submit, command, monkeypatch):
    submit(2)
    slurm.run("41_1", "41_2")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(joining, "_take_endings", lambda *_: 1 / 0)
        slurm.run("42")
    assert len(stored(RUN)) == 12
    assert "running, 12 of 12" in (status := command("status", RUN)) and "warning" not in status
    slurm.run("42")
    assert_same_rows(stored(RUN), serial_rows())
    (RUN / "manifest.json").unlink()
    assert len(irsexp.launch("grid.toml", RUN, serial=True).trials()) == 12


def test_a_reader_gets_every_row_while_the_shards_are_deleted(slurm, submit, monkeypatch):
    submit(2)
    slurm.run("41_1", "41_2")
    reader, scan, left = open_run(RUN), Scanner.scan, []

    def join_then_scan(*arguments, **options):
        monkeypatch.setattr(Scanner, "scan", scan)
        slurm.run("42")
        return scan(*arguments, **options)

    monkeypatch.setattr(shutil, "rmtree", lambda _: left.append(list(RUN.glob("slurm/*/shards"))))
    monkeypatch.setattr(Scanner, "scan", join_then_scan)
    assert len(reader.scan().collect()) == 12 and left == [[]]


def test_what_the_jobs_see_of_the_code_reaches_the_run(slurm, submit):
    Path("kept.py").write_text("import numpy\nsource = numpy.random.default_rng(0)")
    edit("study.py", "rng.normal()", "__import__('kept').source.normal()")
    submit(2), slurm.run()
    with pytest.warns(UserWarning, match="all of them.* do not repeat"):
        irsexp.load(RUN).summary()
    assert [path.read_text() for path in RUN.glob("files/*")] == [Path("kept.py").read_text()]


def test_retry_replaces_the_failed_rows(slurm, submit):
    Path("raise-2").touch()
    submit(2), slurm.run()
    Path("raise-2").unlink(), trials_run()
    assert "Nothing to submit" in submit(2)
    assert "of 2 jobs" in submit(8, "--retry")
    slurm.run("43_1")
    assert irsexp.load(RUN).trials()["status"].to_list().count("error") == 1
    slurm.run()
    assert trials_run() == ["1 2", "2 2"]
    assert_same_rows(stored(RUN), serial_rows())


def test_edited_code_is_refused_at_submission_unless_it_is_rerun(slurm, submit):
    submit(2), slurm.run()
    edit("study.py", "level * rng", "100 * rng")
    with pytest.raises(irsexp.InputError, match=r"study\.py changed"):
        submit(2)
    submit(2, "--rerun"), slurm.run()
    assert_same_rows(stored(RUN), serial_rows())


def test_points_end_on_precision_as_in_a_serial_run(slurm, submit, command):
    edit("grid.toml", "trials = 6", "trials = 500\n[precision]\nci_half_width = 0.5\nmin_trials = 5")
    assert "of 2 jobs" in submit(8)
    slurm.run("41_2"), command("cancel", RUN)
    assert "of 1 job" in submit(8)
    slurm.run()
    assert_same_rows(rows := stored(RUN), serial_rows())
    assert len(rows) < 200 and f"finished, {len(rows)} of {len(rows)}" in command("status", RUN)


def test_a_point_that_keeps_raising_fails_the_launch(slurm, submit, command):
    edit("study.py", 'os.path.exists(f"raise-{trial}")', "level == 2")
    submit(2), slurm.run()
    assert set(slurm.jobs["41"]["states"].values()) == {"FAILED"}
    assert "failed" in (status := command("status", RUN)) and "told to raise" in status


def test_a_result_whose_type_differs_between_jobs_is_never_cast(slurm, submit, command):
    edit("study.py", "level * rng.normal()", "'7' if trial % 2 else 1.5")
    submit(2), slurm.run()
    assert stored(RUN)["value"].to_list() == [1.5] * 6
    assert "'value' changes its type" in command("status", RUN) and list(RUN.glob("damaged/*"))


CHANNELS = """
trials = 2
save_designs = true
[scenario]
energy_users = 0
d2d_pairs = 0
[method]
solver = "mrt"
phases = "equal"
[channels]
bs_to_irs = { file = "g.npy", axes = ["element", "antenna", "trial"] }
irs_to_info = { file = "h.npy", axes = ["user", "element", "trial"] }
bs_to_info = "absent"
"""


def write_channels():
    Path("grid.toml").write_text(CHANNELS)
    for name, shape in (("g.npy", (4, 2, 2, 2)), ("h.npy", (1, 4, 2, 2))):
        np.save(name, 1e-2 * np.random.default_rng(1).normal(size=shape) @ [1, 1j])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda patch: np.save("h.npy", 2 * np.load("h.npy")), "the channel data of irs_to_info (h.npy) changed"),
        (lambda patch: Path("h.npy").unlink(), "h.npy"),
        (
            lambda patch: patch.setattr("irsexp_tasks.fingerprints.component_fingerprints", lambda: {"model": ""}),
            "code of the model differs",
        ),
        (lambda patch: patch.setattr("irsexp.slurm.submitting.digest", str), "code of the engine differs"),
        (lambda patch: patch.setattr("irsexp_tasks.fingerprints._version_of", str), "numpy is numpy, not"),
    ],
    ids=["channels edited", "channels gone", "model", "engine", "library"],
)
def test_a_job_runs_nothing_if_what_is_not_frozen_has_changed(slurm, submit, command, monkeypatch, change, message):
    write_channels()
    expected = serial_rows()
    submit(2)
    slurm.run("41_1")
    with monkeypatch.context() as patch:
        change(patch)
        slurm.run("41_2")
    assert "Job 41_2 failed: this is not what was submitted" in command("status", RUN)
    slurm.run()
    assert "failed, 1 of 2" in (status := command("status", RUN)) and message in status
    assert_same_rows(stored(RUN), expected.filter(pl.col("trial") == 0))


def test_a_data_file_of_the_users_code_is_checked_too(slurm, submit, command):
    edit("study.py", "import os", "import os\nIRSEXP_FILES = ['table.txt']")
    Path("table.txt").write_text("1")
    submit(1)
    Path("table.txt").write_text("2")
    slurm.run()
    assert "table.txt" in command("status", RUN) and not trials_run()


def test_a_run_without_its_slurm_folder_still_opens_and_resumes(slurm, submit, command):
    submit(2), slurm.run()
    shutil.rmtree(RUN / "slurm")
    assert "finished, 12 of 12" in command("status", RUN)
    submit(1, "--trials", "7"), slurm.run()
    assert len(stored(RUN)) == 14
