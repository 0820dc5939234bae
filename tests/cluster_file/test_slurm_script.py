"""scripts/slurm.sh with the real irsexp, and a stand-in for sbatch that runs each job at once."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import irsexp
from support.sources import ROOT

SBATCH = r"""#!/bin/bash
set -e
echo "$*" >> sbatch.log
tasks=1
while [[ $1 == --* ]]; do
    [[ $1 == --array=1-* ]] && tasks=${1#--array=1-}
    shift
done
for task in $(seq "$tasks"); do SLURM_ARRAY_TASK_ID=$task "$@" >&2; done
echo "41;cluster"
"""


@pytest.fixture
def submit(tmp_path):
    (tmp_path / "sbatch").write_text(SBATCH)
    (tmp_path / "sbatch").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(*arguments):
        command = [ROOT / "scripts/slurm.sh", *arguments]
        return subprocess.run(command, cwd=tmp_path, env={**os.environ, "PATH": path}, capture_output=True, text=True)

    return run


def test_the_merged_shards_equal_one_launch(submit, tmp_path):
    grid = tmp_path / "my grid.toml"
    grid.write_text('name = "array"\nseed = 3\ntrials = 5\n[method]\nsolver = "joint"\n')
    result = submit(grid.name, "runs/[my] run/", "2", "--partition=short")
    assert result.returncode == 0, result.stderr

    whole = irsexp.launch(grid, out=tmp_path / "whole", serial=True, tracking_uri="none")
    merged = irsexp.load(tmp_path / "runs/[my] run")
    assert_frame_equal(merged.trials().drop("seconds"), whole.trials().drop("seconds"), check_exact=True)
    array, merge = (tmp_path / "sbatch.log").read_text().splitlines()
    assert "--partition=short --array=1-2 " in array
    assert "--partition=short --dependency=afterok:41 " in merge


@pytest.mark.parametrize("arguments", [(), ("demo", "runs/demo", "0"), ("missing.toml", "runs/missing", "2")], ids=str)
def test_bad_input_submits_nothing(submit, tmp_path, arguments):
    assert submit(*arguments).returncode == 2
    assert not (tmp_path / "sbatch.log").exists()
