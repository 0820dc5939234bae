"""Slurm's own commands, the ids that it gave a launch's jobs, and what it says of them."""

import os
import re
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from irsexp.errors import InputError, RunError
from irsexp.store.folder import write_whole

_PATIENCE_S = 120
_ENDED = frozenset(
    "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED REVOKED TIMEOUT".split()  # noqa: SIM905
)
# A user's defaults for these commands could hide a job, or keep it from being cancelled.
_HIDDEN_VARIABLES = ("SQUEUE_", "SACCT_", "SCANCEL_", "SBATCH_ARRAY_INX", "SBATCH_WAIT")
_JOB = re.compile(r"(?P<id>\d+)(?:_\[?(?P<tasks>[\d,-]+)[^|]*)?\|(?P<state>[A-Z_]+)[^|]*\|(?P<reason>[^|]*)")


class SlurmError(RunError):
    """A command is missing, or failed."""


@dataclass(frozen=True)
class SlurmJob:
    id: str  # of its array, if it is in one
    number: int | None  # in its array
    state: str
    reason: str = ""  # why it waits

    @property
    def lives(self) -> bool:
        return self.state not in _ENDED


def submit(arguments: Sequence[str], variables: Mapping[str, str]) -> tuple[str, str]:
    """Return the job's id, and its cluster's name where there are several."""
    try:
        output = _call("sbatch", ["--parsable", *arguments], variables)
    except SlurmError as error:
        raise InputError(f"Slurm did not take the jobs: {error}") from None
    if not (found := re.search(r"^(\d+)(?:;(\S+))?$", output, re.MULTILINE)):
        raise InputError(f"sbatch gave no job id. It printed: {output.strip() or 'nothing'}")
    return found[1], found[2] or ""


def queued(job_id: str, cluster: str, script_name: str) -> list[SlurmJob]:
    """Slurm forgets a job some minutes after its end, and may use its id again. The script's name tells ours."""
    query = ["--noheader", "--array", "--all", "--states=all", "--format=%i|%T|%r|%o", f"--jobs={job_id}"]
    try:
        lines = _call("squeue", [*query, *_on(cluster)]).splitlines()
    except SlurmError as error:
        if "Invalid job id" in str(error):
            return []
        raise
    return _jobs(line for line in lines if script_name in line)


def accounted(job_id: str, cluster: str) -> list[SlurmJob]:
    """Return what Slurm's accounts say of a job. Many clusters keep none."""
    query = ["--noheader", "--parsable2", "--allocations", "--format=JobID,State", f"--jobs={job_id}"]
    with suppress(SlurmError):
        return _jobs(f"{line}|" for line in _call("sacct", [*query, *_on(cluster)]).splitlines())
    return []


def cancel(job_id: str, cluster: str) -> None:
    _call("scancel", [*_on(cluster), job_id])


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _jobs(lines: Iterable[str]) -> list[SlurmJob]:
    jobs = []
    for found in filter(None, (_JOB.match(line.strip()) for line in lines)):
        reason = found["reason"] if found["state"] == "PENDING" and found["reason"] != "None" else ""
        numbers = _numbers(found["tasks"]) if found["tasks"] else [None]
        jobs += [SlurmJob(found["id"], number, found["state"], reason) for number in numbers]
    return jobs


def _numbers(ranges: str) -> Sequence[int | None]:
    """Read "1-3,7"."""
    ends = (re.findall(r"\d+", each) for each in ranges.split(","))
    return [number for each in ends if each for number in range(int(each[0]), int(each[-1]) + 1)]


def _call(program: str, arguments: Sequence[str], variables: Mapping[str, str] | None = None) -> str:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_HIDDEN_VARIABLES)}
    try:
        result = subprocess.run(
            [program, *arguments],
            env={**environment, **(variables or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE_S,
        )
    except FileNotFoundError:
        raise SlurmError(f"this machine has no {program}. Give the command on the cluster's login node.") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{program} gave no answer in {_PATIENCE_S} s.") from None
    if result.returncode:
        raise SlurmError(f"{result.stderr.strip().rstrip('.') or f'{program} ended with {result.returncode}'}.")
    return result.stdout


_FILE = "jobs.json"
_STATES = "states.txt"
MIRRORED = "mirrored"  # an empty file, which says that the last job has brought MLflow up to date


def script_of(place: Path) -> Path:
    """Its name is unique, so that the jobs can be told from others that have the same id."""
    return place / f"irsexp-{place.name}.sh"


class SubmittedJobs(BaseModel):
    jobs: int = 0
    array_id: str = ""  # empty until sbatch has answered
    joining_id: str = ""
    cluster: str = ""
    tracking_uri: str = ""  # without its password

    @classmethod
    def read(cls, place: Path) -> Self:
        try:
            return cls.model_validate_json((place / _FILE).read_bytes())
        except FileNotFoundError:
            return cls()

    def save(self, place: Path) -> None:
        write_whole(place, place / _FILE, self.model_dump_json(indent=1).encode())

    def queued(self, place: Path, job_id: str) -> list[SlurmJob]:
        return queued(job_id, self.cluster, script_of(place).name) if job_id else []

    def lives(self, place: Path, job_id: str) -> bool:
        return any(job.lives for job in self.queued(place, job_id))

    def state_lines(self, place: Path, queued: list[SlurmJob]) -> list[str]:
        """Give each job's state. Jobs that have the same one share a line."""
        known = {job.number: job for job in queued}
        if len(known) < self.jobs and self.array_id:
            known = {job.number: job for job in accounted(self.array_id, self.cluster)} | known
        by_state: dict[str, list[int]] = {}
        for number in range(1, self.jobs + 1):
            job = known.get(number, SlurmJob(self.array_id, number, "ended"))
            by_state.setdefault(f"{job.state} ({job.reason})" if job.reason else job.state, []).append(number)
        return [f"Job {self.array_id}_{as_ranges(numbers)}: {state}." for state, numbers in by_state.items()]

    def keep_states(self, place: Path) -> None:
        """Slurm soon forgets how a job ended."""
        with suppress(SlurmError, OSError):
            if self.array_id:
                lines = self.state_lines(place, self.queued(place, self.array_id))
                (place / _STATES).write_text("\n".join(lines), encoding="utf-8")


def kept_states(place: Path) -> list[str]:
    try:
        return (place / _STATES).read_text(encoding="utf-8").splitlines()
    except OSError:
        return []


def as_ranges(numbers: list[int]) -> str:
    """Write rising numbers as Slurm does.

    >>> as_ranges([4]), as_ranges([1, 2, 3, 7])
    ('4', '[1-3,7]')
    """
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda each: each[1] - each[0]))
    text = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"[{text}]" if len(numbers) > 1 else text
