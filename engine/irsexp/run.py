"""A stored run, as users read it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from irs_core.model.problem import Design
from irsexp.store.manifest import Manifest
from irsexp.store.opening import manifest_for_reading
from irsexp.store.reading import StoredRun
from irsexp_tasks.point import Point


class Run:
    """The trials in a run folder. `load` and `launch` return one. Each call reads what is stored at that moment."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder = folder
        self._place = folder.absolute()
        self._stored = StoredRun(folder, manifest, self._place)

    def __repr__(self) -> str:
        return f"<Run {self._stored.name!r} in {str(self.folder)!r}>"

    def _now(self) -> StoredRun:
        if (manifest := manifest_for_reading(self._place)) != self._stored.manifest:
            self._stored = StoredRun(self.folder, manifest, self._place)
        return self._stored

    @property
    def name(self) -> str:
        return self._now().name

    @property
    def seed(self) -> int:
        return self._now().seed

    @property
    def manifest(self) -> Manifest:
        return self._now().manifest

    @property
    def points(self) -> tuple[Point, ...]:
        return self._now().points

    @property
    def swept(self) -> tuple[str, ...]:
        """The keys that tell the points apart: those swept, then any changed between launches."""
        return self._now().swept

    def scan(self) -> pl.LazyFrame:
        """Return the trials as a lazy frame, in no particular order. A damaged part is named and left out."""
        return self._now().scan()

    def trials(self) -> pl.DataFrame:
        """Return one row a trial, by point in grid order and then by trial number."""
        run = self._now()
        order = {point.point_id: index for index, point in enumerate(run.points)}
        position = pl.col("point_id").replace_strict(order, default=len(order), return_dtype=pl.Int64)
        return run.scan().collect().sort(position, "point_id", "trial")

    def summary(self) -> pl.DataFrame:
        """Return one row a point: its swept keys, counts, mean rate and confidence interval."""
        from irsexp.analysis.summary import summarize

        return summarize(self._now())

    def compare(
        self, baseline: str | Sequence[str] | Mapping[str, object] | None = None, other: "Run | None" = None
    ) -> pl.DataFrame:
        """Return paired differences and gains over a baseline: "KEY=VALUE" within this run, or an `other` run."""
        from irsexp.analysis.compare import compare

        return compare(self._now(), baseline, other._now() if other else None)

    def design(self, trial_id: str) -> Design:
        """Return a solved trial's `w`, `v`, `p`, `t` and `theta`. The grid must have had `save_designs = true`."""
        from irsexp.irs.designs import stored_design

        return stored_design(self._now(), trial_id)


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, which a launch may still be writing to. Raises `InputError` if it holds no run."""
    path = Path(folder).expanduser()
    return Run(path, manifest_for_reading(path))
