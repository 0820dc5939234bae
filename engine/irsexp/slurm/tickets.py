"""The ids that Slurm gave a launch's jobs, and what it says of them."""

from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from irsexp.slurm import commands
from irsexp.slurm.commands import Job, SlurmError
from irsexp.store.files import write_whole

_FILE = "jobs.json"
_STATES = "states.txt"
MIRRORED = "mirrored"  # an empty file, which says that the last job has brought MLflow up to date


def script_of(place: Path) -> Path:
    """Its name is unique, so that the jobs can be told from others that have the same id."""
    return place / f"irsexp-{place.name}.sh"


class Tickets(BaseModel):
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

    def queued(self, place: Path, job_id: str) -> list[Job]:
        return commands.queued(job_id, self.cluster, script_of(place).name) if job_id else []

    def lives(self, place: Path, job_id: str) -> bool:
        return any(job.lives for job in self.queued(place, job_id))

    def state_lines(self, place: Path, queued: list[Job]) -> list[str]:
        """Give each job's state. Jobs that have the same one share a line."""
        known = {job.number: job for job in queued}
        if len(known) < self.jobs and self.array_id:
            known = {job.number: job for job in commands.accounted(self.array_id, self.cluster)} | known
        by_state: dict[str, list[int]] = {}
        for number in range(1, self.jobs + 1):
            job = known.get(number, Job(self.array_id, number, "ended"))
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
