"""The rows of some parts as one lazy frame, with the columns that the manifest lists."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from irsexp.store.census import Counted
from irsexp.store.manifest import Manifest
from irsexp.store.parts import Part
from irsexp_tasks.columns import SCHEME
from irsexp_tasks.point import Point


class Scanner:
    """A part may be older than a key, a metric or a scheme's label. Its rows then take keys from their points."""

    def __init__(self, manifest: Manifest) -> None:
        self.schema = pl.DataFrame(manifest.row_schema.empty_table()).schema
        self._keys = {key.name for key in manifest.keys}
        self._points: Mapping[str, Point] = {point.point_id: point for point in manifest.resolved_points()}

    def scan(self, counted: Sequence[Counted], in_memory: bool = False) -> pl.LazyFrame:
        """`in_memory` reads the files now, for parts that may be written anew before the query runs."""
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
        """The parts have one schema."""
        stored = set(parts[0].schema.names) - ({SCHEME.name} if self.has_old_labels(parts[0]) else set())
        points = [self._points[each] for each in {each for part in parts for each in part.trials} & self._points.keys()]
        sources: list[Path] | list[bytes] = [part.path for part in parts]
        if in_memory:
            sources = [part.path.read_bytes() for part in parts]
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
