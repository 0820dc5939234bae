"""A Slurm launch once it is submitted: cancelling its jobs, and moving their rows into the run when they have ended."""

import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import polars as pl

from irsexp.errors import InputError, RunError
from irsexp.notes import command_line, counted, note, warn
from irsexp.slurm.queue import FORGOTTEN, SlurmError, SubmittedJobs
from irsexp.slurm.states import array_lines
from irsexp.store.folder import SLURM, BusyError, is_locked, locked
from irsexp.store.manifest import Manifest, State
from irsexp.store.own_files import keep_copies
from irsexp.store.parts import (
    Inventory,
    Scanner,
    inventory_for_writing,
    read_stored_trials,
    set_aside,
    take_inventory,
)
from irsexp.store.reading import open_run
from irsexp.store.shards import adopt_results, open_launch, shard_folders, shard_manifests, shard_parts, shards_folder
from irsexp.store.writer import PartWriter, conform_parts
from irsexp_tasks.columns import FAILED_STATUSES, IDENTITY, schema_of

_CANCEL_PATIENCE_S = 180  # Slurm kills a job that ignores its signal, by default after 30 s


@contextmanager
def in_charge(folder: Path) -> Iterator[None]:
    """Hold the lock that lets one command deal with Slurm. It is not the run's, which a quick job may already need."""
    (folder / SLURM).mkdir(exist_ok=True)
    with locked(folder / SLURM, named=folder):
        yield


def finish_earlier(folder: Path) -> None:
    """Make way for another launch, or raise a `BusyError` while jobs of the last one live."""
    if open_launch(folder):
        with in_charge(folder):
            join_if_ended(folder)


def join_if_ended(folder: Path) -> None:
    """Join the shards of the last launch, or raise a `BusyError` while its jobs live. The caller is `in_charge`."""
    if (manifest := open_launch(folder)) is None:
        return
    submitted = SubmittedJobs.read(folder, manifest.launches[-1])
    cancel_line = command_line("cancel", folder)
    try:
        living = sum(job.lives for job in submitted.queued(submitted.array_id))
    except SlurmError as error:
        raise BusyError(
            f"{folder} was handed to Slurm, which cannot say whether its jobs have ended: {error} "
            f"If they have, `{cancel_line}` collects their trials."
        ) from None
    if living:
        raise BusyError(
            f"{folder} is busy: Slurm's array {submitted.array_id} has {counted(living, 'job')} waiting or running. "
            f"Wait for them ({command_line('status', folder)}), or end them ({cancel_line})."
        )
    _require_idle_shards(folder, manifest)
    join(folder, manifest.launches[-1].id)


def _require_idle_shards(folder: Path, manifest: Manifest) -> None:
    """Raise if a job holds its shard's lock, whatever Slurm says. A job that starts later finds its launch ended."""
    if busy := [shard.name for shard in shard_folders(folder, manifest) if is_locked(shard)]:
        raise BusyError(f"{folder} is busy: its job number {busy[0]} is still running. End it with scancel, or wait.")


def join(folder: Path, launch_id: str, patience_s: float = 1.0, cause: str = "") -> None:
    """Move the shards' rows into the run, and end the launch.

    No job may be running. This may be killed at any point and called again, also for a launch that has ended.
    """
    with locked(folder, patience_s):
        manifest = open_launch(folder)
        if manifest is None or (launch := manifest.launches[-1]).id != launch_id:
            return
        submitted, shards = SubmittedJobs.read(folder, launch), shard_manifests(folder, manifest)
        with suppress(SlurmError):
            if submitted.array_id:
                submitted.keep_states(array_lines(submitted, shards))
        adopt_results(manifest, shards)
        inventory = take_inventory(shard_parts(folder, manifest), manifest)
        manifest.save(folder)
        keep_copies(folder, manifest, shard_folders(folder, manifest))
        conform_parts(folder, manifest)
        _copy(inventory, folder, manifest)
        faults = [each for each in inventory.parts if each.fault]
        for each in faults:
            set_aside(folder, each.part.path, each.fault)
        _take_endings(manifest, shards)
        launch.trials_run = sum(int(present.sum()) for present in inventory.present.values())
        failure = f"a job's file {faults[0].fault}" if faults else ""
        launch.end(*_ending(shards, submitted.jobs, failure, cause))
        manifest.save(folder)
        with suppress(OSError):  # renamed first, so that a reader who misses one shard's file meets no other
            shutil.rmtree(shards_folder(folder, launch).rename(submitted.place / ".joined"))


