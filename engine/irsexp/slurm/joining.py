"""Ending a Slurm launch: its shards' rows move into the run, which is then like any other."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import polars as pl

from irsexp.notes import command_line, counted
from irsexp.slurm.queue import SlurmError, SubmittedJobs
from irsexp.store.folder import MANIFEST, SLURM, BusyError, is_locked, locked
from irsexp.store.formats import DamagedManifest, parse_manifest
from irsexp.store.manifest import Manifest, State
from irsexp.store.parts import (
    Inventory,
    Scanner,
    Stored,
    inventory_for_writing,
    read_stored_trials,
    set_aside,
    take_inventory,
)
from irsexp.store.shards import (
    adopt_results,
    shard_folders,
    shard_manifests,
    shard_parts,
    shards_folder,
    submission_folder,
)
from irsexp.store.writer import PartWriter, conform_parts
from irsexp_tasks.columns import FAILED_STATUSES, IDENTITY, schema_of


@contextmanager
def in_charge(folder: Path) -> Iterator[None]:
    """One command at a time deals with Slurm. This is not the run's lock, which a quick job may already need."""
    (folder / SLURM).mkdir(exist_ok=True)
    with locked(folder / SLURM, named=folder):
        yield


def open_launch(folder: Path) -> Manifest | None:
    """Return the manifest, if the folder has a Slurm launch that is not joined yet."""
    try:
        manifest = parse_manifest((folder / MANIFEST).read_bytes(), folder)
    except (FileNotFoundError, NotADirectoryError, DamagedManifest):
        return None
    return manifest if manifest.on_slurm else None


def finish_earlier(folder: Path) -> None:
    """Make way for another launch, or raise a `BusyError` while jobs of the last one live."""
    if open_launch(folder):
        with in_charge(folder):
            join_if_ended(folder)


def join_if_ended(folder: Path) -> None:
    """The caller is `in_charge`."""
    if (manifest := open_launch(folder)) is None:
        return
    place = submission_folder(folder, manifest.launches[-1])
    submitted = SubmittedJobs.read(place)
    cancel = command_line("cancel", folder)
    try:
        living = sum(job.lives for job in submitted.queued(place, submitted.array_id))
    except SlurmError as error:
        raise BusyError(
            f"{folder} was handed to Slurm, which cannot say whether its jobs have ended: {error} "
            f"If they have, `{cancel}` collects their trials."
        ) from None
    if living:
        raise BusyError(
            f"{folder} is busy: Slurm's array {submitted.array_id} has {counted(living, 'job')} waiting or running. "
            f"Wait for them ({command_line('status', folder)}), or end them ({cancel})."
        )
    if not submitted.array_id:
        require_idle_shards(folder, manifest)
    join(folder, manifest.launches[-1].id)


def require_idle_shards(folder: Path, manifest: Manifest) -> None:
    """For when Slurm cannot tell. A job that starts later finds its launch ended, and does nothing."""
    if busy := [shard.name for shard in shard_folders(folder, manifest) if is_locked(shard)]:
        raise BusyError(f"{folder} is busy: its job number {busy[0]} is still running. End it with scancel, or wait.")


def join(folder: Path, launch_id: str, patience_s: float = 1.0, cause: str = "") -> None:
    """No job may be running. This may be killed at any point and called again, also for a launch that has ended."""
    with locked(folder, patience_s):
        manifest = open_launch(folder)
        if manifest is None or (launch := manifest.launches[-1]).id != launch_id:
            return
        place, shards = submission_folder(folder, launch), shard_manifests(folder, manifest)
        submitted = SubmittedJobs.read(place)
        submitted.keep_states(place)
        adopt_results(manifest, shards)
        inventory = take_inventory(shard_parts(folder, manifest), manifest)
        manifest.save(folder)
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
            shutil.rmtree(shards_folder(folder, launch).rename(place / ".joined"))


def _copy(inventory: Inventory, folder: Path, manifest: Manifest) -> None:
    """Store each row that the run lacks, or has only as a failed attempt."""
    stored_trials = read_stored_trials(inventory_for_writing(folder, manifest), manifest, FAILED_STATUSES)
    scanner, schema = Scanner(manifest), schema_of([*IDENTITY, *manifest.metrics])
    with PartWriter(folder, manifest, stored_trials.to_retry) as writer:
        for each in inventory.parts:
            for (point_id,), rows in scanner.scan([each]).select(schema.names).collect().group_by("point_id"):
                stored = np.flatnonzero(stored_trials.points.get(point_id, Stored()).present)
                new = rows.filter(pl.Series(~np.isin(rows["trial"].to_numpy(), stored)))
                for batch in new.sort("trial").to_arrow().cast(schema).to_batches():
                    writer.add(batch)


def _take_endings(manifest: Manifest, shards: Mapping[int, Manifest]) -> None:
    """A point may have ended early, on errors or on precision."""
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
