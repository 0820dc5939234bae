"""Writing and removing rows, so that `trials/*.parquet` holds each stored trial exactly once at every moment.

The manifest is saved first, and readers go by it. So each step here may be cut short and taken again.

Each change is the atomic replacement of one file. A row that supersedes a failed one takes its place inside the part
that holds it. New rows grow the open part, under its name, which keeps the files of a long run few.

A reader such as Polars takes a file's size, its footer and its data in three separate steps, and the part may grow
between them. So an open part has its full size from the start, with zeros before the footer, and grows only by further
row groups: an older footer stays true of the newer file.
"""

import threading
from collections.abc import Collection
from pathlib import Path
from typing import Self

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from irsexp.store.folder import PARTS, InUseError, write_failure, write_whole
from irsexp.store.manifest import Manifest, Removal, add_metrics, set_points
from irsexp.store.parts import PART_NAME, Scanner, encoded, list_parts, read_header, read_part
from irsexp_base.files import when_free
from irsexp_tasks.columns import Metric

FLUSH_INTERVAL_S = 3.0
MAX_PART_BYTES = 8 * 2**20
MAX_ROW_GROUPS = 64  # each flush encodes the open part's groups again
_MAX_HELD_BYTES = 32 * 2**20  # of the open part's rows in memory; a quarter as much may wait for a flush
_PLAIN_PARTS = 5  # a launch's first parts never grow, so a short one reserves no room
_FOOTER_TAIL_BYTES = 8  # the footer's length, and "PAR1"


class PartWriter:
    """Stores the rows that it is given, from a thread of its own, so that a long trial delays no earlier one."""

    def __init__(self, folder: Path, manifest: Manifest, superseded: dict[str, Path]) -> None:
        """`superseded` gives, by trial id, the part that holds a row which a new one may replace."""
        # A trial in this process may change the working directory while the thread writes.
        self._folder, self.manifest = folder.absolute(), manifest
        self._superseded = {trial_id: path.absolute() for trial_id, path in superseded.items()}
        self._header, self._schema = manifest.header(), manifest.row_schema
        points = manifest.resolved_points()
        self._point_ids = pa.array([point.point_id for point in points], pa.string())
        self._keys = {
            key.name: pa.array([point.parameters[key.name] for point in points], key.arrow_type)
            for key in manifest.keys
        }
        self._key_bytes_a_row = sum(column.nbytes for column in self._keys.values()) // max(len(points), 1)
        self._first_number = self._number = _last_part_number(folder) + 1
        self._groups: list[pa.Table] = []  # of the open part
        self._room_bytes = 0  # its size
        self._waiting: list[pa.RecordBatch] = []
        self._waiting_bytes = 0
        self._waiting_lock, self._writing_lock = threading.Lock(), threading.Lock()
        self._closing = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._flush_now_and_then, name="irsexp-writer", daemon=True)
        self.rows_stored = 0

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self.flush()

    def add(self, rows: pa.RecordBatch) -> None:
        """Take `point_id`, `trial` and any of the run's metrics. The other columns come from the manifest."""
        with self._waiting_lock:
            self._waiting.append(rows)
            self._waiting_bytes += rows.get_total_buffer_size() + len(rows) * self._key_bytes_a_row
        if self._waiting_bytes > _MAX_HELD_BYTES / 4:  # the caller waits for the disk, which bounds the memory
            self.flush()

    def add_metrics(self, metrics: list[Metric]) -> None:
        """Give the run more columns, in the parts that are stored already too."""
        with self._writing_lock:
            add_metrics(self.manifest, metrics)
            self.manifest.save(self._folder)
            self._header, self._schema = self.manifest.header(), self.manifest.row_schema
            if self._groups:
                self._start_next_part(self._room_bytes)
            conform_parts(self._folder, self.manifest)

    def save_manifest(self) -> None:
        """Save a change to the manifest, and let the next parts carry it."""
        with self._writing_lock:
            self.manifest.save(self._folder)
            self._header = self.manifest.header()

    def check(self) -> None:
        """Raise what went wrong in the background."""
        if self._failure:
            raise self._failure

    def flush(self) -> None:
        with self._writing_lock:
            self.check()
            with self._waiting_lock:
                batches, self._waiting, self._waiting_bytes = self._waiting, [], 0
            try:
                if batches:
                    self._append(self._replace_superseded(self._whole_rows(batches)))
            except Exception as error:
                self._failure = error
                raise

    def _whole_rows(self, batches: list[pa.RecordBatch]) -> pa.Table:
        rows = pa.concat_tables([pa.table(batch) for batch in batches], promote_options="default").combine_chunks()
        places = pc.index_in(rows["point_id"], self._point_ids)
        columns = {name: rows[name] for name in rows.column_names}
        columns |= {name: values.take(places) for name, values in self._keys.items()}
        columns["trial_id"] = pc.binary_join_element_wise(rows["point_id"], rows["trial"].cast(pa.string()), "-")
        columns["seed"] = pa.repeat(self.manifest.seed, len(rows))
        absent = {each.name: pa.nulls(len(rows), each.type) for each in self._schema if each.name not in columns}
        return pa.table(columns | absent, self._schema)

    def _flush_now_and_then(self) -> None:
        while not self._closing.wait(FLUSH_INTERVAL_S):
            try:
                self.flush()
            except Exception:  # kept for `check`
                return

    def _replace_superseded(self, rows: pa.Table) -> pa.Table:
        """Store the rows that replace others, and return the rest."""
        if not self._superseded:
            return rows
        by_part: dict[Path | None, list[int]] = {}
        for index, trial_id in enumerate(rows["trial_id"].to_pylist()):
            by_part.setdefault(self._superseded.pop(trial_id, None), []).append(index)
        for path, indices in by_part.items():
            if path:
                old, new = read_part(path), rows.take(indices)
                kept = old.filter(pc.invert(pc.is_in(old["trial_id"], new["trial_id"])))
                joined = pa.concat_tables([kept, new], promote_options="permissive")
                write_whole(self._folder, path, encoded([joined], self._header))
                self.rows_stored += len(new)
        return rows.take(pa.array(by_part.get(None, []), pa.int64()))

    def _append(self, rows: pa.Table) -> None:
        if not len(rows):
            return
        self._groups.append(rows.combine_chunks())
        content = encoded(self._groups, self._header)
        if len(self._groups) > 1 and len(content) > self._room_bytes:  # the part stays as it was last written
            self._start_next_part(2 * self._room_bytes)
            return self._append(rows)
        grows = len(self._groups) > 1 or (len(content) < self._room_bytes / 1.5 and not self._closing.is_set())
        path = self._folder / PARTS / f"part-{self._number:06}.parquet"
        try:
            write_whole(self._folder, path, _padded(content, self._room_bytes) if grows else content)
        except InUseError:
            if len(self._groups) == 1:
                raise
            self._start_next_part(self._room_bytes)  # a reader may keep the part open for hours
            return self._append(rows)
        self.rows_stored += len(rows)
        if not grows:
            self._start_next_part(2 * len(content) if self._number + 1 - self._first_number >= _PLAIN_PARTS else 0)
        elif len(self._groups) >= MAX_ROW_GROUPS or sum(group.nbytes for group in self._groups) > _MAX_HELD_BYTES:
            self._start_next_part(len(content))

    def _start_next_part(self, room_bytes: int) -> None:
        self._number, self._groups, self._room_bytes = self._number + 1, [], min(room_bytes, MAX_PART_BYTES)


