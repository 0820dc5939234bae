"""Slurm's own commands."""

import os
import re
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from irsexp.errors import InputError, RunError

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
class Job:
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


def queued(job_id: str, cluster: str, script_name: str) -> list[Job]:
    """Slurm forgets a job some minutes after its end, and may use its id again. The script's name tells ours."""
    query = ["--noheader", "--array", "--all", "--states=all", "--format=%i|%T|%r|%o", f"--jobs={job_id}"]
    try:
        lines = _call("squeue", [*query, *_on(cluster)]).splitlines()
    except SlurmError as error:
        if "Invalid job id" in str(error):
            return []
        raise
    return _jobs(line for line in lines if script_name in line)


def accounted(job_id: str, cluster: str) -> list[Job]:
    """Return what Slurm's accounts say of a job. Many clusters keep none."""
    query = ["--noheader", "--parsable2", "--allocations", "--format=JobID,State", f"--jobs={job_id}"]
    with suppress(SlurmError):
        return _jobs(f"{line}|" for line in _call("sacct", [*query, *_on(cluster)]).splitlines())
    return []


def cancel(job_id: str, cluster: str) -> None:
    _call("scancel", [*_on(cluster), job_id])


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _jobs(lines: Iterable[str]) -> list[Job]:
    jobs = []
    for found in filter(None, (_JOB.match(line.strip()) for line in lines)):
        reason = found["reason"] if found["state"] == "PENDING" and found["reason"] != "None" else ""
        numbers = _numbers(found["tasks"]) if found["tasks"] else [None]
        jobs += [Job(found["id"], number, found["state"], reason) for number in numbers]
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
