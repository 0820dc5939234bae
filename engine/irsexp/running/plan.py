"""What a launch has to do, given its grid and what the folder holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic_core import to_jsonable_python

from irsexp.grid import Grid
from irsexp.grid.problems import as_toml
from irsexp.notes import counted, note, warn
from irsexp.running.options import Options
from irsexp.running.point_work import PointWork
from irsexp.running.scheduler import Scheduler
from irsexp.running.shard import Shard
from irsexp.store.compatibility import absorb
from irsexp.store.ledger import Stored, read_ledger
from irsexp.store.manifest import Launch, Manifest, State
from irsexp.store.opening import manifest_for_writing
from irsexp.store.parts import list_parts
from irsexp_tasks.batch import FAILED_STATUSES, Job
from irsexp_tasks.fingerprints import numerics, solvers_of
from irsexp_tasks.point import Point


@dataclass(frozen=True)
class Plan:
    grid: Grid
    folder: Path
    manifest: Manifest  # not saved yet; its last launch is this one
    job: Job
    scheduler: Scheduler
    to_retry: dict[str, Path]

    @property
    def launch(self) -> Launch:
        return self.manifest.launches[-1]

    def failures(self) -> list[str]:
        return [
            f"{self._name_of(work.point)} kept raising{' and stopped early' * bool(work.missing)}: {work.failure}"
            for work in self.scheduler.works
            if work.failure
        ]

    def end(self, state: State, message: str) -> None:
        self.launch.end(state, message)
        records = self.manifest.records()
        for work in self.scheduler.works:
            record = records[work.point.point_id]
            record.stopped, record.trials = work.failure, work.precise_at or record.trials

    def _name_of(self, point: Point) -> str:
        settings = ", ".join(f"{key} = {as_toml(point.parameters[key])}" for key in self.grid.swept)
        return f"the point with {settings}" if settings else "the grid's point"


def make_plan(grid: Grid, folder: Path, options: Options, overrides: Mapping[str, object]) -> Plan:
    """The caller holds the folder's lock."""
    manifest = _manifest_with(grid, folder, options, overrides)
    ledger = read_ledger(folder, grid.seed, FAILED_STATUSES if options.retry else (), keep_rates=bool(grid.precision))
    wanted = _wanted_trials(grid, options.shard or Shard())
    manifest.include(grid.points, {point_id: len(trials) for point_id, trials in wanted.items()}, grid.swept)
    if options.shard:
        for record in manifest.points:
            if record.point_id in wanted:
                record.trials_of_all_shards = grid.precision.min_trials if grid.precision else grid.trials
    if others := len(manifest.points) - len(grid.points):
        note(f"{folder} also holds {counted(others, 'point')} of other settings. Tables and figures show all.")
    works = [
        PointWork(point, wanted[point.point_id], ledger.points.get(point.point_id) or Stored(), grid.precision)
        for point in grid.points
        if wanted[point.point_id]
    ]
    solvers = solvers_of(work.point for work in works if work.remaining)
    job = Job(grid.seed, solvers, grid.attachments, grid.trial_timeout_s)
    return Plan(grid, folder, manifest, job, Scheduler(job, works), ledger.to_retry)


def _wanted_trials(grid: Grid, shard: Shard) -> dict[str, range]:
    if grid.precision is None:
        return {point.point_id: shard.share(grid.trials) for point in grid.points}
    # Where a point ends depends on all of its trials, so shards divide the points.
    own = shard.share(len(grid.points))
    return {point.point_id: range(grid.trials if index in own else 0) for index, point in enumerate(grid.points)}


def _manifest_with(grid: Grid, folder: Path, options: Options, overrides: Mapping[str, object]) -> Manifest:
    new = Manifest(
        name=grid.name,
        seed=grid.seed,
        fingerprints=numerics(solvers_of(grid.points), grid.attachments.own_channels),
        attachments=grid.attachments.record(folder),
    )
    launch = Launch(
        mode=options.mode,
        retry=options.retry,
        grid_text=grid.text,
        overrides=to_jsonable_python(overrides, fallback=str),
        shard=f"{options.shard.number}/{options.shard.of}" if options.shard else None,
    )
    manifest = manifest_for_writing(folder)
    if manifest is None or not list_parts(folder):  # with no trial stored there is nothing to mix with
        manifest = new.model_copy(update={"launches": manifest.launches if manifest else []})
    else:
        launch.accepted_changes = absorb(manifest, new, folder, "this launch", options.allow_changes)
        for change in launch.accepted_changes:
            warn(f"mixing trials, as asked, although {change}.")
    manifest.name = grid.name
    manifest.launches.append(launch)
    return manifest
