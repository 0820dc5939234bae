"""A run as it is stored at one moment. Everything that reads results starts from this."""

import os
from collections.abc import Callable, Collection
from functools import cached_property
from pathlib import Path

import polars as pl

from irsexp.errors import InputError
from irsexp.notes import command_line, warn
from irsexp.store.manifest import Manifest, varying_keys
from irsexp.store.opening import manifest_for_reading
from irsexp.store.parts import PART_NAME, REPEATS, Inventory, Part, Scanner, list_parts, take_inventory
from irsexp.store.shards import shard_parts
from irsexp_tasks.columns import Key, Metric, Row
from irsexp_tasks.inputs import InputRecord
from irsexp_tasks.point import Point

_reported_faults: set[Part] = set()


class StoredRun:
    """A run folder as one manifest describes it. It scans only the rows of those points, so all its answers agree."""

    def __init__(self, folder: Path, manifest: Manifest, place: Path | None = None) -> None:
        """`place` is where the folder lies, if the working directory may have changed since it was named."""
        self.folder, self.manifest = folder, manifest
        self._place = place or folder.absolute()

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def seed(self) -> int:
        return self.manifest.seed

    @property
    def task(self) -> str:
        return self.manifest.task

    @cached_property
    def points(self) -> tuple[Point, ...]:
        """The points of every launch, in grid order."""
        return self.manifest.resolved_points()

    @cached_property
    def swept(self) -> tuple[str, ...]:
        """The keys that tell the points apart: those swept, then any changed between launches."""
        return varying_keys(self.manifest, self.points)

    @cached_property
    def keys(self) -> dict[str, Key]:
        return {key.name: key for key in self.manifest.keys}

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        return {metric.name: self.manifest.metric(metric.name) or metric for metric in self.manifest.metrics}

    @cached_property
    def inputs(self) -> InputRecord:
        return InputRecord.model_validate(self.manifest.attachments)

    def objectives(self) -> list[Metric]:
        """Return what the points optimise, or a user's task's first result. Several mean that it is swept."""
        names = dict.fromkeys(record.objective for record in self.manifest.points)
        return [metric for name in names if (metric := self.manifest.metric(name))]

    def parts(self) -> list[Part]:
        """List the run's own parts, without those of Slurm's jobs."""
        return list_parts(self._place)

    def inventory(self) -> Inventory:
        """List the parts and their trials. Living jobs' shards come first, since their rows may supersede others."""
        return take_inventory([*shard_parts(self._place, self.manifest), *list_parts(self._place)], self.manifest)

    def scan(self) -> pl.LazyFrame:
        """Return each trial once, in no particular order. A faulty part is named, and its faulty rows left out."""
        return self._scan(lambda part: True)

    def extents(self) -> dict[str, int]:
        """Return, for each point that has rows, one more than its highest trial number."""
        return {point_id: len(present) for point_id, present in self._reported_inventory().present.items()}

    def scan_window(self, point_ids: Collection[str], trials: range) -> pl.LazyFrame:
        """Like `scan`, for some trials of some points. Only the parts that hold any of them are read."""
        wanted = set(point_ids)

        def holds_any(part: Part) -> bool:
            held = (part.trials[point_id] for point_id in wanted & part.trials.keys())
            return any(each.first < trials.stop and trials.start < each.first + 8 * len(each.bits) for each in held)

        rows = self._scan(holds_any)
        return rows.filter(pl.col("trial").is_between(trials.start, trials.stop - 1), pl.col("point_id").is_in(wanted))

    @property
    def grid_file(self) -> Path | None:
        """Where the last launch found its grid. The file may have changed or gone since."""
        path = self.manifest.launches[-1].grid_file
        return Path(os.path.normpath(self._place.resolve() / path)) if path else None

    def _reported_inventory(self) -> Inventory:
        inventory = self.inventory()
        harmless = REPEATS if self.manifest.on_slurm else ""
        for each in inventory.parts:
            if each.fault not in ("", harmless) and each.part not in _reported_faults and not self._is_newer(each.part):
                _reported_faults.add(each.part)
                warn(
                    f"{each.part.path} {each.fault}, and those trials are left out. "
                    "Launch the grid again to move the file away and compute the missing trials."
                )
        return inventory

    def _scan(self, is_wanted: Callable[[Part], bool]) -> pl.LazyFrame:
        def scan(in_memory: bool) -> pl.LazyFrame:
            parts = self._reported_inventory().parts
            # A living launch keeps replacing its last part. Over NFS, that breaks a query which has the file open.
            written = [each for each in parts if PART_NAME.fullmatch(each.part.path.name)]
            growing = written[-1:] if self.manifest.launches[-1].state == "running" else []
            settled = [each for each in parts if is_wanted(each.part) and each not in growing]
            rows = self._scanner.scan(settled, in_memory)
            if growing and is_wanted(growing[0].part):
                return pl.concat([rows, self._scanner.scan(growing, in_memory=True)])
            return rows

        if self.manifest.on_slurm:  # a row is there twice while it moves from its shard into the run
            try:
                return scan(in_memory=True).unique("trial_id")
            except FileNotFoundError:  # the shards have just been joined
                return scan(in_memory=True).unique("trial_id")
        launch = self.manifest.launches[-1]
        return scan(in_memory=(launch.state == "running" and launch.retry) or self.manifest.removal is not None)

    def row(self, trial_id: str) -> Row:
        trials = self.scan()
        found = trials.filter(pl.col("trial_id") == trial_id.strip()).head(1).collect()
        if found.is_empty():
            example = trials.select("trial_id").head(1).collect()
            hint = f"Ids look like {example.item()}" if len(example) else "It holds no trial yet"
            raise InputError(
                f"{self.folder} has no trial {trial_id!r}. {hint}; see the trial_id column of "
                f"{command_line('export', self.folder)}."
            )
        return found.row(0, named=True)

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(self.manifest)

    def _is_newer(self, part: Part) -> bool:
        """Say whether a launch has added the part's points since this manifest was read."""
        unknown = part.trials.keys() - self.manifest.records().keys()
        return bool(unknown) and unknown <= manifest_for_reading(self._place).records().keys()


def open_run(folder: str | os.PathLike[str]) -> StoredRun:
    path = Path(folder).expanduser()
    return StoredRun(path, manifest_for_reading(path))