def _padded(content: bytes, size: int) -> bytes:
    footer_bytes = int.from_bytes(content[-_FOOTER_TAIL_BYTES:][:4], "little") + _FOOTER_TAIL_BYTES
    return content[:-footer_bytes].ljust(size - footer_bytes, b"\0") + content[-footer_bytes:]


def _last_part_number(folder: Path) -> int:
    names = (path.name for path in (folder / PARTS).iterdir()) if (folder / PARTS).is_dir() else ()
    return max((int(found[1]) for name in names if (found := PART_NAME.fullmatch(name))), default=0)


def conform_parts(folder: Path, manifest: Manifest) -> None:
    """Give every part the run's columns. A plain scan of `trials/*.parquet` fails if two parts differ in them."""
    scanner, schema = Scanner(manifest), manifest.row_schema
    for part in list_parts(folder):
        if part.damage or (part.schema.equals(schema) and not scanner.has_old_labels(part)):
            continue
        rows, old = scanner.scan_parts([part], in_memory=True).collect().to_arrow().cast(schema), read_part(part.path)
        for name in old.column_names:
            if name not in schema.names and old[name].null_count < len(old):  # somebody else's column is not lost
                rows = rows.append_column(name, old[name])
        if not rows.schema.equals(part.schema) or scanner.has_old_labels(part):
            write_whole(folder, part.path, encoded([rows], read_header(part.path) or manifest.header()))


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
            rows, header = read_part(part.path), read_header(part.path) or manifest.header()
            leaving = pc.is_in(rows["point_id"], pa.array(point_ids))
            write_whole(aside, aside / PARTS / part.path.name, encoded([rows.filter(leaving)], header))
            if part.trials.keys() <= point_ids:
                when_free(part.path, part.path.unlink)
            else:
                write_whole(folder, part.path, encoded([rows.filter(pc.invert(leaving))], header))
    manifest.removal = None
    _forget_unused_results(folder, manifest)
    manifest.save(folder)


def _forget_unused_results(folder: Path, manifest: Manifest) -> None:
    """Take the user's results that no row has out of the run. An edited function may give others, or other types."""
    if own := [metric.name for metric in manifest.metrics if metric.own]:
        scanner, used = Scanner(manifest), set[str]()
        for part in list_parts(folder):
            if not part.damage:
                counts = scanner.scan_parts([part]).select(pl.col(name).count() for name in own).collect()
                used |= {column.name for column in counts if column.item()}
        manifest.metrics = [metric for metric in manifest.metrics if metric.name in used or metric.name not in own]
