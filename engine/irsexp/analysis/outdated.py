"""The points that a run keeps from earlier launches, and that its grid no longer has."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from irsexp.analysis.keys import distinct_values, values_of
from irsexp.analysis.selection import settings_text
from irsexp.errors import InputError
from irsexp.grid.loading import read_combinations
from irsexp.grid.toml_text import read_text
from irsexp.notes import command_line, counted
from irsexp.store.manifest import Launch
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_tasks.catalog import TABLES, default_task
from irsexp_tasks.columns import SCHEME
from irsexp_tasks.point import Point

_MOST_NAMED = 3


def outdated_notes(run: StoredRun, drawn: Collection[Point]) -> list[str]:
    current = _points_of_the_grid(run)
    if not current or not (outdated := [point for point in drawn if point.point_id not in current]):
        return []
    kept = [point for point in run.points if point.point_id in current]
    had = {name: distinct_values(kept, name) for name in run.swept}

    def what_is_gone(point: Point) -> str:
        values = {name: point.parameters.get(name) for name in run.swept}
        return settings_text({name: value for name, value in values.items() if value not in had[name]} or values)

    names = list(dict.fromkeys(map(what_is_gone, outdated)))
    named = "; ".join([*names[:_MOST_NAMED], *(["and more"] if names[_MOST_NAMED:] else [])])
    return [
        printable(
            f"the figure has {counted(len(outdated), 'point')} that the grid no longer has ({named}). "
            f"To take points out: {command_line('drop', run.folder, '--where', 'KEY=VALUE')}"
        )
    ]


def is_made_by_the_first(run: StoredRun, launches: Sequence[Launch]) -> bool:
    """Say whether the first launch's grid is sure to make every point, in each key that any of the launches gave."""
    with suppress(InputError):
        grids = [read_combinations(launch.grid_text, run.folder, launch.overrides) for launch in launches]
        names = list({name for grid in grids for values in grid for name in values} - {SCHEME.name})
        made = {values_of(_with_defaults(run, values), names) for values in grids[0]}
        return all(values_of(point, names) in made for point in run.points)
    return False


def _points_of_the_grid(run: StoredRun) -> set[str]:
    """Return the ids of the points in the grid file, with the overrides of the last launch and without them."""
    launch, path = run.manifest.launches[-1], run.grid_file
    varying = [name for name in run.keys if name != SCHEME.name and len(distinct_values(run.points, name)) > 1]
    if not (varying and launch.grid_text) or launch.mode == "merge":  # a merge has the grid of only one of its runs
        return set()
    text, found = read_text(path) if path and path.is_file() else launch.grid_text, set[str]()
    for overrides in [{}, launch.overrides] if launch.overrides else [{}]:
        with suppress(InputError):  # the file may be half edited
            found |= _matches(run, varying, read_combinations(text, path or run.folder, overrides))
    return found


def _matches(run: StoredRun, varying: Sequence[str], combinations: Sequence[Mapping[str, Any]]) -> set[str]:
    indices: dict[tuple[str, ...], dict[tuple[Any, ...], list[Point]]] = {}
    found = set()
    for values in combinations:
        given = tuple(name for name in varying if name in values)
        if given not in indices:
            indices[given] = {}
            for point in run.points:
                indices[given].setdefault(values_of(point, given), []).append(point)
        points = indices[given].get(tuple(values[name] for name in given), [])
        if len(points) > 1:  # they differ in a key that the grid leaves at its default
            resolved = _with_defaults(run, values)
            points = [each for each in points if values_of(each, varying) == values_of(resolved, varying)] or points
        found |= {point.point_id for point in points}
    return found


def _with_defaults(run: StoredRun, values: Mapping[str, Any]) -> Point:
    if any(key.table in TABLES for key in run.keys.values()):
        with suppress(ValueError):
            return default_task().point(run.manifest.kept_defaults | dict(values))
    return Point("", dict(values))
