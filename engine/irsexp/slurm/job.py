"""What the jobs do: each of the array runs its share of the missing trials, and one more joins the shares."""

import math
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from irsexp.errors import InputError, RunError
from irsexp.grid import Grid
from irsexp.notes import command_line, note
from irsexp.running.launch import launched
from irsexp.running.options import Options, Shard
from irsexp.running.plan import Plan, stored_work
from irsexp.running.scheduler import PointWork, Scheduler
from irsexp.slurm.joining import join
from irsexp.slurm.queue import MIRRORED, SubmittedJobs
from irsexp.slurm.submitting import Submission
from irsexp.store.folder import locked
from irsexp.store.manifest import Launch, Manifest
from irsexp.store.opening import create_folder, manifest_for_reading, manifest_for_writing
from irsexp.store.parts import Stored, Trials, inventory_for_writing, list_parts, take_inventory
from irsexp.store.shards import adopt_results, open_launch, shards_folder, submission_folder
from irsexp.tracking import start_mirror
from irsexp.tracking.settings import OFF, without_passwords
from irsexp_tasks.point import Point
from irsexp_tasks.worker.batch import Job


def plan_share(grid: Grid, run_folder: Path, shard_folder: Path, manifest: Manifest, shard: Shard, retry: bool) -> Plan:
    """Plan one job's share of the missing trials. All jobs agree on the shares, since the run's parts do not change.

    Slurm may start a job again, after a lost node or for a more urgent job. Its shard then holds some rows already.
    """
    if earlier := manifest_for_writing(shard_folder):
        adopt_results(manifest, {shard.number: earlier})
    run_parts = list_parts(run_folder)
    before, rules = stored_work(grid, manifest, take_inventory(run_parts, manifest), retry)
    own_parts = [each.part for each in inventory_for_writing(shard_folder, manifest).parts]
    now = before
    if own_parts:
        now, _ = stored_work(grid, manifest, take_inventory([*own_parts, *run_parts], manifest), retry)
    works, dealt, wanted = [], 0, range(grid.trials)
    for point in grid.points:
        at_first, stored = before.points[point.point_id], now.points[point.point_id]
        if rule := rules.get(point.point_id):  # where a point ends depends on all of its trials, so one job has it
            if PointWork(point, wanted, at_first, rule).remaining:
                if dealt % shard.of == shard.number - 1:
                    works.append(PointWork(point, wanted, stored, rule))
                dealt += 1
            continue
        missing = np.flatnonzero(~_padded(at_first, grid.trials))
        own = missing[(shard.number - 1 - dealt) % shard.of :: shard.of]
        dealt += len(missing)
        if len(own):
            works.append(_work_on(point, own, stored))

    examples = {(grid.task.code(work.point).id, grid.task.kind(work.point)): work.point for work in works}
    job = Job(grid.task, grid.seed, grid.trial_timeout_s, tuple(examples.values()))
    to_retry = {trial_id: part for trial_id, part in now.to_retry.items() if part.is_relative_to(shard_folder)}
    repeats_trials = shard.number == 1 or grid.precision is not None  # one job will do, unless each has its own points
    return Plan(grid, shard_folder, manifest, job, Scheduler(job, works), to_retry, repeats_trials)


def _work_on(point: Point, own: Trials, stored: Stored) -> PointWork:
    """Return the work of running `own`. It takes a range, so other jobs' trials inside that range count as stored."""
    steps = np.unique(np.diff(own))
    wanted = range(own[0], own[-1] + 1, steps[0] if len(steps) == 1 else 1)
    to_run = own[~_padded(stored, wanted.stop)[own]]
    skipped = np.setdiff1d(np.arange(wanted.start, wanted.stop, wanted.step), to_run, assume_unique=True)
    work = PointWork(point, wanted, Stored(np.bincount(skipped) > 0, has_result=stored.has_result))
    work.done -= len(wanted) - len(own)  # they are not this job's progress
    return work


def _padded(stored: Stored, trials: int) -> NDArray[np.bool_]:
    return np.pad(stored.present[:trials], (0, max(trials - len(stored.present), 0)))


def _open_launch(folder: Path, launch_id: str) -> Manifest | None:
    run = open_launch(folder)
    return run if run and run.launches[-1].id == launch_id else None


def run_share(folder: Path, launch_id: str, number: int) -> None:
    if (run := _open_launch(folder, launch_id)) is None:
        note("Nothing to run: the launch that submitted this job has ended.")
        return
    submission = Submission.read(submission_folder(folder, run.launches[-1]))
    shard, shard_folder = Shard(number, submission.jobs), shards_folder(folder, run.launches[-1]) / str(number)
    workers, backend = (None, None) if submission.serial else (submission.workers, "processes")
    options = Options(workers, submission.serial, retry=submission.retry, backend=backend)
    launch = Launch(mode=options.mode, retry=options.retry, shard=f"{number}/{shard.of}")
    # Each job has a manifest, so it leaves out what is long and only the run needs.
    manifest = run.model_copy(update={"launches": [launch], "attachments": {}, "codes": {}}).model_copy(deep=True)
    try:
        grid = submission.grid(folder, run)
    except InputError as error:
        create_folder(shard_folder)
        with locked(shard_folder):
            manifest = manifest_for_writing(shard_folder) or manifest
            manifest.launches[-1].end("failed", str(error))
            manifest.save(shard_folder)
        raise

    def planner(*_: object) -> Plan:
        if not _open_launch(folder, launch_id):  # until this job held its shard's lock, nobody could see it
            raise RunError("the launch that submitted this job has ended.")
        return plan_share(grid, folder, shard_folder, manifest, shard, options.retry)

    with launched(grid, shard_folder, options, {}, OFF, planner):
        if (launch := manifest.launches[-1]).state == "failed":
            raise RunError(f"{launch.message}.")


def join_and_mirror(folder: Path, launch_id: str) -> None:
    """Join the shards and update MLflow. No other job does, since SQLite on a shared disk is not safe for many."""
    if manifest_for_reading(folder).launches[-1].id == launch_id:
        join(folder, launch_id, patience_s=math.inf)
    if (launch := manifest_for_reading(folder).launches[-1]).id != launch_id:
        note("Nothing to do: a later launch has collected the trials.")
        return
    note(f"The launch has {launch.state}, and its trials are in {folder}.")
    submitted = SubmittedJobs.read(folder, launch)
    recorded, inherited = submitted.tracking_uri, os.environ.get("IRSEXP_TRACKING_URI", "")
    uri = inherited if without_passwords(inherited) == recorded else recorded
    if ":***@" in uri:
        note(f"This job did not inherit MLflow's password. To bring MLflow up to date: {command_line('sync', folder)}")
    elif remark := start_mirror(folder, uri).finish():
        note(remark)
    elif uri != OFF:
        (submitted.place / MIRRORED).touch()
