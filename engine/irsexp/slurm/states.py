"""What `status` says about a launch's Slurm jobs: their states, why they wait, and why they died."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from irsexp.notes import command_line
from irsexp.slurm.queue import FORGOTTEN, MIRRORED, SlurmError, SlurmJob, SubmittedJobs, as_ranges
from irsexp.store.manifest import Manifest
from irsexp.store.reading import StoredRun
from irsexp.store.shards import shard_manifests
from irsexp.text import printable
from irsexp.tracking.settings import OFF

_MOST_FAILURES = 5
_LOG_LINES, _LOG_BYTES = 3, 600  # of a log's end, which are shown


def job_lines(run: StoredRun) -> list[str]:
    launch = run.manifest.launches[-1]
    if launch.mode != "slurm" or not (submitted := SubmittedJobs.read(run.folder, launch)).array_id:
        return []
    logs = f"The jobs' logs are in {submitted.place / 'logs'}"
    if not run.manifest.on_slurm:
        uri = submitted.tracking_uri
        sync = command_line("sync", run.folder, *(["--tracking-uri", uri] if uri else []))
        behind = f"The jobs have not brought MLflow up to date. `{sync}` does that."
        is_behind = uri != OFF and not (submitted.place / MIRRORED).exists()
        return [*submitted.kept_states(), logs, *([behind] if is_behind else [])]
    shards = shard_manifests(run.folder, run.manifest)
    try:
        lines = array_lines(submitted, shards)
        joining = submitted.queued(submitted.joining_id)
        lines += [f"Job {job.id}, which collects the trials at the end: {job.state}." for job in joining]
        lines += hopeless_waits([*submitted.queued(submitted.array_id), *joining], run.folder)
        if not any(job.lives for job in joining):
            lines.append(f"When all jobs have ended, `{command_line('cancel', run.folder)}` collects their trials.")
    except SlurmError as error:
        lines = [f"The state of Slurm's array {submitted.array_id} is not known: {error}"]
    launches = {number: shard.launches[-1] for number, shard in shards.items()}
    failures = {number: f" failed: {each.message}" for number, each in launches.items() if each.state == "failed"}
    return [*lines, *_grouped(submitted, failures)[:_MOST_FAILURES], logs]


def array_lines(submitted: SubmittedJobs, shards: Mapping[int, Manifest]) -> list[str]:
    """Give each job's state, and the end of its log if it died without saying why."""
    jobs = submitted.array()
    states = {number: f": {job.state}{f' ({job.reason})' if job.reason else ''}." for number, job in jobs.items()}
    explained = {number for number, shard in shards.items() if shard.launches[-1].ended}
    deaths = {
        number: words
        for number, job in jobs.items()
        if not job.lives and job.state != "CANCELLED" and number not in explained
        if (words := _last_words(submitted.log(number), job))
    }
    return [*_grouped(submitted, states), *_grouped(submitted, deaths)[:_MOST_FAILURES]]


def hopeless_waits(jobs: Iterable[SlurmJob], folder: Path) -> list[str]:
    """Say so if jobs ask for what they can never get. Slurm accepts them, and lets them wait for ever."""
    if not (reasons := sorted({job.reason for job in jobs if job.cannot_start})):
        return []
    return [
        f"Slurm will never start the jobs, because they ask for more than it allows ({', '.join(reasons)}). "
        f"End them with `{command_line('cancel', folder)}`. Then launch again with another partition, or ask for less. "
        'The default time is four hours, and --sbatch "--time=1:00:00" shortens it.'
    ]


def _last_words(log: Path, job: SlurmJob) -> str:
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _LOG_BYTES))
            lines = [line.strip() for line in file.read().decode(errors="replace").splitlines() if line.strip()]
    except OSError:
        if job.state == FORGOTTEN:  # it may have been cancelled before its start
            return ""
        return " left no log. Unless you gave --output, check that the compute nodes can write to the run's folder."
    return f" ended early. Its log ends with: {printable(' | '.join(lines[-_LOG_LINES:]))}" if lines else ""


def _grouped(submitted: SubmittedJobs, texts: Mapping[int, str]) -> list[str]:
    """Let the jobs that have the same text share a line."""
    numbers = defaultdict(list)
    for number, text in texts.items():
        numbers[text].append(number)
    return [f"Job {submitted.array_id}_{as_ranges(each)}{text}" for text, each in numbers.items()]
