"""The lock of a run folder where `flock` is missing, or reaches one host only. Both are simulated."""

import errno
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import irsexp
from irsexp.store.folder import is_locked, locked, write_whole
from irsexp_base import locking

fcntl = pytest.importorskip("fcntl")

PRELUDE = """
import fcntl, os, sys, time
from pathlib import Path
from irsexp_base import locking

def flock(*_):
    if code := int(sys.argv[2]):
        raise OSError(code, os.strerror(code))

fcntl.flock, locking.RENEWAL_S = flock, 0.05
if sys.argv[3] == "far":
    locking._kernel, locking.socket.gethostname = lambda: "other", lambda: "node7.cluster"
"""
HOLD = """
with locking.exclusive(Path(sys.argv[1], ".lock")):
    print(flush=True)
    time.sleep(600)
"""
COUNT = """
print(flush=True), input()
for _ in range(25):
    with locking.exclusive(Path(sys.argv[1], ".lock")):
        count = len(Path(sys.argv[1], "count").read_text())
        time.sleep(0.002)
        Path(sys.argv[1], "count").write_text("x" * (count + 1))
"""
FLOCK_OF_ONE_HOST = 0
FAULTS = pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS], ids=errno.errorcode.get)


@contextmanager
def other_process(program, folder, code, host):
    command = [sys.executable, "-c", PRELUDE + program, folder, str(code), host]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def break_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@FAULTS
def test_a_living_holder_excludes_and_a_killed_one_frees_at_once(tmp_path, monkeypatch, code):
    break_flock(monkeypatch, code)
    with other_process(HOLD, tmp_path, code, "near") as holder:
        holder.send_signal(signal.SIGSTOP)  # paused is not dead, however long it lasts
        monkeypatch.setattr(locking, "EXPIRY_S", 0)
        assert is_locked(tmp_path)
        with pytest.raises(irsexp.InputError, match=f"is busy.*process {holder.pid} on"), locked(tmp_path, 0.1):
            pass
    monkeypatch.setattr(locking, "EXPIRY_S", 3600)
    assert not is_locked(tmp_path)
    with locked(tmp_path):
        assert is_locked(tmp_path)
    assert not list(tmp_path.glob(".lock.*"))


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, FLOCK_OF_ONE_HOST])
def test_a_holder_on_another_host_excludes_until_it_falls_silent(tmp_path, monkeypatch, capsys, code):
    if code:
        break_flock(monkeypatch, code)
    with other_process(HOLD, tmp_path, code, "far"):
        assert is_locked(tmp_path)
        with pytest.raises(irsexp.InputError, match=r"is busy.* on node7\)"), locked(tmp_path, 0.1):
            pass
    (claim,) = tmp_path.glob(".lock.*")
    os.utime(claim, (time.time() - locking.EXPIRY_S + 1,) * 2)
    monkeypatch.setattr(locking, "RENEWAL_S", 0)
    with locked(tmp_path, 0):
        assert "on node7, which seems to have stopped" in capsys.readouterr().err
    assert not is_locked(tmp_path)


def test_contenders_take_turns(tmp_path):
    (tmp_path / "count").touch()
    with (
        other_process(COUNT, tmp_path, errno.ENOLCK, "near") as first,
        other_process(COUNT, tmp_path, errno.ENOSYS, "far") as second,
    ):
        for process in (first, second):
            process.stdin.write(b"\n")
            process.stdin.flush()
        assert (first.wait(), second.wait()) == (0, 0)
    assert len((tmp_path / "count").read_text()) == 50


def test_those_who_wait_without_flock_leave_no_claims_that_block_each_other(tmp_path, monkeypatch):
    break_flock(monkeypatch, errno.ENOLCK)
    touch, claims = Path.touch, []

    def take_turn():
        with locking.exclusive(tmp_path / "lock", patience_s=120) as claim:
            return claim.exists()

    with ThreadPoolExecutor(5) as threads, locking.exclusive(tmp_path / "lock"):
        monkeypatch.setattr(Path, "touch", lambda claim: claims.append(claim) or touch(claim))
        turns = [threads.submit(take_turn) for _ in range(5)]
        time.sleep(1)
        while_held = list(claims)
    assert len(while_held) == len(set(while_held)) and all(turn.result() for turn in turns)


def test_a_holder_that_was_taken_for_dead_writes_no_more(tmp_path):
    with locked(tmp_path):
        next(tmp_path.glob(".lock.*")).unlink()
        with pytest.raises(irsexp.RunError, match="lost the lock"):
            write_whole(tmp_path, tmp_path / "manifest.json", b"late")
    assert not (tmp_path / "manifest.json").exists()


@FAULTS
def test_a_launch_works_without_flock(study, monkeypatch, code):
    break_flock(monkeypatch, code)
    study.out.mkdir()
    (study.out / ".lock").write_text("1\nsome-host\n")  # as a killed launch of the first release left it
    assert len(study.launch(trials=1).trials()) == 2
