"""A stored run, as users read it."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import polars as pl

from irsexp.errors import InputError
from irsexp.notes import warn
from irsexp.store.files import MANIFEST
from irsexp.store.manifest import Manifest
from irsexp.store.opening import manifest_for_reading
from irsexp.store.parts import list_parts, scan_parts
from irsexp.store.varying_keys import varying_keys
from irsexp_tasks.point import Point


class Run:
    """The trials in a run folder. `load` and `launch` return one. Each call reads what is stored at that moment."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest
        self._absolute_folder = folder.absolute()
        self._reported_damage: set[Path] = set()

    def __repr__(self) -> str:
        return f"<Run {self.name!r} in {str(self.folder)!r}>"

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def seed(self) -> int:
        return self.manifest.seed

    @cached_property
    def points(self) -> tuple[Point, ...]:
        """The points of every launch, in grid order."""
        try:
            return self.manifest.resolved_points()
        except ValueError as error:
            raise InputError(
                f"{self.folder / MANIFEST} has settings that this irsexp cannot read; the run was written by irsexp "
                f"{self.manifest.versions.get('irsexp')}. Upgrade, or remove the file if it was edited.\n{error}"
            ) from None

    @cached_property
    def swept(self) -> tuple[str, ...]:
        """The keys that tell the points apart: those swept, then any changed between launches."""
        return varying_keys(self.manifest, self.points)

    def scan(self) -> pl.LazyFrame:
        """Return the trials as a lazy frame, in no particular order. A damaged part is named and left out."""
        parts = list_parts(self._absolute_folder)
        for part in parts:
            if part.damage and part.path not in self._reported_damage:
                self._reported_damage.add(part.path)
                warn(f"{part.path} is damaged, and its trials are left out. Launch the grid again to compute them.")
        launch = self.manifest.launches[-1]
        being_rewritten = launch.state == "running" and launch.retry
        return scan_parts([part for part in parts if not part.damage], in_memory=being_rewritten)

    def trials(self) -> pl.DataFrame:
        """Return one row a trial, by point in grid order and then by trial number."""
        order = {record.point_id: index for index, record in enumerate(self.manifest.points)}
        position = pl.col("point_id").replace_strict(order, default=len(order), return_dtype=pl.Int64)
        return self.scan().collect().sort(position, "point_id", "trial")

    def summary(self) -> pl.DataFrame:
        """Return one row a point: its swept keys, counts, mean rate and confidence interval."""
        from irsexp.analysis.summary import summarize

        return summarize(self)

    def compare(
        self, baseline: str | Sequence[str] | Mapping[str, object] | None = None, other: "Run | None" = None
    ) -> pl.DataFrame:
        """Return paired differences and gains over a baseline: "KEY=VALUE" within this run, or an `other` run."""
        from irsexp.analysis.compare import compare

        return compare(self, baseline, other)


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, which a launch may still be writing to. Raises `InputError` if it holds no run."""
    path = Path(folder).expanduser()
    return Run(path, manifest_for_reading(path))
