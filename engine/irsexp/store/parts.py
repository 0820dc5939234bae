"""A run's Parquet parts: which are sound, and which trials each holds."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from irsexp.notes import warn
from irsexp.store.files import DAMAGED, PARTS
from irsexp_tasks.columns import SCHEME

HEADER_KEY = b"irsexp"
PART_NAME = re.compile(r"part-(\d+)\.parquet")
_REQUIRED_COLUMNS = {"trial_id", "point_id", "trial", "seed", "status"}

Trials = NDArray[np.int64]


@dataclass(frozen=True)
class TrialSet:
    """Trial numbers, at a bit each."""

    first: int
    bits: bytes
    rows: int  # more than the trials, if one is there twice

    @classmethod
    def of(cls, trials: Trials) -> Self:
        first = int(trials.min())
        present = np.zeros(trials.max() - first + 1, np.bool_)
        present[trials - first] = True
        return cls(first, np.packbits(present).tobytes(), len(trials))

    def numbers(self) -> Trials:
        return np.flatnonzero(np.unpackbits(np.frombuffer(self.bits, np.uint8))) + self.first


@dataclass(frozen=True, eq=False)
class Part:
    path: Path
    schema: pa.Schema = field(default_factory=lambda: pa.schema([]))
    seeds: frozenset[int] = frozenset()
    trials: Mapping[str, TrialSet] = field(default_factory=dict)  # by point
    labels: Mapping[str, str | None] = field(default_factory=dict)  # each point's scheme, as the rows name it
    damage: str = ""


def list_parts(folder: Path) -> list[Part]:
    """Return the parts in the order written and then any other files, each checked against its checksums."""
    if not (folder / PARTS).is_dir():
        return []
    paths = (path for path in (folder / PARTS).iterdir() if path.suffix == ".parquet" and path.name[0] != ".")
    parts = []
    for path in sorted(paths, key=lambda path: (not PART_NAME.fullmatch(path.name), path.name)):
        try:
            parts.append(_checked(path, _version_of(path.stat())))
        except FileNotFoundError:  # a launch has just set it aside
            continue
    return parts


def _version_of(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=65_536)
def _checked(path: Path, version: tuple[int, ...]) -> Part:
    content = path.read_bytes()  # apart, because a file that cannot be opened is not a damaged one
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        schema = file.schema_arrow.remove_metadata()
        if not _REQUIRED_COLUMNS.issubset(schema.names):
            return Part(path, damage="it lacks columns")
        kept = [name for name in ("point_id", "trial", "seed", SCHEME.name) if name in schema.names]
        batches = [batch.select(kept) for batch in file.iter_batches(batch_size=8192, use_threads=False)]
    except (pa.ArrowException, OSError, ValueError) as error:
        return Part(path, damage=str(error).strip().partition("\n")[0])
    if sum(map(len, batches)) != file.metadata.num_rows:
        return Part(path, damage="it lacks rows")
    if not batches:
        return Part(path, schema)
    rows = pl.DataFrame(pa.Table.from_batches(batches))
    label = pl.col(SCHEME.name).first() if SCHEME.name in kept else pl.lit(None)
    points = rows.group_by("point_id").agg("trial", label=label)
    trials = {
        each: TrialSet.of(numbers.to_numpy()) for each, numbers in zip(points["point_id"], points["trial"], strict=True)
    }
    return Part(path, schema, frozenset(rows["seed"].unique()), trials, dict(points.select("point_id", "label").rows()))


def read_part(path: Path) -> pa.Table:
    return pq.read_table(pa.BufferReader(path.read_bytes()), use_threads=False)


def read_header(path: Path) -> bytes | None:
    with path.open("rb") as file:
        header: bytes | None = (pq.read_schema(file).metadata or {}).get(HEADER_KEY)
    return header


def encoded(groups: list[pa.Table], header: str | bytes) -> bytes:
    """Return the content of a part with these row groups."""
    sink, schema = pa.BufferOutputStream(), groups[0].schema.with_metadata({HEADER_KEY: header})
    options = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}  # small groups, cheaply
    with pq.ParquetWriter(sink, schema, write_page_checksum=True, **options) as file:
        for group in groups:
            file.write_table(group)
    content: bytes = sink.getvalue().to_pybytes()
    return content


def set_aside(folder: Path, path: Path, reason: str) -> None:
    """Move a file out of every reader's way. Nothing is deleted."""
    (folder / DAMAGED).mkdir(exist_ok=True)
    target, copies = folder / DAMAGED / path.name, 0
    while target.exists():
        copies += 1
        target = target.with_name(f"{path.name}.{copies}")
    path.rename(target)
    warn(f"{path} {reason}. It was moved to {target}.")
