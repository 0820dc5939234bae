"""What a launch has to do, given its grid and what the folder holds."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from irsexp.analysis.caveats import parts_of_other_code
from irsexp.errors import InputError
from irsexp.grid import Grid
from irsexp.grid.overrides import plain
from irsexp.grid.problems import as_toml
from irsexp.notes import counted, note, warn
from irsexp.running.code_changes import file_changes, unsettled_changes
from irsexp.running.options import Options, Shard
from irsexp.running.scheduler import PointWork, Scheduler, StoppingRule
from irsexp.store.compatibility import accept, assign_code, listed, refusal, require_same_study
from irsexp.store.folder import REPLACED
from irsexp.store.manifest import Launch, Manifest, PointRecord, State, adopt_task, include, set_points
from irsexp.store.opening import manifest_for_writing
from irsexp.store.own_files import keep_copies
from irsexp.store.parts import Inventory, StoredTrials, inventory_for_writing, list_parts, read_stored_trials
from irsexp.store.reading import StoredRun
from irsexp.store.writer import begin_removal, conform_parts, finish_removal
from irsexp_tasks.columns import FAILED_STATUSES
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.inputs import combine
from irsexp_tasks.point import Point
from irsexp_tasks.worker.batch import Job


@dataclass(frozen=True)
class Plan:
    grid: Grid
    folder: Path
    manifest: Manifest  # its last launch is this one
    job: Job
    scheduler: Scheduler
    to_retry: dict[str, Path]
    repeats_trials: bool = True  # whether it tries if the user's code gives the same results twice

    @property
    def launch(self) -> Launch:
        return self.manifest.launches[-1]

    @property
    def amount(self) -> str:
        return f"{'up to ' if self.grid.precision else ''}{counted(self.scheduler.remaining, 'trial')}"

    def failures(self) -> list[str]:
        return [
            f"{self._name_of(work.point)} had repeated errors{' and stopped early' if work.missing else ''}: "
            f"{work.failure}"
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
    """Take the grid into the run, and find the missing trials. Hold the lock first. A refusal saves nothing."""
    manifest = _stored_manifest(grid, folder)
    grid = _with_kept_defaults(grid, manifest, folder)
    launch = Launch(
        mode=options.mode,
        retry=options.retry,
        points=len(grid.points),
        grid_text=grid.text,
        grid_file=_path_from(folder, grid.path),
        overrides=plain(overrides, {}),
        shard=f"{options.shard.number}/{options.shard.of}" if options.shard else None,
    )
    codes = {point.point_id: grid.task.code(point) for point in grid.points}
    _settle_changes(manifest, grid, codes, folder, options, launch)
    wanted = _wanted_trials(grid, options.shard or Shard())
    _take_in(manifest, grid, codes, wanted, options, launch)
    manifest.attachments = combine(manifest.attachments, grid.task.inputs.record(folder).model_dump(mode="json"))
    launch.codes = sorted({record.code for record in manifest.points})
    manifest.launches.append(launch)
    if others := len(manifest.points) - len(grid.points):
        note(
            f"{folder} also holds {counted(others, 'point')} of other settings. Tables and figures show all; "
            "`irsexp drop` takes points out."
        )
    manifest.save(folder)
    keep_copies(folder, manifest)
    finish_removal(folder, manifest)
    conform_parts(folder, manifest)

    records = manifest.records()
    stored_trials, rules = stored_work(grid, manifest, inventory_for_writing(folder, manifest), options.retry)
    works = [
        PointWork(point, trials, stored_trials.points[point.point_id], rules.get(point.point_id))
        for point in grid.points
        if (trials := wanted[point.point_id])
    ]
    examples = {}
    for work in (work for work in works if work.remaining):
        record = records[work.point.point_id]
        record.mixed = bool(record.changes)
        examples[record.code, grid.task.kind(work.point)] = work.point
    job = Job(grid.task, grid.seed, grid.trial_timeout_s, tuple(examples.values()))
    return Plan(grid, folder, manifest, job, Scheduler(job, works), stored_trials.to_retry)


def stored_work(
    grid: Grid, manifest: Manifest, inventory: Inventory, retry: bool
) -> tuple[StoredTrials, dict[str, StoppingRule]]:
    """Return the trials that need not run, and each point's rule for ending early."""
    rules = {
        record.point_id: StoppingRule(grid.precision, manifest, record.objective)
        for record in manifest.points
        if grid.precision
    }
    values_of = (lambda point_id, rows: rules[point_id].values(rows)) if rules else None
    return read_stored_trials(inventory, manifest, FAILED_STATUSES if retry else (), values_of), rules


def _path_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix().encode(errors="replace").decode()
    except ValueError:  # another drive
        return path.as_posix()


def _stored_manifest(grid: Grid, folder: Path) -> Manifest:
    manifest = manifest_for_writing(folder)
    if manifest is None or not list_parts(folder):  # with no trial stored there is nothing to mix with
        launches = manifest.launches if manifest else []
        manifest = Manifest(name=grid.name, seed=grid.seed, task=grid.task.name, launches=launches)
    require_same_study(manifest, grid.seed, grid.task.name, folder, "this launch")
    adopt_task(manifest, grid.task)
    return manifest


