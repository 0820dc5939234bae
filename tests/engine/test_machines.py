"""What the machine does to a run: other rounding, pauses and threads."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import irsexp
from irs_core.channels import drawing
from irs_core.model.problem import Links
from irsexp import InputError
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.cli import irsexp as cli
from support.own_code import MRT, ONE_USER, launch, write
from support.study import stored

BUILT_IN = {"scenario": ONE_USER, "method": {"solver": "study:solve"}}
GENERATED = BUILT_IN | {"channels": {"generator": "study:draw"}}
FILES = {
    "study.py": MRT
    + """
import os
def solve(problem, theta): return mrt(problem, theta)
def draw(scenario, rng):
    h = 1e-4 * rng.normal(size=(1, 2)) * float(os.environ.get("FACTOR", 1))
    return {"bs_to_info": h, "bs_to_irs": None, "irs_to_info": None}
"""
}


@pytest.mark.parametrize("grid", [BUILT_IN, GENERATED], ids=["built in", "generator"])
def test_channels_that_differ_only_by_rounding_are_paired_and_replay_says_so(tmp_path, monkeypatch, grid):
    def elsewhere(factor, out):
        scattering = drawing.scattering
        with monkeypatch.context() as patch:
            patch.setenv("FACTOR", repr(factor))
            patch.setattr(
                drawing, "scattering", lambda *a, **k: Links(*(each * factor for each in scattering(*a, **k)))
            )
            return launch(tmp_path, grid, out=out)

    here, rounded, other = launch(tmp_path, grid, FILES), elsewhere(1 + 4e-16, "rounded"), elsewhere(1.01, "other")
    assert not set(here.trials()["channel_digest"]) & set(rounded.trials()["channel_digest"])
    assert here.compare(other=rounded)["both_solved"].item() == 6
    with pytest.raises(InputError, match="different channels"):
        here.compare(other=other)
    trial_id = here.trials()["trial_id"][0]
    said, said_of_other = (" ".join(replay(open_run(run.folder), trial_id).lines()) for run in (rounded, other))
    assert "same draw" in said and "processor" in said and "not the ones that the run drew" in said_of_other


SLOW = """
import pathlib, time
def trial():
    pathlib.Path(__file__).with_name("started").touch()
    time.sleep(0.3)
    return {"x": 1}
"""


@pytest.mark.parametrize(("flags", "pause_s"), [(["--serial"], 2.5), ([], 6.5)], ids=["serial", "workers"])
def test_a_pause_makes_no_trial_late(tmp_path, flags, pause_s):

    write(tmp_path, {"study.py": SLOW, "grid.toml": 'task = "study:trial"\ntrials = 4\ntrial_timeout_s = 2'})
    words = [sys.executable, "-m", "irsexp", "launch", "grid.toml", "--out", "run", "--tracking-uri", "none", *flags]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while not (tmp_path / "started").exists() and process.poll() is None:
            time.sleep(0.01)
        job = [(driver := psutil.Process(process.pid)), *driver.children(recursive=True)]
        for number, wait_s in ((signal.SIGSTOP, pause_s), (signal.SIGCONT, 0)):
            for each in job:
                each.send_signal(number)
            time.sleep(wait_s)
    rows = irsexp.load(tmp_path / "run").trials()
    assert rows["status"].to_list() == ["ok"] * 4 and rows["seconds"].max() < 2


def test_a_serial_launch_and_a_replay_have_the_threads_of_a_worker(tmp_path):
    code = """
import os, numba
def trial(): return {"numba": numba.get_num_threads(), "programs": os.environ.get("OMP_NUM_THREADS")}
"""
    script = """
import irsexp, numba, os
irsexp.launch({"task": "study:trial", "trials": 1}, "run", serial=True, tracking_uri="none")
assert numba.get_num_threads() == 2 and os.environ["OMP_NUM_THREADS"] == "2"
"""

    write(tmp_path, {"study.py": code})
    threads = {"NUMBA_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | threads, check=True)
    (row,) = stored(tmp_path / "run").to_dicts()
    assert (row["numba"], row["programs"]) == (1, "1")
    assert cli("replay", tmp_path / "run", row["trial_id"], env=threads).returncode == 0
