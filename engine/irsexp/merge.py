"""Joining runs: shards of one grid, or the same study from several machines."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl

from irsexp.errors import InputError, RunError
from irsexp.notes import counted, warn
from irsexp.store.compatibility import AGREEMENT, accept, changes_by_point, listed, refusal, require_same_study
from irsexp.store.folder import locked
from irsexp.store.manifest import Launch, Manifest, add_metrics, include
from irsexp.store.opening import create_folder, manifest_for_writing
from irsexp.store.own_files import adopt_findings, keep_copies
from irsexp.store.parts import Counted, Scanner, inventory_for_writing, read_stored_trials
from irsexp.store.reading import StoredRun, open_run
from irsexp.store.writer import PartWriter, conform_parts
from irsexp_tasks.columns import FAILED_STATUSES, IDENTITY, schema_of
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.inputs import combine, relocated
from irsexp_tasks.results import type_in_words

_SHOWN_CONFLICTS = 5


class Merged(NamedTuple):
    run: StoredRun
    added: int
    duplicates: int


def merge(folders: Sequence[Path], out: Path, allow_changes: bool = False, keep_code: bool = False) -> Merged:
    """Add the trials of `folders` to `out`, which may be new. A refusal stores nothing; a kill may be resumed.

    With `keep_code`, the copy of the user's code in `out` is newer than theirs, and stays.
    """
    runs = [open_run(folder) for folder in {folder.resolve(): folder for folder in folders}.values()]
    sources = [run for run in runs if run.folder.resolve() != out.resolve()]
    if not sources:
        raise InputError(f"there is nothing to merge into {out} but itself. Name the other runs too.")
    for run in sources:
        if run.manifest.launches[-1].state == "running":
            raise InputError(f"{run.folder} is busy: a launch is running there. Merge it when that has ended.")
    if not out.exists():  # so that a refusal leaves no folder
        _refuse_conflicts(_index(sources, _joined_manifest(None, sources, out, allow_changes)))
    create_folder(out)
    with locked(out):
        before = manifest_for_writing(out)
        own = [StoredRun(out, before.model_copy(deep=True))] if before else []
        manifest = _joined_manifest(before, sources, out, allow_changes)
        if keep_code and own:
            manifest.attachments, manifest.launches[-1].grid_text = (
                own[0].manifest.attachments,
                own[0].manifest.grid_text,
            )
        inventory = inventory_for_writing(out, own[0].manifest if own else manifest)
        index = _index([*own, *sources], manifest)
        _refuse_conflicts(index)
        # Of several copies the first counts, unless it failed and another did not.
        kept = index.sort("failed", maintain_order=True).unique("trial_id", keep="first")
        counts = dict(kept.group_by("point_id").len().iter_rows())
        for record in manifest.points:
            record.trials = max(record.trials, counts.get(record.point_id, 0))
        taken = kept.filter(pl.col("folder") != str(out))
        _copy(taken, sources, out, manifest, read_stored_trials(inventory, manifest, FAILED_STATUSES).to_retry)
    if missing := sum(record.trials for record in manifest.points) - len(kept):
        warn(f"{out} lacks {counted(missing, 'trial')}. Merge the other shards too, or launch the grid into it.")
    return Merged(StoredRun(out, manifest), len(taken), len(index) - len(kept))


def _joined_manifest(stored: Manifest | None, sources: Sequence[StoredRun], out: Path, allow_changes: bool) -> Manifest:
    launch, holder = Launch(mode="merge", retry=True), out if stored else sources[0].folder
    for run in sources:
        new = run.manifest.model_copy(deep=True)
        new.attachments = relocated(new.attachments, run.folder, out)
        stored = stored or new.model_copy(deep=True, update={"launches": new.launches[-1:], "points": []})
        require_same_study(stored, new.seed, new.task, holder, str(run.folder))
        now = {record.point_id: new.codes.get(record.code, Code()) for record in new.points}
        changes = changes_by_point(stored, stored.records(), now)
        for name, file in new.seen_files.items():
            if file.is_declared and stored.seen_files.get(name, file).fingerprint != file.fingerprint:
                own = [each.point_id for each in stored.points if stored.codes.get(each.code, Code()).is_the_users]
                changes |= {point_id: [*changes.get(point_id, ()), f"{name} changed"] for point_id in own}
        if changes and not allow_changes:
            raise refusal(stored, listed(changes.values()), holder, str(run.folder))
        _require_same_types(stored, new, holder, run.folder)
        _absorb(stored, new, changes, now)
        launch.accepted_changes += listed([*changes.values(), *(each.accepted_changes for each in new.launches)])
        launch.merged += new.launches
        launch.grid_text = launch.grid_text or new.grid_text
    if stored is None:
        raise InputError("name at least one run to merge.")
    launch.codes = sorted({record.code for record in stored.points})
    stored.launches, stored.removal = [*(stored.launches if holder == out else ()), launch], None
    return stored


def _require_same_types(stored: Manifest, new: Manifest, holder: Path, source: Path) -> None:
    for metric in new.metrics:
        if (known := stored.metric(metric.name)) and known.type != metric.type:
            raise InputError(
                f"the result {metric.name!r} is {type_in_words(known)} in {holder} and {type_in_words(metric)} in "
                f"{source}, so one column cannot hold both. Nothing was merged."
            )


def _absorb(stored: Manifest, new: Manifest, changes: dict[str, list[str]], now: dict[str, Code]) -> None:
    """Take in the points of `new`. `changes` are those that were allowed, by stored point."""
    earlier = stored.records()
    for point_id, found in changes.items():
        accept(stored, earlier[point_id], {id(code): code for code in now.values()}.values(), found)
        earlier[point_id].mixed |= point_id in now
    stored.codes |= new.codes
    stored.given, stored.scheme_keys = listed([stored.given, new.given]), listed([stored.scheme_keys, new.scheme_keys])
    stored.kept_defaults = new.kept_defaults | stored.kept_defaults
    stored.attachments = combine(stored.attachments, new.attachments)
    add_metrics(stored, new.metrics)
    include(stored, new.resolved_points(), new.keys, new.swept)
    records = stored.records()
    for theirs in new.points:
        ours = records[theirs.point_id]
        ours.trials = max(ours.trials, theirs.trials, theirs.trials_of_all_shards)
        ours.objective, ours.code, ours.stopped = theirs.objective, theirs.code, ""
        ours.stated_objective = theirs.stated_objective
        ours.changes, ours.mixed = listed([ours.changes, theirs.changes]), ours.mixed or theirs.mixed
    adopt_findings(stored, new)


def _usable_parts(run: StoredRun) -> list[Counted]:
    return [each for each in run.inventory().parts if not each.is_empty]


def _index(runs: Sequence[StoredRun], manifest: Manifest) -> pl.DataFrame:
    """Return one short row for each stored copy of a trial, with the value of its point's objective."""
    objectives = {record.point_id: manifest.metric(record.objective) for record in manifest.points}
    value = pl.lit(None, pl.Float64)
    for metric in set(filter(None, objectives.values())):
        point_ids = [point_id for point_id, each in objectives.items() if each == metric]
        value = pl.when(pl.col("point_id").is_in(point_ids)).then(pl.col(metric.name).cast(pl.Float64)).otherwise(value)
    scanner = Scanner(manifest)

    def rows_of(parts: list[Counted], folder: object = "", path: object = "") -> pl.DataFrame:
        columns = scanner.scan(parts).select("trial_id", "point_id", "status", value=value)
        return columns.with_columns(
            failed=pl.col("status").is_in(FAILED_STATUSES),
            folder=pl.lit(str(folder), pl.Categorical),
            part=pl.lit(str(path), pl.Categorical),
        ).collect()

    for run in runs:
        run.scan()  # it names each faulty part
    copies = (rows_of([each], run.folder, each.part.path) for run in runs for each in _usable_parts(run))
    return pl.concat([rows_of([]), *copies])


