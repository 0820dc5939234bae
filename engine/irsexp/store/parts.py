"""A run's Parquet parts: reading and checking them, which of their rows count, and those rows as one lazy frame."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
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
from irsexp.store.folder import DAMAGED, PARTS
from irsexp.store.manifest import Manifest
from irsexp_base.files import patiently, read_file, when_free
from irsexp_tasks.columns import FAILED_STATUSES, SCHEME, Reals
from irsexp_tasks.point import Point

HEADER_KEY = b"irsexp"
PART_NAME = re.compile(r"part-(\d+)\.parquet")
_REQUIRED_COLUMNS = {"trial_id", "point_id", "trial", "seed", "status"}

Trials = NDArray[np.int64]
REPEATS = "repeats trials that are stored already"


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
    launch: str = ""  # the id of the one that wrote it
    codes: frozenset[str] = frozenset()  # the ids of the code that this launch ran


def list_parts(folder: Path) -> list[Part]:
    """Return the parts in the order written and then any other files, each checked against its checksums."""
    if not (folder / PARTS).is_dir():
        return []
    found = patiently(lambda: list((folder / PARTS).iterdir()))
    paths = (path for path in found if path.suffix == ".parquet" and path.name[0] != ".")
    parts = []
    for path in sorted(paths, key=lambda path: (not PART_NAME.fullmatch(path.name), path.name)):
        with suppress(FileNotFoundError):  # a launch has just set it aside
            file = patiently(path.stat)
            parts.append(_checked(path, version=(file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns)))
    return parts


@lru_cache(maxsize=65_536)
def _checked(path: Path, version: tuple[int, ...]) -> Part:
    content = read_file(path)  # apart, because a file that cannot be opened is not a damaged one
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
    labels, origin = (
        dict(points.select("point_id", "label").rows()),
        _origin((file.schema_arrow.metadata or {}).get(HEADER_KEY)),
    )
    return Part(path, schema, frozenset(rows["seed"].unique()), trials, labels, "", *origin)


@lru_cache(maxsize=4)
def _origin(header: bytes | None) -> tuple[str, frozenset[str]]:
    try:
        launch = json.loads(header or "")["launches"][-1]
        return str(launch["id"]), frozenset(launch.get("codes", ["of format 1"]))
    except (ValueError, LookupError, TypeError):
        return "", frozenset()


def read_part(path: Path) -> pa.Table:
    return pq.read_table(pa.BufferReader(read_file(path)), use_threads=False)


def read_header(path: Path) -> bytes | None:
    header: bytes | None = (pq.read_schema(pa.BufferReader(read_file(path))).metadata or {}).get(HEADER_KEY)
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
    when_free(path, lambda: path.rename(target))
    warn(f"{path} {reason}. It was moved to {target}.")


@dataclass(frozen=True, eq=False)
class Counted:
    part: Part
    fault: str = ""  # why some of its rows, or all, do not count
    left_out: dict[str, Trials] = field(default_factory=dict)  # by point

    @property
    def is_empty(self) -> bool:
        return not self.part.trials or (
            self.left_out.keys() == self.part.trials.keys()
            and all(len(self.left_out[each]) == len(held.numbers()) for each, held in self.part.trials.items())
        )


@dataclass(frozen=True)
class Inventory:
    parts: list[Counted]
    present: dict[str, NDArray[np.bool_]]  # by point, and then by trial number


def take_inventory(parts: Sequence[Part], manifest: Manifest) -> Inventory:
    """Find which trials the parts hold, and which rows do not count. Of several copies of a trial, the first counts."""
    removed = set(manifest.removal.point_ids) if manifest.removal else set()
    known = manifest.records().keys() | removed
    inventory = Inventory([], {})
    for part in parts:
        if part.damage:
            inventory.parts.append(Counted(part, f"is damaged ({part.damage})"))
        elif part.seeds - {manifest.seed}:
            everything = {each: held.numbers() for each, held in part.trials.items()}
            inventory.parts.append(Counted(part, f"holds trials whose seed is not {manifest.seed}", everything))
        else:
            inventory.parts.append(_count(part, known, removed, inventory.present))
    return inventory


def _count(
    part: Part, known: Collection[str], removed: Collection[str], present: dict[str, NDArray[np.bool_]]
) -> Counted:
    fault, left_out = "", {}
    for point_id, held in part.trials.items():
        trials = held.numbers()
        if point_id in removed or point_id not in known:
            left_out[point_id] = trials
            fault = fault if point_id in removed else "holds trials of a point that is not in this run"
            continue
        seen = present.get(point_id, np.zeros(0, np.bool_))
        if (lack := trials[-1] + 1 - len(seen)) > 0:
            seen = present[point_id] = np.pad(seen, (0, lack))
        if seen[trials].any() or held.rows > len(trials):
            left_out[point_id], fault = trials[seen[trials]], REPEATS
        seen[trials] = True
    return Counted(part, fault, left_out)


def inventory_for_writing(folder: Path, manifest: Manifest) -> Inventory:
    """Set each faulty part aside, so that trials which it alone held count as missing. The caller holds the lock."""
    inventory = take_inventory(list_parts(folder), manifest)
    faulty = [each for each in inventory.parts if each.fault]
    for each in faulty:
        set_aside(folder, each.part.path, f"{each.fault}, so it is not used (`irsexp merge` joins runs)")
    return take_inventory(list_parts(folder), manifest) if faulty else inventory


class Scanner:
    """Reads parts with the run's present columns. A key or label that a part lacks comes from the row's point."""

    def __init__(self, manifest: Manifest) -> None:
        self.schema = pl.DataFrame(manifest.row_schema.empty_table()).schema
        self._keys = {key.name for key in manifest.keys}
        self._points: Mapping[str, Point] = {point.point_id: point for point in manifest.resolved_points()}

    def scan(self, counted: Sequence[Counted], in_memory: bool = False) -> pl.LazyFrame:
        """Return the rows that count. `in_memory` reads the files now, for parts that may soon be written anew."""
        alike: dict[tuple[object, bool], list[Part]] = {}
        frames = []
        for each in counted:
            if each.is_empty:
                continue
            if each.left_out:
                frames.append(_without(self.scan_parts([each.part], in_memory=True), each))
            else:
                alike.setdefault((each.part.schema, self.has_old_labels(each.part)), []).append(each.part)
        frames += [self.scan_parts(parts, in_memory) for parts in alike.values()]
        return pl.concat(frames) if frames else pl.LazyFrame(schema=self.schema)

    def has_old_labels(self, part: Part) -> bool:
        return SCHEME.name in self._keys and any(
            label != self._points[point_id].parameters[SCHEME.name]
            for point_id, label in part.labels.items()
            if point_id in self._points
        )

    def scan_parts(self, parts: Sequence[Part], in_memory: bool = False) -> pl.LazyFrame:
        """Return all rows of parts that have one schema."""
        stored = set(parts[0].schema.names) - ({SCHEME.name} if self.has_old_labels(parts[0]) else set())
        points = [self._points[each] for each in {each for part in parts for each in part.trials} & self._points.keys()]
        sources: list[Path] | list[bytes] = [part.path for part in parts]
        if in_memory:
            sources = [read_file(part.path) for part in parts]
        frame = pl.scan_parquet(sources, glob=False, hive_partitioning=False)
        absent = {name: self._absent(name, points) for name in self.schema if name not in stored}
        # A cast can fail only in rows that are being taken out of the run.
        return frame.with_columns(**absent).select(
            pl.col(name).cast(dtype, strict=False) for name, dtype in self.schema.items()
        )

    def _absent(self, name: str, points: Sequence[Point]) -> pl.Expr:
        dtype = self.schema[name]
        values = {point.point_id: point.parameters[name] for point in points} if name in self._keys else {}
        if len(distinct := set(values.values())) > 1:
            return pl.col("point_id").replace_strict(values, default=None, return_dtype=dtype)
        value = next(iter(distinct), None)
        return pl.lit(pl.Series([value], dtype=dtype)).first() if isinstance(value, tuple) else pl.lit(value, dtype)


def _without(rows: pl.LazyFrame, counted: Counted) -> pl.LazyFrame:
    left_out = pl.concat(
        pl.LazyFrame({"trial": trials}).with_columns(point_id=pl.lit(point_id))
        for point_id, trials in counted.left_out.items()
    )
    kept = rows.join(left_out, on=["point_id", "trial"], how="anti")
    return kept.unique(["point_id", "trial"], keep="first", maintain_order=True)


@dataclass
class Stored:
    """One point's stored trials, indexed by trial number."""

    present: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, np.bool_))
    values: Reals = field(default_factory=lambda: np.zeros(0))  # for a precision target; NaN where there is none
    has_result: bool = False  # whether any trial has ended without failing

    def keep_values(self, trials: Trials, values: Reals) -> None:
        if (lack := trials.max(initial=-1) + 1 - len(self.values)) > 0:
            self.values = np.pad(self.values, (0, max(lack, len(self.values) // 2)), constant_values=np.nan)
        self.values[trials] = values


@dataclass
class StoredTrials:
    points: defaultdict[str, Stored] = field(default_factory=lambda: defaultdict(Stored))
    to_retry: dict[str, Path] = field(default_factory=dict)  # the part of each trial id that counts as missing


def read_stored_trials(
    inventory: Inventory,
    manifest: Manifest,
    retry: Collection[str] = (),
    values_of: Callable[[str, pl.DataFrame], Reals] | None = None,
) -> StoredTrials:
    """Read what a launch must know of the stored trials, one part at a time.

    Trials with a status in `retry` count as missing. `values_of` takes a point's id and some of its rows.
    """
    stored, scanner = StoredTrials(), Scanner(manifest)
    stored.points.update({point_id: Stored(present.copy()) for point_id, present in inventory.present.items()})
    numbers = [metric.name for metric in manifest.metrics if values_of and metric.kind in ("number", "share")]
    for counted in inventory.parts:
        rows = scanner.scan([counted]).select("point_id", "trial", "status", *numbers).collect()
        for point_id in rows.filter(~pl.col("status").is_in(FAILED_STATUSES))["point_id"].unique():
            stored.points[point_id].has_result = True
        for point_id, trial in rows.filter(pl.col("status").is_in(list(retry))).select("point_id", "trial").iter_rows():
            stored.points[point_id].present[trial] = False
            stored.to_retry[f"{point_id}-{trial}"] = counted.part.path
        if values_of:
            for (point_id,), own in rows.group_by("point_id"):
                stored.points[point_id].keep_values(own["trial"].to_numpy(), values_of(point_id, own))
    return stored
