"""Slurm's own commands, the ids that it gave a launch's jobs, and what it says of them."""

import os
import re
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import BaseModel, Field

from irsexp.errors import InputError, RunError
from irsexp.store.folder import write_whole
from irsexp.store.manifest import Launch
from irsexp.store.shards import submission_folder
from irsexp.text import printable
from irsexp_base.files import read_file

_PATIENCE_S = 120
FORGOTTEN = "ended"
_ENDED = frozenset(
    "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED REVOKED TIMEOUT".split()  # noqa: SIM905
)
# A user's defaults for these commands could hide a job, or keep it from being cancelled.
# The last one belongs to the job from which the user submits, and new jobs would inherit it.
_HIDDEN_VARIABLES = ("SQUEUE_", "SACCT_", "SCANCEL_", "SBATCH_ARRAY_INX", "SBATCH_WAIT", "SLURM_CPUS_PER_TASK")
# The reasons for waiting that no other job's end can remove.
_HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|\w+Per(Job|Node)\w*|BadConstraints|Invalid\w+|\w+NotAllowed"
)
_JOB = re.compile(r"(?P<id>\d+)(?:_\[?(?P<tasks>[\d,-]+)[^|]*)?\|(?P<state>[A-Z_]+)[^|]*\|(?P<reason>[^|]*)")
_FILE = "jobs.json"
_STATES = "states.txt"
MIRRORED = "mirrored"  # an empty file, which says that the last job has brought MLflow up to date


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
        return self.state not in _ENDED and self.state != FORGOTTEN

    @property
    def cannot_start(self) -> bool:
        return bool(_HOPELESS.fullmatch(self.reason))


class Receipt(NamedTuple):
    job_id: str
    cluster: str  # its name, where there are several
    warnings: list[str]


def submit(arguments: Sequence[str], variables: Mapping[str, str]) -> Receipt:
    """Queue a job."""
    try:
        result = _call("sbatch", ["--parsable", *arguments], variables)
    except SlurmError as error:
        raise InputError(f"Slurm did not take the jobs: {error}") from None
    if not (found := re.search(r"^(\d+)(?:;(\S+))?$", result.stdout, re.MULTILINE)):
        raise InputError(f"sbatch gave no job id. It printed: {(result.stdout + result.stderr).strip() or 'nothing'}")
    lines = [*result.stderr.splitlines(), *result.stdout.splitlines()]
    return Receipt(found[1], found[2] or "", [printable(line) for line in lines if line.strip() and line != found[0]])


class SubmittedJobs(BaseModel):
    """The jobs of one launch, by the ids that Slurm gave them."""

    place: Path = Field(Path(), exclude=True)  # the submission's folder
    jobs: int = 0
    array_id: str = ""  # empty until sbatch has answered
    joining_id: str = ""
    cluster: str = ""  # as sbatch named it, where there are several
    controller: str = ""  # the Slurm that has the jobs; empty if it did not say
    user_id: int | None = None  # of the user who submitted them
    tracking_uri: str = ""  # without its password

    @classmethod
    def read(cls, folder: Path, launch: Launch) -> Self:
        place = submission_folder(folder, launch)
        with suppress(FileNotFoundError):
            return cls.model_validate_json(read_file(place / _FILE)).model_copy(update={"place": place})
        return cls(place=place)

    def save(self) -> None:
        write_whole(self.place, self.place / _FILE, self.model_dump_json(indent=1).encode())

    @property
    def script(self) -> Path:
        """The batch script. Its name is unique, which tells these jobs from later ones that get the same id."""
        return self.place / f"irsexp-{self.place.name}.sh"

    def log(self, number: int) -> Path:
        return self.place / "logs" / f"job-{number}.log"

    def accept(self, receipt: Receipt) -> None:
        """Save the array's id, and who may later take Slurm's silence about it for its end."""
        self.array_id, self.cluster, self.user_id = receipt.job_id, receipt.cluster, os.getuid()
        self.save()
        with suppress(SlurmError):
            self.controller = self._present_controller()
        self.save()

    def queued(self, job_id: str) -> list[SlurmJob]:
        """Return the jobs of that id in the queue. Slurm forgets a job some minutes after its end.

        Slurm is just as silent about a living job on another cluster, or of another user. That raises `SlurmError`.
        """
        if not job_id:
            return []
        query = ["--noheader", "--array", "--all", "--states=all", "--format=%i|%T|%r|%o", f"--jobs={job_id}"]
        lines = []
        try:
            lines = _call("squeue", [*query, *self.cluster_options]).stdout.splitlines()
        except SlurmError as error:
            if "Invalid job id" not in str(error):
                raise
        if jobs := _jobs(line for line in lines if self.script.name in line):
            return jobs
        if self.user_id not in (None, os.getuid()):
            raise SlurmError("another user submitted the jobs, and Slurm may hide them from you.")
        if self.controller and self.controller != self._present_controller():
            raise SlurmError(f"the jobs are on another cluster, {self.controller}. Give the command there.")
        return []

    def _present_controller(self) -> str:
        """Name the cluster and its controlling host, since two clusters may have the same name."""
        config = _call("scontrol", [*self.cluster_options, "show", "config"]).stdout
        return " at ".join(re.findall(r"^(?:ClusterName|SlurmctldHost\[0\]) *= *([^\s(]+)", config, re.MULTILINE))

    def lives(self, job_id: str) -> bool:
        return any(job.lives for job in self.queued(job_id))

    def cancel(self, job_id: str) -> None:
        _call("scancel", [*self.cluster_options, job_id])

    @property
    def cluster_options(self) -> list[str]:
        return [f"--clusters={self.cluster}"] if self.cluster else []

    def array(self) -> dict[int, SlurmJob]:
        """Return each job of the array by its number. One that Slurm has forgotten has the state `FORGOTTEN`."""
        known = {job.number: job for job in self.queued(self.array_id)}
        if len(known) < self.jobs and self.array_id:
            query = ["--noheader", "--parsable2", "--allocations", "--format=JobID,State", f"--jobs={self.array_id}"]
            with suppress(SlurmError):  # many clusters keep no accounts
                lines = _call("sacct", [*query, *self.cluster_options]).stdout.splitlines()
                known = {job.number: job for job in _jobs(f"{line}|" for line in lines)} | known
        numbers = range(1, self.jobs + 1)
        return {number: known.get(number, SlurmJob(self.array_id, number, FORGOTTEN)) for number in numbers}

    def keep_states(self, lines: Iterable[str]) -> None:
        """Write the jobs' states to a file, since Slurm soon forgets how a job ended."""
        with suppress(OSError):
            (self.place / _STATES).write_text("\n".join(lines), encoding="utf-8")

    def kept_states(self) -> list[str]:
        with suppress(OSError):
            return (self.place / _STATES).read_text(encoding="utf-8").splitlines()
        return []


def as_ranges(numbers: list[int]) -> str:
    """Write rising numbers as Slurm does.

    >>> as_ranges([4]), as_ranges([1, 2, 3, 7])
    ('4', '[1-3,7]')
    """
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda each: each[1] - each[0]))
    text = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"[{text}]" if len(numbers) > 1 else text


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


def _call(
    program: str, arguments: Sequence[str], variables: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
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
    return result
