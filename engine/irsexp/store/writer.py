"""Writing rows, so that `trials/*.parquet` holds each stored trial exactly once at every moment.

Each change is the atomic replacement of one file. A row that supersedes a failed one takes its place inside the part
that holds it. New rows grow the open part, under its name, which keeps the files of a long run few.

A reader such as Polars takes a file's size, its footer and its data in three separate steps, and the part may grow
between them. So an open part has its full size from the start, with zeros before the footer, and grows only by further
row groups: an older footer stays true of the newer file.
"""

import re
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from irsexp.store.files import PARTS, write_whole
from irsexp.store.parts import HEADER_KEY, read_part
from irsexp_tasks.columns import SCHEMA

FLUSH_INTERVAL_S = 3.0
MAX_PART_BYTES = 8 * 2**20
MAX_ROW_GROUPS = 64  # each flush encodes the open part's groups again
_MAX_HELD_BYTES = 32 * 2**20  # of the open part's rows in memory; a quarter as much may wait for a flush
_PLAIN_PARTS = 5  # a launch's first parts never grow, so a short one reserves no room
_FOOTER_TAIL_BYTES = 8  # the footer's length, and "PAR1"


class PartWriter:
    """Takes rows from one thread and stores them from another, so that a long trial delays no earlier one."""

    def __init__(self, folder: Path, header: str, superseded: dict[str, Path]) -> None:
        """`superseded` gives, by trial id, the part that holds a row which a new one may replace."""
        self._folder, self._header, self._superseded = folder, header, superseded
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
        with self._waiting_lock:
            self._waiting.append(rows)
            self._waiting_bytes += rows.get_total_buffer_size()
        if self._waiting_bytes > _MAX_HELD_BYTES / 4:  # the caller waits for the disk, which bounds the memory
            self.flush()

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
                    self._append(self._replace_superseded(pa.Table.from_batches(batches, SCHEMA)))
            except Exception as error:
                self._failure = error
                raise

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
                write_whole(self._folder, path, self._encode([joined]))
                self.rows_stored += len(new)
        return rows.take(pa.array(by_part.get(None, []), pa.int64()))

    def _append(self, rows: pa.Table) -> None:
        if not len(rows):
            return
        self._groups.append(rows.combine_chunks())
        content = self._encode(self._groups)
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

    def _encode(self, groups: Sequence[pa.Table]) -> bytes:
        sink, schema = pa.BufferOutputStream(), groups[0].schema.with_metadata({HEADER_KEY: self._header})
        options = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}  # small groups, cheaply
        with pq.ParquetWriter(sink, schema, write_page_checksum=True, **options) as file:
            for group in groups:
                file.write_table(group)
        content: bytes = sink.getvalue().to_pybytes()
        return content


def _padded(content: bytes, size: int) -> bytes:
    footer_bytes = int.from_bytes(content[-_FOOTER_TAIL_BYTES:][:4], "little") + _FOOTER_TAIL_BYTES
    return content[:-footer_bytes].ljust(size - footer_bytes, b"\0") + content[-footer_bytes:]


def _last_part_number(folder: Path) -> int:
    names = (path.name for path in (folder / PARTS).iterdir()) if (folder / PARTS).is_dir() else ()
    return max((int(found[1]) for name in names if (found := re.fullmatch(r"part-(\d+)\.parquet", name))), default=0)
