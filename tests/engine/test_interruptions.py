"""Signals, kills, a busy folder and a full disk, against real processes."""

import os
import random
import shlex
import signal
import subprocess
import sys
import time

import pytest

import irsexp
from irsexp import InputError
from support.cli import irsexp as cli
from support.study import REPEATS, assert_same_rows, stored

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

MOST_LOST_S = 7  # the manual says about 4, and a busy machine needs room

# Writes often, and dies at the given call of fsync: on a scratch file cut in half, or on a folder after the rename.
DIES_WHILE_WRITING = """
import itertools, os, signal, stat
from irsexp.cli import main
from irsexp.running import scheduler
from irsexp.store import writer

writer.FLUSH_INTERVAL_S, scheduler.MAX_BATCH_TRIALS = 0.01, 3
calls = itertools.count(1)

def fsync(descriptor):
    if next(calls) == int(os.environ["DIE_AT"]):
        if stat.S_ISREG((status := os.fstat(descriptor)).st_mode):
            os.ftruncate(descriptor, status.st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)

os.fsync = fsync
main()
"""


def test_kills_in_the_middle_of_writes_and_retries_lose_and_repeat_nothing(study):
    study.write_grid(trials=600)
    study.order(dict.fromkeys(range(1, 30), "raise"))
    study.launch(trials=30)
    study.order(sleep_s=0.002)
    count = 60
    for die_at in (1, 3, 6, 9, 23):
        program = ("-c", DIES_WHILE_WRITING)
        with study.running("--serial", "--retry", env={"DIE_AT": str(die_at)}, program=program) as process:
            assert process.wait(240) == -signal.SIGKILL, study.output()
        assert len(stored(study.out)) >= count
        count = len(stored(study.out))
    launches = study.launch(retry=True).manifest.launches
    assert [launch.state for launch in launches] == ["finished", *["interrupted"] * 4, "finished"]
    assert_same_rows(stored(study.out), study.clean_rows())


def test_kills_at_random_moments_cost_seconds_and_leave_no_lock(study):
    study.write_grid(trials=400)
    study.order(sleep_s=0.02)
    rng = random.Random(1)
    for waited_s in (rng.uniform(0, 1), rng.uniform(1, 4), MOST_LOST_S + rng.uniform(1, 2)):
        solves_before, rows_before = len(study.solves()), len(stored(study.out))
        with study.running("--serial") as process:
            study.wait_until(process, lambda n=solves_before: len(study.solves()) > n, "a trial has run")
            time.sleep(waited_s)
            process.kill()
            killed_at = time.time()
        old_enough = [moment for _, moment, _ in study.solves()[solves_before:] if moment < killed_at - MOST_LOST_S]
        assert len(stored(study.out)) - rows_before >= len(old_enough)
        assert irsexp.load(study.out).manifest.launches[-1].state == "interrupted"
    assert old_enough
    study.order()
    study.launch()
    assert_same_rows(stored(study.out), study.clean_rows())


def test_finished_trials_are_stored_while_another_hangs_and_the_folder_is_busy(study):
    study.write_grid(trials=3, sweep="bs_power_dbm = [10]")
    study.order({1: "hang"})
    with study.running("--serial") as process:
        study.wait_until(process, lambda: len(stored(study.out)) == 1, "the first trial is stored")
        assert (study.out / "trials" / "part-000001.parquet").stat().st_mtime - study.solves()[0][1] < 10
        assert "running, 1 of 3 trials" in cli("status", study.out).stdout
        assert irsexp.load(study.out).summary()["trials"].to_list() == [1]
        with pytest.raises(InputError, match="busy"):
            study.launch()
    status = cli("status", study.out).stdout
    assert "interrupted, 1 of 3 trials" in status and "Missing: 2 trials" in status


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_saves_every_finished_trial_and_says_how_to_go_on(study, number, code):
    study.order({6: "hang"})
    with study.running("--serial") as process:
        study.wait_until(process, (study.folder / "hanging").exists, "a trial hangs")
        process.send_signal(number)
        assert process.wait(120) == code
    has_repeated = irsexp.load(study.out).manifest.points[0].unrepeatable is not None
    assert len(stored(study.out)) == len(study.solves()) - REPEATS * has_repeated >= 6
    assert shlex.join(["irsexp", *study.arguments("--serial")]) in study.output()
    assert "Traceback" not in study.output()
    assert irsexp.load(study.out).manifest.launches[-1].ended is not None
    study.order()
    study.launch()
    assert len(study.solves()) - REPEATS == 24
    assert_same_rows(stored(study.out), study.clean_rows())


def test_a_full_disk_stops_cleanly_and_the_run_goes_on_afterwards(study):
    if sys.platform != "linux" or subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("needs a mount namespace for a small disk")
    disk, rescued = study.folder / "disk", study.folder / "rescued"
    disk.mkdir()
    study.out = disk / "run"
    launch = shlex.join([sys.executable, "-m", "irsexp", *study.arguments("--serial")])
    script = f"""
        mount -t tmpfs -o size=512k none disk && {launch} --trials 4 || exit 9
        cat /dev/zero > disk/filler 2> /dev/null
        truncate -s -$(($(wc -c < disk/run/manifest.json) + 16384)) disk/filler  # room for a manifest, and for no part
        {launch}; echo "exit code $?"
        cp -r disk/run rescued
    """
    result = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script], cwd=study.folder, capture_output=True, text=True, check=False
    )
    assert "exit code 1" in result.stdout, result.stderr
    assert "disk is full" in result.stderr and "Traceback" not in result.stderr
    assert len(stored(rescued)) == 8 and not list(rescued.glob("*.tmp"))
    assert irsexp.load(rescued).manifest.launches[-1].state == "failed"
    study.launch(rescued)
    assert_same_rows(stored(rescued), study.clean_rows())


def test_a_terminal_gets_a_live_display(study):
    import pty

    ours, theirs = pty.openpty()
    study.order(sleep_s=0.03)
    command = [sys.executable, "-m", "irsexp", *study.arguments("--serial")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env={**os.environ, "TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        while b"Next:" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"\x1b[2K" in shown and b"24/24 trials, 100% solved" in shown and b"trials/s" in shown