def _with_kept_defaults(grid: Grid, manifest: Manifest, folder: Path) -> Grid:
    """Return the grid with the older defaults under which the run was begun."""
    kept = {
        name: value for name, value in manifest.kept_defaults.items() if name not in (*grid.given, *grid.scheme_keys)
    }
    if not kept:
        return grid
    keys = grid.task.keys
    points = tuple(
        grid.task.point({**point.parameters, **{name: keys[name].value_when_absent(point.parameters) for name in kept}})
        for point in grid.points
    )
    if points != grid.points:
        settings = ", ".join(f"{name} = {as_toml(value)}" for name, value in kept.items())
        note(
            f"{folder} was begun when the default was {settings}, so this launch keeps that. Set the key to change it."
        )
    return replace(grid, points=points)


def _settle_changes(
    manifest: Manifest, grid: Grid, codes: Mapping[str, Code], folder: Path, options: Options, launch: Launch
) -> None:
    """Leave no stored row of other code unaccounted for: it replays the same, is set aside, or is marked."""
    if not manifest.points:
        return
    run, records = StoredRun(folder, manifest), manifest.records()
    with_rows = [point_id for point_id in run.inventory().present if point_id in records]
    changes = unsettled_changes(run, with_rows, grid, codes, launch)
    for point_id, found in file_changes(run, with_rows, grid, options.rerun).items():
        changes[point_id] = [*changes.get(point_id, ()), *found]
    if options.rerun:
        stale = {point_id for point_id in with_rows if point_id in changes or records[point_id].changes}
        stale |= {point_id for point_ids in parts_of_other_code(run).values() for point_id in point_ids}
        _set_aside_for_rerun(manifest, stale, codes, folder)
        launch.retry |= bool(stale)
    elif changes and not options.allow_changes:
        rerun = f"run the {counted(len(changes), 'point')} that this affects again with --rerun, which keeps the others"
        raise refusal(manifest, listed(changes.values()), folder, "this launch", rerun)
    elif changes:
        launch.accepted_changes = listed(changes.values())
        for point_id, found in changes.items():
            accept(manifest, records[point_id], {id(code): code for code in codes.values()}.values(), found)
        for change in launch.accepted_changes:
            warn(f"old and new trials are now mixed, as --allow-changes asks, although {change}.")
    for point_id in records.keys() - with_rows:
        records[point_id].changes, records[point_id].mixed, records[point_id].unrepeatable = [], False, None


def _set_aside_for_rerun(manifest: Manifest, stale: set[str], codes: Mapping[str, Code], folder: Path) -> None:
    if not stale:
        note("No stored point has changed, so --rerun keeps every row.")
        return
    aside = begin_removal(folder, manifest, stale, REPLACED)
    left = counted(len(stale - codes.keys()), "point")
    gone = f" Of these, {left} are no longer in the grid, and leave the run." if stale - codes.keys() else ""
    note(f"The old rows of {counted(len(stale), 'changed point')} move to {aside}, which you may delete.{gone}")
    manifest.points = [
        PointRecord(point_id=record.point_id, parameters=record.parameters) if record.point_id in stale else record
        for record in manifest.points
    ]
    set_points(
        manifest, [each for each in manifest.resolved_points() if each.point_id in codes or each.point_id not in stale]
    )


def _take_in(
    manifest: Manifest,
    grid: Grid,
    codes: Mapping[str, Code],
    wanted: Mapping[str, range],
    options: Options,
    launch: Launch,
) -> None:
    manifest.name = grid.name
    manifest.given = listed([manifest.given, grid.given])
    manifest.scheme_keys = listed([manifest.scheme_keys, grid.scheme_keys])
    try:
        keys = grid.task.keys_with({name: None for point in grid.points for name in point.parameters})
        include(manifest, grid.points, [key.record for key in keys.values()], grid.swept)
    except InputError as error:
        raise InputError(f"{grid.path}: {error}") from None
    records, by_code = manifest.records(), dict[int, list[PointRecord]]()
    for point in grid.points:
        record = records[point.point_id]
        record.trials, record.stopped, record.objective = len(wanted[point.point_id]), "", grid.task.objective(point)
        record.stated_objective = grid.task.stated_objective(point)
        record.since = record.since if record.code else launch.id
        all_shards = grid.precision.min_trials if grid.precision else grid.trials
        record.trials_of_all_shards = all_shards if options.shard else 0
        by_code.setdefault(id(codes[point.point_id]), []).append(record)
    for alike in by_code.values():
        assign_code(manifest, alike, codes[alike[0].point_id])
    used = {record.code for record in manifest.points}
    manifest.codes = {code_id: code for code_id, code in manifest.codes.items() if code_id in used}


def _wanted_trials(grid: Grid, shard: Shard) -> dict[str, range]:
    if grid.precision is None:
        return {point.point_id: shard.share(grid.trials) for point in grid.points}
    # Where a point ends depends on all of its trials, so shards divide the points.
    own = shard.share(len(grid.points))
    return {point.point_id: range(grid.trials if index in own else 0) for index, point in enumerate(grid.points)}