def _copy(inventory: Inventory, folder: Path, manifest: Manifest) -> None:
    """Store each row that the run lacks, or has only as a failed attempt."""
    stored_trials = read_stored_trials(inventory_for_writing(folder, manifest), manifest, FAILED_STATUSES)
    scanner, schema = Scanner(manifest), schema_of([*IDENTITY, *manifest.metrics])
    with PartWriter(folder, manifest, stored_trials.to_retry) as writer:
        for each in inventory.parts:
            for (point_id,), rows in scanner.scan([each]).select(schema.names).collect().group_by("point_id"):
                stored = np.flatnonzero(stored_trials.points[point_id].present)
                new = rows.filter(pl.Series(~np.isin(rows["trial"].to_numpy(), stored)))
                for batch in new.sort("trial").to_arrow().cast(schema).to_batches():
                    writer.add(batch)


def _take_endings(manifest: Manifest, shards: Mapping[int, Manifest]) -> None:
    """Record which points have ended early in their shards, on errors or on precision."""
    records = manifest.records()
    for theirs in (record for shard in shards.values() for record in shard.points):
        ours = records[theirs.point_id]
        ours.stopped, ours.trials = ours.stopped or theirs.stopped, min(ours.trials, theirs.trials)


def _ending(shards: Mapping[int, Manifest], jobs: int, failure: str, cause: str) -> tuple[State, str]:
    launches = {number: shard.launches[-1] for number, shard in shards.items()}
    failures = [f"job {number}: {each.message}" for number, each in launches.items() if each.state == "failed"]
    if failure or failures:
        return "failed", failure or failures[0]
    finished = sum(each.state == "finished" for each in launches.values())
    if jobs and finished == jobs:
        return "finished", ""
    return "interrupted", cause or f"{jobs - finished} of {counted(jobs, 'job')} did not finish"


def collect_if_abandoned(folder: Path) -> None:
    """Join the shards if the job that should have done so was cancelled or killed too."""
    if manifest := open_launch(folder):
        submitted = SubmittedJobs.read(folder, manifest.launches[-1])
        with suppress(BusyError, RunError, OSError):  # also a reader who may not write to the run
            if not submitted.lives(submitted.joining_id) and _end_would_show(submitted):
                with in_charge(folder):
                    join_if_ended(folder)


def _end_would_show(submitted: SubmittedJobs) -> bool:
    """Say whether Slurm's answer is proof. Its silence is none, unless we know which Slurm has the jobs."""
    if submitted.controller or not submitted.array_id:
        return True
    return all(job.state != FORGOTTEN for job in submitted.array().values())


def cancel(folder: Path) -> bool:
    """End the run's jobs and keep their finished trials. Return False if it has none."""
    manifest = open_run(folder).manifest
    if not manifest.on_slurm:
        if manifest.launches[-1].state == "running":
            raise InputError(f"the launch in {folder} does not run on Slurm. End it with Ctrl-C, or with SIGTERM.")
        return False
    with in_charge(folder):
        manifest = open_launch(folder) or manifest
        submitted = SubmittedJobs.read(folder, manifest.launches[-1])
        try:
            has_ended_jobs = _end_jobs(submitted)
        except SlurmError as error:
            _require_idle_shards(folder, manifest)
            warn(f"no job is running, but those that may still wait were not cancelled: {error} They will do nothing.")
        else:
            if not has_ended_jobs:  # a job that Slurm has just killed on another host still seems to hold its lock
                _require_idle_shards(folder, manifest)
        join(folder, manifest.launches[-1].id, _CANCEL_PATIENCE_S, "it was cancelled")
    return True


def _end_jobs(submitted: SubmittedJobs) -> bool:
    """Return whether Slurm had any that lived."""
    # The joining job goes first, or the array's end would start it.
    living = [job_id for job_id in (submitted.joining_id, submitted.array_id) if submitted.lives(job_id)]
    for job_id in living:
        submitted.cancel(job_id)
    if not living:
        return False
    note(f"Cancelled Slurm's array {submitted.array_id}. Waiting for its jobs to save their finished trials.")
    started = time.monotonic()
    while living := [job_id for job_id in living if submitted.lives(job_id)]:
        if (waited_s := time.monotonic() - started) > _CANCEL_PATIENCE_S:
            raise RunError(f"Slurm has not ended job {living[0]} after {_CANCEL_PATIENCE_S} s. Cancel again later.")
        time.sleep(0.5 + waited_s / 10)
    return True
