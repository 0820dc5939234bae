import os

import pytest

from irsexp.cli import build_app
from support.slurm import Slurm

GRID = """
name = "study"
task = "study:trial"
trials = 6

[sweep]
options.level = [1, 2]
"""
CODE = """
import os

def trial(rng, trial, level):
    with open("ran.log", "a") as log:
        log.write(f"{level} {trial}\\n")
    if os.path.exists(f"raise-{trial}"):
        raise ArithmeticError("told to raise")
    return {"value": level * rng.normal()}
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """The working folder then holds a grid and its task."""
    if os.name != "posix":
        pytest.skip("the stand-ins are shell scripts")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IRSEXP_TRACKING_URI", "none")
    (tmp_path / "grid.toml").write_text(GRID)
    (tmp_path / "study.py").write_text(CODE)
    return Slurm(tmp_path / "slurm-commands", monkeypatch)


@pytest.fixture
def command(capsys):
    """Run a command in this process, and return all that it printed, on one line."""

    def run(*words):
        capsys.readouterr()
        build_app()(list(map(str, words)), standalone_mode=False)
        return " ".join("".join(capsys.readouterr()).split())

    return run


@pytest.fixture
def submit(command):
    return lambda jobs, *words: command("launch", "grid.toml", "--out", "run", "--serial", "--slurm", jobs, *words)
