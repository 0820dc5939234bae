"""Writing rows, so that `trials/*.parquet` holds each stored trial exactly once at every moment.

Each change is the atomic replacement of one file. New rows grow the open part, under its name, until it is full. A
row that supersedes a failed one takes its place inside the part that holds it.
"""

import re
import threading
import time
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from irsexp.store.files import PARTS, write_whole
from irsexp.store.parts import HEADER_KEY, read_part
from irsexp_tasks.columns import SCHEMA

FLUSH_INTERVAL_S = 3.0
FULL_BYTES = 24 * 2**20  # in memory; a part on disk is several times smaller
FULL_AGE_S = 600.0  # bounds how often a slow run's rows are written over again


class PartWriter:
    """Takes rows from one thread and stores them from another, so that a long trial delays no earlier one."""

    def __init__(self, folder: Path, header: str, superseded: dict[str, Path]) -> None:
        """`superseded` gives, by trial id, the part that holds a row which a new one may replace."""
        self._folder, self._header, self._superseded = folder, header, superseded
        self._number = _last_part_number(folder) + 1
        self._open, self._opened_at = SCHEMA.empty_table(), time.monotonic()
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
        if self._waiting_bytes > FULL_BYTES / 2:  # the caller waits for the disk, which bounds the memory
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
                self._write(path, pa.concat_tables([kept, new], promote_options="permissive"))
                self.rows_stored += len(new)
        return rows.take(pa.array(by_part.get(None, []), pa.int64()))

    def _append(self, rows: pa.Table) -> None:
        if not len(rows):
            return
        if not len(self._open):
            self._opened_at = time.monotonic()
        self._open = pa.concat_tables([self._open, rows.combine_chunks()])
        self._write(self._folder / PARTS / f"part-{self._number:06}.parquet", self._open)
        self.rows_stored += len(rows)
        # Polars keeps the first file's footer from the planning of a query to its run, so that file never grows.
        if self._number == 1 or self._open.nbytes >= FULL_BYTES or time.monotonic() - self._opened_at > FULL_AGE_S:
            self._number, self._open = self._number + 1, SCHEMA.empty_table()

    def _write(self, path: Path, rows: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        labelled = rows.replace_schema_metadata({HEADER_KEY: self._header})
        pq.write_table(labelled, sink, compression="zstd", write_page_checksum=True)
        write_whole(self._folder, path, memoryview(sink.getvalue()))


def _last_part_number(folder: Path) -> int:
    names = (path.name for path in (folder / PARTS).iterdir()) if (folder / PARTS).is_dir() else ()
    return max((int(found[1]) for name in names if (found := re.fullmatch(r"part-(\d+)\.parquet", name))), default=0)
