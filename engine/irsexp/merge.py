"""Joining runs: shards of one grid, or the same study from several machines."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl

from irsexp.errors import InputError, RunError
from irsexp.notes import counted, warn
from irsexp.run import Run, load
from irsexp.store.compatibility import absorb
from irsexp.store.ledger import read_ledger
from irsexp.store.lock import locked
from irsexp.store.manifest import Launch, Manifest
from irsexp.store.opening import create_folder, manifest_for_writing
from irsexp.store.parts import Part, list_parts, scan_parts
from irsexp.store.writer import PartWriter
from irsexp_tasks.attachment_record import relocated
from irsexp_tasks.batch import FAILED_STATUSES
from irsexp_tasks.columns import SCHEMA

AGREEMENT = 1e-9  # relative; two machines may round one trial's rate differently
_SHOWN_CONFLICTS = 5


class Merged(NamedTuple):
    run: Run
    added: int
    duplicates: int


def merge(folders: Sequence[Path], out: Path, allow_changes: bool = False) -> Merged:
    """Add the trials of `folders` to `out`, which may be new. A refusal stores nothing; a kill may be resumed."""
    runs = [load(folder) for folder in {folder.resolve(): folder for folder in folders}.values()]
    sources = [run for run in runs if run.folder.resolve() != out.resolve()]
    if not sources:
        raise InputError(f"there is nothing to merge into {out} but itself. Name the other runs too.")
    for run in sources:
        if run.manifest.launches[-1].state == "running":
            raise InputError(f"{run.folder} is busy: a launch is running there. Merge it when that has ended.")
    if not out.exists():  # so that a refusal leaves no folder
        _joined_manifest(None, sources, out, allow_changes)
    origins = [(run.folder, part) for run in sources for part in _sound_parts(run.folder)]
    index = _index(origins)
    _refuse_conflicts(index)
    create_folder(out)
    with locked(out):
        manifest = _joined_manifest(manifest_for_writing(out), sources, out, allow_changes)
        replaceable = read_ledger(out, manifest.seed, FAILED_STATUSES).to_retry
        if own := [(out, part) for part in _sound_parts(out)]:
            index = pl.concat([_index(own), index])
            _refuse_conflicts(index)
        # Of several copies the first counts, unless it failed and another did not.
        kept = index.sort("failed", maintain_order=True).unique("trial_id", keep="first")
        _want_at_least(manifest, kept)
        taken = kept.filter(pl.col("folder") != str(out))
        _copy(taken, [part for _, part in origins], out, manifest, replaceable)
    if missing := sum(record.trials for record in manifest.points) - len(kept):
        warn(f"{out} lacks {counted(missing, 'trial')}. Merge the other shards too, or launch the grid into it.")
    return Merged(Run(out, manifest), len(taken), len(index) - len(kept))


def _sound_parts(folder: Path) -> list[Part]:
    parts = list_parts(folder)
    for part in parts:
        if part.damage:
            warn(f"{part.path} is damaged, and is left out. Launch the grid into the merged run to compute its trials.")
    return [part for part in parts if not part.damage]


def _joined_manifest(stored: Manifest | None, sources: Sequence[Run], out: Path, allow_changes: bool) -> Manifest:
    launch, holder = Launch(mode="merge", retry=True), out if stored else sources[0].folder
    for run in sources:
        new = run.manifest.model_copy(deep=True)
        new.attachments = relocated(new.attachments, run.folder, out)
        stored = stored or new.model_copy(deep=True, update={"launches": new.launches[-1:], "points": []})
        launch.accepted_changes += absorb(stored, new, holder, str(run.folder), allow_changes)
        launch.accepted_changes += [change for each in new.launches for change in each.accepted_changes]
        launch.merged += new.launches
        launch.grid_text = launch.grid_text or new.grid_text
        earlier = {record.point_id: record.trials for record in stored.points}
        wanted = {
            record.point_id: max(record.trials, record.trials_of_all_shards, earlier.get(record.point_id, 0))
            for record in new.points
        }
        stored.include(run.points, wanted, new.swept)
    if stored is None:
        raise InputError("name at least one run to merge.")
    stored.launches = [*(stored.launches if holder == out else ()), launch]
    return stored


def _index(origins: Sequence[tuple[Path, Part]]) -> pl.DataFrame:
    """Return one short row for each stored copy of a trial."""

    def rows_of(parts: list[Part], folder: object = "", path: object = "") -> pl.DataFrame:
        columns = scan_parts(parts).select("trial_id", "point_id", "status", rate="min_rate_bps_hz")
        return columns.with_columns(
            failed=pl.col("status").is_in(FAILED_STATUSES),
            folder=pl.lit(str(folder), pl.Categorical),
            part=pl.lit(str(path), pl.Categorical),
        ).collect()

    return pl.concat([rows_of([]), *(rows_of([part], folder, part.path) for folder, part in origins)])


def _refuse_conflicts(index: pl.DataFrame) -> None:
    copies = index.filter(~pl.col("failed")).filter(pl.col("trial_id").is_duplicated())
    rate = pl.col("rate")
    disagree = (pl.col("status").n_unique() > 1) | (rate.max() - rate.min() > AGREEMENT * rate.max().abs())
    conflicts = copies.filter(disagree.over("trial_id"))
    if conflicts.is_empty():
        return
    trial_ids = conflicts["trial_id"].unique().sort()
    shown = conflicts.filter(pl.col("trial_id").is_in(trial_ids.head(_SHOWN_CONFLICTS).to_list()))
    lines = [
        f"  {row['trial_id']} in {row['folder']}: {row['status'] if row['rate'] is None else row['rate']}"
        for row in shown.sort("trial_id", maintain_order=True).iter_rows(named=True)
    ]
    heading = f"the runs conflict: they hold different results for {counted(len(trial_ids), 'trial')}."
    remedy = "Nothing was merged. `irsexp replay` on each copy shows which one this machine gives; leave out the other."
    raise InputError("\n".join([heading, *lines, remedy]))


def _want_at_least(manifest: Manifest, kept: pl.DataFrame) -> None:
    counts = dict(kept.group_by("point_id").len().iter_rows())
    for record in manifest.points:
        record.trials = max(record.trials, counts.get(record.point_id, 0))


def _copy(taken: pl.DataFrame, parts: list[Part], out: Path, manifest: Manifest, replaceable: dict[str, Path]) -> None:
    launch = manifest.launches[-1]
    manifest.save(out)
    try:
        with PartWriter(out, manifest.header(), replaceable) as writer:
            for part in parts:
                wanted = taken.lazy().filter(pl.col("part") == str(part.path))
                rows = scan_parts([part]).join(wanted, on="trial_id", how="semi").unique("trial_id").collect()
                for batch in rows.sort("point_id", "trial").to_arrow().cast(SCHEMA).to_batches():
                    writer.add(batch)
    except BaseException as error:
        launch.end("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", str(error))
        with suppress(RunError):
            manifest.save(out)
        raise
    launch.end("finished")
    manifest.save(out)
