"""Bringing the parts into line with the manifest. The caller holds the lock.

The manifest is saved first, and readers go by it. So each step here may be cut short and taken again.
"""

from collections.abc import Collection
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from irsexp.store.files import PARTS, write_failure, write_whole
from irsexp.store.manifest import Manifest, Removal
from irsexp.store.parts import Part, encoded, list_parts, read_header, read_part
from irsexp.store.points import set_points
from irsexp.store.scanning import Scanner


def outdated_parts(folder: Path, manifest: Manifest) -> list[Part]:
    scanner, schema = Scanner(manifest), manifest.row_schema
    parts = (part for part in list_parts(folder) if not part.damage)
    return [part for part in parts if not part.schema.equals(schema) or scanner.has_old_labels(part)]


def conform_parts(folder: Path, manifest: Manifest) -> None:
    """Give every part the run's columns. A plain scan of `trials/*.parquet` fails if two parts differ in them."""
    scanner, schema = Scanner(manifest), manifest.row_schema
    for part in outdated_parts(folder, manifest):
        rows, old = scanner.scan_parts([part], in_memory=True).collect().to_arrow().cast(schema), read_part(part.path)
        for name in old.column_names:
            if name not in schema.names and old[name].null_count < len(old):  # somebody else's column is not lost
                rows = rows.append_column(name, old[name])
        if not rows.schema.equals(part.schema) or scanner.has_old_labels(part):
            write_whole(folder, part.path, encoded([rows], _header_of(part, manifest)))


def _header_of(part: Part, manifest: Manifest) -> bytes | str:
    return read_header(part.path) or manifest.header()


def begin_removal(folder: Path, manifest: Manifest, point_ids: Collection[str], kind: str) -> Path:
    """Make a run folder for these points' rows, and return it. They are out of the run once `manifest` is saved."""
    # A folder without parts is used again: it was left by an attempt that was killed before that.
    taken = [int(each.name) for each in (folder / kind).glob("*") if each.name.isdecimal() and (each / PARTS).exists()]
    aside = folder / kind / str(max(taken, default=0) + 1)
    try:
        aside.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(aside, error) from None
    theirs = manifest.model_copy(deep=True)
    set_points(theirs, [point for point in manifest.resolved_points() if point.point_id in point_ids])
    theirs.save(aside)
    manifest.removal = Removal(point_ids=sorted(point_ids), folder=aside.relative_to(folder).as_posix())
    return aside


def finish_removal(folder: Path, manifest: Manifest) -> None:
    if manifest.removal is None:
        return
    aside, point_ids = folder / manifest.removal.folder, set(manifest.removal.point_ids)
    aside.mkdir(parents=True, exist_ok=True)
    for part in list_parts(folder):
        if point_ids & part.trials.keys():
            rows, header = read_part(part.path), _header_of(part, manifest)
            leaving = pc.is_in(rows["point_id"], pa.array(point_ids))
            write_whole(aside, aside / PARTS / part.path.name, encoded([rows.filter(leaving)], header))
            if part.trials.keys() <= point_ids:
                part.path.unlink()
            else:
                write_whole(folder, part.path, encoded([rows.filter(pc.invert(leaving))], header))
    manifest.removal = None
    _forget_unused_results(folder, manifest)
    manifest.save(folder)


def _forget_unused_results(folder: Path, manifest: Manifest) -> None:
    """A user's edited function may give other results, or give a result another type."""
    if own := [metric.name for metric in manifest.metrics if metric.own]:
        scanner, used = Scanner(manifest), set[str]()
        for part in list_parts(folder):
            if not part.damage:
                counts = scanner.scan_parts([part]).select(pl.col(name).count() for name in own).collect()
                used |= {column.name for column in counts if column.item()}
        manifest.metrics = [metric for metric in manifest.metrics if metric.name in used or metric.name not in own]