def _refuse_conflicts(index: pl.DataFrame) -> None:
    copies = index.filter(~pl.col("failed")).filter(pl.col("trial_id").is_duplicated())
    value = pl.col("value")
    disagree = (
        (pl.col("status").n_unique() > 1)
        | ((value.n_unique() > 1) & ~(value.max() - value.min() <= AGREEMENT * value.abs().max()).fill_null(False))
        | (value.is_finite().n_unique() > 1)
    )
    conflicts = copies.filter(disagree.over("trial_id"))
    if conflicts.is_empty():
        return
    trial_ids = conflicts["trial_id"].unique().sort()
    shown = conflicts.filter(pl.col("trial_id").is_in(trial_ids.head(_SHOWN_CONFLICTS).to_list()))
    lines = [
        f"  {row['trial_id']} in {row['folder']}: {row['status'] if row['value'] is None else row['value']}"
        for row in shown.sort("trial_id", maintain_order=True).iter_rows(named=True)
    ]
    heading = f"the runs conflict: they hold different results for {counted(len(trial_ids), 'trial')}."
    remedy = "Nothing was merged. `irsexp replay` on each copy shows which one this machine gives; leave out the other."
    raise InputError("\n".join([heading, *lines, remedy]))


def _copy(
    taken: pl.DataFrame, sources: Sequence[StoredRun], out: Path, manifest: Manifest, replaceable: dict[str, Path]
) -> None:
    launch, scanner = manifest.launches[-1], Scanner(manifest)
    schema = schema_of([*IDENTITY, *manifest.metrics])
    manifest.save(out)
    try:
        keep_copies(out, manifest, [run.folder for run in sources])
        conform_parts(out, manifest)
        with PartWriter(out, manifest, replaceable) as writer:
            for each in (each for run in sources for each in _usable_parts(run)):
                wanted = taken.lazy().filter(pl.col("part") == str(each.part.path))
                rows = scanner.scan([each]).join(wanted, on="trial_id", how="semi").select(schema.names).collect()
                for batch in rows.sort("point_id", "trial").to_arrow().cast(schema).to_batches():
                    writer.add(batch)
    except BaseException as error:
        launch.end("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", str(error))
        with suppress(RunError):
            manifest.save(out)
        raise
    launch.end("finished")
    manifest.save(out)
