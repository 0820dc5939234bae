"""`status` and `cancel`, for a run whose last launch went to Slurm."""

import time
from contextlib import suppress
from pathlib import Path

from irsexp.errors import InputError, RunError
from irsexp.notes import command_line, note, warn
from irsexp.slurm import queue
from irsexp.slurm.joining import in_charge, join, join_if_ended, open_launch, require_idle_shards
from irsexp.slurm.queue import MIRRORED, SlurmError, SubmittedJobs, as_ranges, kept_states
from irsexp.store.folder import BusyError
from irsexp.store.reading import StoredRun, open_run
from irsexp.store.shards import shard_manifests, submission_folder
from irsexp.tracking.settings import OFF

_CANCEL_PATIENCE_S = 180  # Slurm kills a job that ignores its signal, by default after 30 s
_MOST_FAILURES = 5


def collect_if_abandoned(folder: Path) -> None:
    """Join the shards if the job that should have done so was cancelled or killed too."""
    if manifest := open_launch(folder):
        place = submission_folder(folder, manifest.launches[-1])
        submitted = SubmittedJobs.read(place)
        with suppress(BusyError, RunError, OSError):  # also a reader who may not write to the run
            if not submitted.lives(place, submitted.joining_id):
                with in_charge(folder):
                    join_if_ended(folder)


def job_lines(run: StoredRun) -> list[str]:
    launch = run.manifest.launches[-1]
    place = submission_folder(run.folder, launch)
    if launch.mode != "slurm" or not (submitted := SubmittedJobs.read(place)).array_id:
        return []
    logs = f"The jobs' logs are in {place / 'logs'}"
    if not run.manifest.on_slurm:
        return [*kept_states(place), logs, *_mirror_lines(run.folder, place, submitted)]
    try:
        lines = submitted.state_lines(place, submitted.queued(place, submitted.array_id))
        joining = submitted.queued(place, submitted.joining_id)
        lines += [f"Job {job.id}, which collects the trials at the end: {job.state}." for job in joining]
    except SlurmError as error:
        lines = [f"The state of Slurm's array {submitted.array_id} is not known: {error}"]
    failures: dict[str, list[int]] = {}
    for number, shard in shard_manifests(run.folder, run.manifest).items():
        if shard.launches[-1].state == "failed":
            failures.setdefault(shard.launches[-1].message, []).append(number)
    failed = [f"Job {submitted.array_id}_{as_ranges(numbers)} failed: {cause}" for cause, numbers in failures.items()]
    return [*lines, *failed[:_MOST_FAILURES], logs]


def _mirror_lines(folder: Path, place: Path, submitted: SubmittedJobs) -> list[str]:
    if submitted.tracking_uri == OFF or (place / MIRRORED).exists():
        return []
    store = ["--tracking-uri", submitted.tracking_uri] if submitted.tracking_uri else []
    return [f"The jobs have not brought MLflow up to date. `{command_line('sync', folder, *store)}` does that."]


def cancel(folder: Path) -> bool:
    """End the run's jobs and keep their finished trials. Return False if it has none."""
    manifest = open_run(folder).manifest
    if not manifest.on_slurm:
        if manifest.launches[-1].state == "running":
            raise InputError(f"the launch in {folder} does not run on Slurm. End it with Ctrl-C, or with SIGTERM.")
        return False
    with in_charge(folder):
        manifest = open_launch(folder) or manifest
        place = submission_folder(folder, manifest.launches[-1])
        submitted = SubmittedJobs.read(place)
        try:
            _end_jobs(place, submitted)
        except SlurmError as error:
            require_idle_shards(folder, manifest)
            warn(f"no job is running, but those that may still wait were not cancelled: {error} They will do nothing.")
        if not submitted.array_id:
            require_idle_shards(folder, manifest)
        join(folder, manifest.launches[-1].id, _CANCEL_PATIENCE_S, "it was cancelled")
    return True


def _end_jobs(place: Path, submitted: SubmittedJobs) -> None:
    # The joining job goes first, or the array's end would start it.
    living = [job_id for job_id in (submitted.joining_id, submitted.array_id) if submitted.lives(place, job_id)]
    for job_id in living:
        queue.cancel(job_id, submitted.cluster)
    if living:
        note(f"Cancelled Slurm's array {submitted.array_id}. Waiting for its jobs to save their finished trials.")
    started = time.monotonic()
    while living := [job_id for job_id in living if submitted.lives(place, job_id)]:
        if (waited_s := time.monotonic() - started) > _CANCEL_PATIENCE_S:
            raise RunError(f"Slurm has not ended job {living[0]} after {_CANCEL_PATIENCE_S} s. Cancel again later.")
        time.sleep(0.5 + waited_s / 10)
