"""Clusters that differ from the usual one: several of them, private jobs, and their own rules for a job."""

import os
from pathlib import Path

import joblib
import pytest

import irsexp
from irsexp.running import launch
from irsexp.running.options import usable_cores
from irsexp.running.pool import SerialPool
from irsexp.store.folder import locked
from support.study import assert_same_rows, stored

RUN = Path("run")


@pytest.mark.parametrize("asker", ["another cluster", "another user"])
def test_slurms_silence_to_a_stranger_ends_no_run(slurm, submit, command, monkeypatch, asker):
    submit(2)
    slurm.run("41_1")
    slurm.set(forgets=True)
    with monkeypatch.context() as patch:
        if asker == "another user":
            patch.setattr(os, "getuid", lambda own=os.getuid(): own + 1)  # noqa: B008
        else:
            slurm.set(controller="far")
        assert "running, 6 of 12" in (status := command("status", RUN)) and asker in status
        with pytest.raises(irsexp.InputError, match=asker):
            irsexp.launch("grid.toml", RUN, serial=True)
    slurm.set(forgets=False, controller="head")
    slurm.run()
    assert "finished, 12 of 12" in command("status", RUN)


def test_a_job_that_holds_its_lock_lives_whatever_slurm_says(slurm, submit, command):
    submit(2)
    slurm.run("41_1")
    slurm.set(forgets=True)
    with locked(next(RUN.glob("slurm/*/shards/1"))):
        assert "running, 6 of 12" in command("status", RUN)
        for words in (("cancel", RUN), ("launch", "grid.toml", "--out", RUN, "--serial")):
            with pytest.raises(irsexp.InputError, match="still running"):
                command(*words)
    assert "interrupted, 6 of 12" in command("status", RUN)


def test_status_needs_proof_where_the_cluster_has_no_name(slurm, submit, command):
    (slurm.folder / "scontrol").unlink()
    submit(1)
    slurm.set(forgets=True)
    assert "running, 0 of 12" in (status := command("status", RUN)) and "irsexp cancel run" in status
    slurm.mark("NODE_FAIL", "41_1")
    slurm.set(accounts=True)
    assert "interrupted, 0 of 12" in command("status", RUN)


@pytest.mark.parametrize("words", [["--sbatch=--mem=none"], []], ids=["told", "found out"])
def test_a_site_that_refuses_memory_options_gets_none(slurm, submit, words):
    slurm.set(refuses_memory=True)
    assert ("ask for no amount of memory" in submit(2, *words)) == (not words)
    array, _ = slurm.jobs.values()
    assert "--mem" not in " ".join(array["options"]) + Path(array["command"][0]).read_text()


def test_warnings_and_a_wait_without_end_are_told(slurm, submit, command):
    slurm.set(warns="sbatch: your account expires soon", reason="PartitionTimeLimit")
    printed = submit(2)
    assert printed.count("warning: sbatch: your account expires soon") == 1
    for text in (printed, command("status", RUN)):
        assert "never start the jobs" in text and "--time=1:00:00" in text
    slurm.set(reason="QOSMaxJobsPerUserLimit")
    assert "never" not in command("status", RUN)


def test_a_job_that_dies_at_its_start_shows_its_log(slurm, submit, command):
    submit(4)
    slurm.run("41_1")
    slurm.mark("FAILED", "41_2", "41_3", "41_4")
    for number in (1, 2, 3):
        (next(RUN.glob("slurm/*/logs")) / f"job-{number}.log").write_text("exec: python: \x1b not found\n")
    for _ in ("before the shards are joined", "after"):
        status = command("status", RUN)
        assert r"Job 41_[2-3] ended early. Its log ends with: exec: python: \x1b not found" in status
        assert "Job 41_4 left no log" in status
        slurm.run()


@pytest.mark.parametrize(("words", "workers"), [([], 6), (["--workers", "3"], 3)])
def test_an_exclusive_job_uses_its_whole_node(slurm, command, monkeypatch, words, workers):
    sizes = []

    class Pool(SerialPool):
        def __init__(self, job, size, signals):
            super().__init__(job, signals)
            sizes.append(size)

        __enter__, __exit__ = (lambda self: self), (lambda *_: None)

    command("launch", "grid.toml", "--slurm", "1", "--sbatch=--exclusive", *words)
    monkeypatch.setattr(launch, "ProcessPool", Pool)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "6")
    slurm.run("41_1")
    assert sizes == [workers] and "--exclusive" not in slurm.jobs["42"]["options"]


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({}, 64),
        ({"CPUS_ON_NODE": 4}, 4),
        ({"CPUS_ON_NODE": 128}, 64),
        ({"CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2, "STEP_NUM_TASKS": 4}, 2),
        ({"CPUS_ON_NODE": 8, "STEP_NUM_TASKS": 8}, 1),
    ],
)
def test_a_launch_in_a_users_own_job_keeps_to_its_cores(monkeypatch, variables, cores):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert usable_cores() == cores


def test_python_submits_too(slurm):
    run = irsexp.launch("grid.toml", RUN, slurm=2, sbatch="-p short", serial=True, trials=2)
    assert run.trials().is_empty() and slurm.jobs["41"]["options"][3:] == ["-p", "short", "--array=1-2"]
    slurm.run()
    assert len(run.trials()) == 4
    assert_same_rows(stored(RUN), stored(irsexp.launch("grid.toml", "serial", serial=True, trials=2).folder))
    for options in ({"slurm": "2"}, {"sbatch": "-p short"}, {"slurm": 2, "sbatch": ["-p"]}):
        with pytest.raises(irsexp.InputError, match=r"slurm|sbatch"):
            irsexp.launch("grid.toml", "other", **options)
