"""Writing rows, so that `trials/*.parquet` holds each stored trial exactly once at every moment.

Each change is the atomic replacement of one file. A row that supersedes a failed one takes its place inside the part
that holds it. New rows grow the open part, under its name, which keeps the files of a long run few.

A reader such as Polars takes a file's size, its footer and its data in three separate steps, and the part may grow
between them. So an open part has its full size from the start, with zeros before the footer, and grows only by further
row groups: an older footer stays true of the newer file.
"""

import threading
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from irsexp.store.files import PARTS, write_whole
from irsexp.store.manifest import Manifest
from irsexp.store.parts import PART_NAME, encoded, read_part
from irsexp.store.points import add_metrics
from irsexp.store.upkeep import conform_parts
from irsexp_tasks.columns import Metric

FLUSH_INTERVAL_S = 3.0
MAX_PART_BYTES = 8 * 2**20
MAX_ROW_GROUPS = 64  # each flush encodes the open part's groups again
_MAX_HELD_BYTES = 32 * 2**20  # of the open part's rows in memory; a quarter as much may wait for a flush
_PLAIN_PARTS = 5  # a launch's first parts never grow, so a short one reserves no room
_FOOTER_TAIL_BYTES = 8  # the footer's length, and "PAR1"


class PartWriter:
    """Takes rows from one thread and stores them from another, so that a long trial delays no earlier one."""

    def __init__(self, folder: Path, manifest: Manifest, superseded: dict[str, Path]) -> None:
        """`superseded` gives, by trial id, the part that holds a row which a new one may replace."""
        self._folder, self.manifest, self._superseded = folder, manifest, superseded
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
        write_whole(self._folder, path, _padded(content, self._room_bytes) if grows else content)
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
