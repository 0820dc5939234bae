"""A Slurm for tests, whose jobs run when the test says so."""

import json
import os
import shlex
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from irsexp.errors import InputError, RunError
from irsexp.slurm.job import join_and_mirror, run_share

STAND_IN = Path(__file__).with_name("slurm_stand_in.py")


class Slurm:
    def __init__(self, folder, monkeypatch):
        self.folder, self._file, self._monkeypatch = folder, folder / "queue.json", monkeypatch
        folder.mkdir()
        self._file.write_text('{"jobs": {}}')
        for program in ("sbatch", "squeue", "sacct", "scancel", "scontrol"):
            command = shlex.join([sys.executable, "-IS", str(STAND_IN), str(self._file), program])
            (folder / program).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            (folder / program).chmod(0o755)
        # Nothing else is on the path, so that no test can reach a real Slurm.
        monkeypatch.setenv("PATH", str(folder))

    @contextmanager
    def queue(self):
        queue = json.loads(self._file.read_text())
        yield queue
        self._file.write_text(json.dumps(queue))

    @property
    def jobs(self):
        return json.loads(self._file.read_text())["jobs"]

    def set(self, **settings):
        with self.queue() as queue:
            queue.update(settings)

    def fail(self, program, message, on=""):
        self.set(fails={program: {"message": message, "on": on}})

    def mark(self, state, *names):
        with self.queue() as queue:
            for name in names:
                queue["jobs"][name.partition("_")[0]]["states"][name] = state

    def run(self, *names):
        """Run jobs in this process, which saves their imports. With no names, run all that wait."""
        waiting = [name for job in self.jobs.values() for name, state in job["states"].items() if state == "PENDING"]
        for name in names or waiting:
            job_id, _, number = name.partition("_")
            _, role, folder, launch_id = self.jobs[job_id]["command"]
            with self._monkeypatch.context() as patch:
                patch.setenv("IRSEXP_TRACKING_URI", self.jobs[job_id]["tracking_uri"])
                try:
                    if role == "run":
                        run_share(Path(folder), launch_id, int(number))
                    else:
                        join_and_mirror(Path(folder), launch_id)
                except (InputError, RunError):
                    self.mark("FAILED", name)
                else:
                    self.mark("COMPLETED", name)

    def start(self, name):
        """Start a job's batch script as Slurm does."""
        job_id, _, number = name.partition("_")
        self.mark("RUNNING", name)
        variables = {"SLURM_ARRAY_TASK_ID": number, "IRSEXP_TRACKING_URI": self.jobs[job_id]["tracking_uri"]}
        return subprocess.Popen(self.jobs[job_id]["command"], env=os.environ | variables)
