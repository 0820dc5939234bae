"""Reading a run's Parquet parts, and telling sound ones from damaged ones."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from irsexp.notes import warn
from irsexp.store.files import DAMAGED, PARTS
from irsexp_tasks.columns import SCHEMA
from irsexp_tasks.point import PARAMETERS

HEADER_KEY = b"irsexp"
POLARS_SCHEMA = pl.DataFrame(SCHEMA.empty_table()).schema
_REQUIRED_COLUMNS = {"trial_id", "point_id", "trial", "seed", "status", "min_rate_bps_hz"}


@dataclass(frozen=True)
class Part:
    path: Path
    columns: frozenset[str] = frozenset()
    damage: str = ""


def list_parts(folder: Path) -> list[Part]:
    """Return the parts in the order written, each checked page by page against its checksums."""
    if not (folder / PARTS).is_dir():
        return []
    paths = sorted(path for path in (folder / PARTS).iterdir() if path.suffix == ".parquet" and path.name[0] != ".")
    return [_checked(path, _version_of(path.stat())) for path in paths]


def _version_of(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=65_536)
def _checked(path: Path, version: tuple[int, ...]) -> Part:
    content = path.read_bytes()  # apart, because a file that cannot be opened is not a damaged one
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        rows = sum(len(batch) for batch in file.iter_batches(batch_size=4096, use_threads=False))
        columns = frozenset(file.schema_arrow.names)
    except (pa.ArrowException, OSError, ValueError) as error:
        return Part(path, damage=str(error).strip().partition("\n")[0])
    if rows != file.metadata.num_rows or not columns >= _REQUIRED_COLUMNS:
        return Part(path, damage="it lacks rows or columns")
    return Part(path, columns)


def scan_parts(parts: Sequence[Part], in_memory: bool = False) -> pl.LazyFrame:
    """Scan sound parts under today's schema: later columns are ignored, and a key added since has its default.

    `in_memory` reads the files now, for parts that may be written anew before the query runs.
    """
    groups: dict[frozenset[str], list[Path]] = {}
    for part in parts:
        groups.setdefault(part.columns, []).append(part.path)
    frames = [
        _scan([path.read_bytes() for path in paths] if in_memory else paths, columns)
        for columns, paths in groups.items()
    ]
    return pl.concat(frames) if frames else pl.LazyFrame(schema=POLARS_SCHEMA)


def _scan(source: list[Path] | list[bytes], columns: frozenset[str]) -> pl.LazyFrame:
    frame = pl.scan_parquet(
        source,
        schema=POLARS_SCHEMA,
        glob=False,
        hive_partitioning=False,
        missing_columns="insert",
        extra_columns="ignore",
    )
    added = [key for key in PARAMETERS if key not in columns]
    return frame.with_columns(
        pl.lit(pl.Series(key, [PARAMETERS[key].default], POLARS_SCHEMA[key])).first() for key in added
    )


def read_part(path: Path) -> pa.Table:
    return pq.read_table(pa.BufferReader(path.read_bytes()), use_threads=False)


def read_header(path: Path) -> bytes | None:
    with path.open("rb") as file:
        header: bytes | None = (pq.read_schema(file).metadata or {}).get(HEADER_KEY)
    return header


def set_aside(folder: Path, path: Path, reason: str) -> None:
    """Move a file out of every reader's way. Nothing is deleted."""
    (folder / DAMAGED).mkdir(exist_ok=True)
    target, copies = folder / DAMAGED / path.name, 0
    while target.exists():
        copies += 1
        target = target.with_name(f"{path.name}.{copies}")
    path.rename(target)
    warn(f"{path} {reason}. It is set aside as {target}.")


def sound_parts_for_writing(folder: Path) -> list[Part]:
    """Set damaged parts aside, so that their trials count as missing. The caller holds the lock."""
    parts = list_parts(folder)
    for part in parts:
        if part.damage:
            set_aside(folder, part.path, f"is damaged ({part.damage}), so its trials count as missing")
    return [part for part in parts if not part.damage]
