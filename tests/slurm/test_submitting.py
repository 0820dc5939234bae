"""What reaches sbatch, and what is refused before."""

import subprocess
import sys
from pathlib import Path

import pytest

import irsexp
from irsexp.slurm import job, queue
from irsexp.store.folder import locked
from support.sources import ROOT
from support.study import REPEATS, assert_same_rows, stored


def test_options_reach_both_jobs(slurm, command):
    slurm.set(cluster=";north")
    options = ("--sbatch", "-p short --comment 'two words' --array=%2", "--sbatch=--mem=1G --hold", "--workers", "3")
    command("launch", "grid.toml", "--slurm", "4", *options)
    array, last = slurm.jobs.values()
    own = ["-p", "short", "--comment", "two words", "--mem=1G"]
    assert array["options"][3:] == ["--cpus-per-task=3", *own, "--hold", "--array=1-4%2"]
    assert last["options"][3:] == [*own, "--dependency=afterany:41", "--clusters=north"]
    assert "--mem" not in Path(array["command"][0]).read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--slurm", "0"], "from 1 up"),
        (["--sbatch", "-p short"], "needs --slurm"),
        (["--slurm", "2", "--shard", "1/2"], "--shard"),
        (["--slurm", "2", "--address", "auto"], "--address"),
        (["--slurm", "2", "--workers", "2", "--sbatch", "-c4"], "--cpus-per-task"),
        (["--slurm", "2", "--sbatch", "--arr=1-9"], "sets the array"),
        (["--slurm", "2", "--sbatch", "--wrap=true"], "batch script"),
        (["--slurm", "2", "--sbatch", "--time=5 short"], "'short' is not an option"),
        (["--slurm", "2", "--sbatch", "--comment='open"], "no closing quotation"),
        (["--slurm", "2", "--tracking-uri", "somewhere"], "tracking URI"),
        (["--slurm", "2", "--out", "two\nlines"], "control character"),
    ],
    ids=str,
)
def test_bad_input_submits_nothing(slurm, command, words, message):
    with pytest.raises(irsexp.InputError, match=message):
        command("launch", "grid.toml", *words)
    assert not slurm.jobs and not Path("runs").exists()


def test_a_machine_without_slurm_says_so(slurm, submit):
    (slurm.folder / "sbatch").unlink()
    with pytest.raises(irsexp.InputError, match="login node"):
        submit(2)
    assert not Path("run").exists()


def test_a_refusal_by_sbatch_leaves_the_run_free(slurm, submit, command):
    slurm.fail("sbatch", "sbatch: error: invalid partition specified: shrot")
    with pytest.raises(irsexp.InputError, match="invalid partition"):
        submit(2)
    assert irsexp.load("run").manifest.launches[-1].state == "interrupted"
    slurm.fail("sbatch", "QOSMaxSubmitJobPerUserLimit", on="afterany")
    assert "but not the job that collects" in submit(2)
    slurm.run()
    assert "finished, 12 of 12" in command("status", "run") and len(stored(Path("run"))) == 12


def test_two_submissions_at_once_make_one_array(slurm, submit):
    Path("run/slurm").mkdir(parents=True)
    with locked(Path("run/slurm")), pytest.raises(irsexp.InputError, match="run is busy"):
        submit(2)
    assert not slurm.jobs


def test_cancel_leaves_a_launch_on_this_machine_alone(slurm, command):
    manifest = irsexp.launch("grid.toml", "run", serial=True).manifest
    manifest.launches[-1].state = "running"
    with locked(Path("run")), pytest.raises(irsexp.InputError, match="Ctrl-C"):
        manifest.save(Path("run"))
        command("cancel", "run")


def test_the_last_job_updates_mlflow_and_no_file_holds_the_password(slurm, submit, command, monkeypatch):
    uri, mirrored = "http://me:secret@127.0.0.1:9", []

    class Mirror:
        def __init__(self, folder, uri):
            mirrored.append((len(stored(folder)), uri))

        def finish(self):
            return None

    monkeypatch.setattr(job, "start_mirror", Mirror)
    submit(1, "--tracking-uri", uri)
    assert not any(b"secret" in file.read_bytes() for file in Path("run").rglob("*") if file.is_file())
    assert "irsexp sync run --tracking-uri" in command("cancel", "run")
    submit(1, "--tracking-uri", uri), slurm.run()
    assert mirrored == [(12, uri)] and "sync" not in command("status", "run")


def test_lines_of_squeue_and_sacct_are_read():
    lines = [
        "CLUSTER: north",
        "7_[2-3,9%2]|PENDING|JobArrayTaskLimit|/a|b.sh",
        "7_1|CANCELLED by 5|",
        "8|RUNNING|None|",
    ]
    assert [(each.number, each.state, each.lives) for each in queue._jobs(lines)] == [
        *((number, "PENDING", True) for number in (2, 3, 9)),
        (1, "CANCELLED", False),
        (None, "RUNNING", True),
    ]


def test_the_script_keeps_text_as_text_and_takes_up_its_old_shards(slurm):
    name, comment = "runs/[my] 5% '$(touch hacked)' run", "--comment=it's $HOME & `id`"
    irsexp.launch("grid.toml", f"{name}-shards/1-of-2", serial=True, shard="1/2")
    (slurm.folder / "irsexp").write_text(f'#!/bin/sh\nexec "{sys.executable}" -P -m irsexp "$@"\n')
    (slurm.folder / "irsexp").chmod(0o755)
    subprocess.run([ROOT / "scripts/slurm.sh", "grid.toml", f"{name}/", "1", "-p", "short", comment], check=True)
    options = slurm.jobs["41"]["options"]
    assert options[3:] == ["-p", "short", comment, "--array=1-1"] and "5%% " in options[1]
    slurm.run("41_1")
    assert slurm.start("42").wait(120) == 0
    assert len(Path("ran.log").read_text().splitlines()) == 12 + REPEATS and not Path("hacked").exists()
    assert_same_rows(stored(Path(name)), stored(irsexp.launch("grid.toml", "serial", serial=True).folder))
    assert subprocess.run([ROOT / "scripts/slurm.sh", "grid.toml", name, "0"], check=False).returncode == 2
