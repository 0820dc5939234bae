"""What a figure is of: some points of one run or of two, the roles of their keys, and the user's `[plot]`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

from irsexp.analysis.changes import change_warnings
from irsexp.analysis.selection import matching, resolve
from irsexp.errors import InputError
from irsexp.grid.plot import Plot
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import SCHEME, Key
from irsexp_tasks.point import Point

RUN = Key(name="run", type="text", label="Run", table=SCHEME.table)  # tells the points of two runs apart

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class View:
    origins: Mapping[Point, tuple[StoredRun, Point]]  # each point as it is drawn, and as it is stored
    keys: Mapping[str, Key]
    swept: Sequence[str]
    plot: Plot = field(default_factory=Plot)

    @classmethod
    def of(cls, runs: Sequence[StoredRun], plot: Plot) -> Self:
        keys = {name: key for run in runs for name, key in run.keys.items()}
        swept = list(dict.fromkeys(name for run in runs for name in run.swept))
        origins = {point: (runs[0], point) for point in runs[0].points}
        if len(runs) > 1:
            keys, swept = {RUN.name: RUN, **keys}, [RUN.name, *swept]
            origins = {
                Point(f"{name} {point.point_id}", {**point.parameters, RUN.name: name}): (run, point)
                for run, name in zip(runs, run_names(runs), strict=True)
                for point in run.points
            }
        kept = matching(list(origins), resolve(plot.where, list(origins), "--where", keys))
        return cls({point: origins[point] for point in kept}, keys, swept, plot)

    @property
    def points(self) -> list[Point]:
        return list(self.origins)

    @property
    def by_run(self) -> dict[StoredRun, list[Point]]:
        stored: dict[StoredRun, list[Point]] = {}
        for run, point in self.origins.values():
            stored.setdefault(run, []).append(point)
        return stored

    def narrowed(self, points: Sequence[Point]) -> Self:
        return replace(self, origins={point: self.origins[point] for point in points})

    def gathered(self, read: Callable[[StoredRun, list[Point]], Mapping[str, _Found]]) -> dict[Point, _Found]:
        """Ask each run about its points. `read` answers by point id, and may leave a point out."""
        found = {run: read(run, points) for run, points in self.by_run.items()}
        return {
            drawn: found[run][stored.point_id]
            for drawn, (run, stored) in self.origins.items()
            if stored.point_id in found[run]
        }

    def change_warnings(self) -> list[str]:
        return [warning for run, points in self.by_run.items() for warning in change_warnings(run, points)]


def run_names(runs: Sequence[StoredRun]) -> list[str]:
    """Name each run by its folder, with as much of the path as tells them apart."""
    for names in ([run.folder.resolve().name for run in runs], [str(run.folder) for run in runs]):
        if len(set(names)) == len(runs):
            return names
    raise InputError(f"{runs[0].folder} is given twice. Name two different runs, or one.")
