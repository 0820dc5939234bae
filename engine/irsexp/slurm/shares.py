"""One job's share of the trials that the run lacks."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from irsexp.grid import Grid
from irsexp.running.plan import Plan, stored_work
from irsexp.running.point_work import PointWork
from irsexp.running.scheduler import Scheduler
from irsexp.running.shard import Shard
from irsexp.store.census import census_for_writing, take_census
from irsexp.store.ledger import Stored
from irsexp.store.manifest import Launch, Manifest
from irsexp.store.opening import manifest_for_writing
from irsexp.store.parts import Trials, list_parts
from irsexp.store.points import add_metrics
from irsexp_tasks.point import Point
from irsexp_tasks.worker.batch import Job


def shard_manifest(run: Manifest, launch: Launch) -> Manifest:
    """Each job has one, so it leaves out what is long and only the run needs."""
    return run.model_copy(update={"launches": [launch], "attachments": {}, "codes": {}}).model_copy(deep=True)


def plan_share(grid: Grid, run_folder: Path, shard_folder: Path, manifest: Manifest, shard: Shard, retry: bool) -> Plan:
    """The run's own parts stay as they are while jobs live, so all jobs agree on the shares without a word.

    Slurm may start a job again, after a lost node or for a more urgent job. Its shard then holds some rows already.
    """
    if earlier := manifest_for_writing(shard_folder):
        add_metrics(manifest, earlier.metrics)
    run_parts = list_parts(run_folder)
    before, rules = stored_work(grid, manifest, take_census(run_parts, manifest), retry)
    own_parts = [each.part for each in census_for_writing(shard_folder, manifest).parts]
    now = (
        stored_work(grid, manifest, take_census([*own_parts, *run_parts], manifest), retry)[0] if own_parts else before
    )

    works, dealt, wanted = [], 0, range(grid.trials)
    for point in grid.points:
        at_first, stored = (ledger.points.get(point.point_id) or Stored() for ledger in (before, now))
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
    return Plan(grid, shard_folder, manifest, job, Scheduler(job, works), to_retry)


def _work_on(point: Point, own: Trials, stored: Stored) -> PointWork:
    """`PointWork` takes a range, so the other jobs' trials inside that range count as stored."""
    steps = np.unique(np.diff(own))
    wanted = range(own[0], own[-1] + 1, steps[0] if len(steps) == 1 else 1)
    to_run = own[~_padded(stored, wanted.stop)[own]]
    skipped = np.setdiff1d(np.arange(wanted.start, wanted.stop, wanted.step), to_run, assume_unique=True)
    work = PointWork(point, wanted, Stored(np.bincount(skipped) > 0, has_result=stored.has_result))
    work.done -= len(wanted) - len(own)  # they are not this job's progress
    return work


def _padded(stored: Stored, trials: int) -> NDArray[np.bool_]:
    return np.pad(stored.present[:trials], (0, max(trials - len(stored.present), 0)))
