"""Keeping a manifest's points, with their order, their keys and the labels of their schemes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from irsexp.errors import InputError
from irsexp.store.manifest import Manifest, PointRecord
from irsexp.text import value_text
from irsexp_tasks.columns import SCHEME, Key, Metric, type_of_values
from irsexp_tasks.point import OPTIONS, Point
from irsexp_tasks.task import Task


def adopt_task(manifest: Manifest, task: Task) -> None:
    """Give the stored points the keys that the task has gained since they were stored, and the run its metrics."""
    known = {key.name for key in manifest.keys}
    gained = {name: key for name, key in task.keys.items() if name not in known}
    points = []
    for point in manifest.resolved_points():
        stored = {name: value for name, value in point.parameters.items() if value is not None}
        values = task.defaults | stored
        added = {name: key.value_when_absent(values) for name, key in gained.items()}
        manifest.kept_defaults |= {name: value for name, value in added.items() if value != task.defaults[name]}
        points.append(Point(point.point_id, added | stored))
    manifest.keys = _joined([key.record for key in task.keys.values()], manifest.keys)
    manifest.metrics = _joined(task.metrics, manifest.metrics)
    if points:
        set_points(manifest, points)


def _joined(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    names = {column.name for column in first}
    return [*first, *(column for column in second if column.name not in names)]


def add_metrics(manifest: Manifest, metrics: Sequence[Metric]) -> None:
    manifest.metrics = _joined(manifest.metrics, metrics)


def include(manifest: Manifest, points: Sequence[Point], keys: Sequence[Key], swept: Iterable[str]) -> None:
    """Add points, which `keys` describe. No stored point is dropped."""
    given = {point.point_id: point for point in points}
    stored = {point.point_id: point for point in manifest.resolved_points()}
    manifest.keys = _joined(keys, manifest.keys)
    joined = _labelled(stored, given, manifest.scheme_keys)
    if stored.keys() <= given.keys():
        manifest.swept, ordered = list(dict.fromkeys([*swept, *manifest.swept])), [joined[each] for each in given]
    else:
        manifest.swept, ordered = list(dict.fromkeys([*manifest.swept, *swept])), list(joined.values())
        ordered = ordered if len(ordered) == len(stored) else _along_axes(ordered, manifest.swept)
    set_points(manifest, ordered)


def set_points(manifest: Manifest, points: Sequence[Point]) -> None:
    """Make these the run's points. A key that has a value at none of them leaves the run."""
    values: dict[str, set[Any]] = {}
    for point in points:
        for name, value in point.parameters.items():
            if value is not None:
                values.setdefault(name, set()).add((value, type(value)))
    declared = [key for key in manifest.keys if key.name in values and key.table not in (OPTIONS, SCHEME.table)]
    others = values.keys() - {key.name for key in declared} - {SCHEME.name}
    options = [_option_key(name, [value for value, _ in values[name]]) for name in values if name in others]
    manifest.keys = [*([SCHEME] if SCHEME.name in values else []), *declared, *options]
    manifest.swept = [name for name in manifest.swept if name in values]
    manifest.shared_parameters = {
        key.name: points[0].parameters[key.name]
        for key in manifest.keys
        if len({point.parameters.get(key.name) for point in points}) == 1
    }
    varying = [key.name for key in manifest.keys if key.name not in manifest.shared_parameters]
    earlier = manifest.records()
    manifest.points = [earlier.get(point.point_id) or PointRecord(point_id=point.point_id) for point in points]
    for record, point in zip(manifest.points, points, strict=True):
        record.parameters = {name: point.parameters.get(name) for name in varying}


def _option_key(name: str, values: Sequence[Any]) -> Key:
    if (kind := type_of_values(values)) is None:
        shown = ", ".join(sorted({type(value): value_text(value) for value in values}.values()))
        raise InputError(
            f"{name} would hold values of different types in one run, such as {shown}. "
            "Give it values of one type, or launch into another folder with --out."
        )
    return Key(name=name, type=kind, table=OPTIONS)


def _labelled(stored: Mapping[str, Point], given: Mapping[str, Point], scheme_keys: Sequence[str]) -> dict[str, Point]:
    """Once a run has schemes, each label stands for one set of values. The newest grid has the first choice."""
    points = {**stored, **given}
    if not any(point.parameters.get(SCHEME.name) for point in points.values()):
        return points

    def settings(point: Point) -> tuple[Any, ...]:
        return tuple(point.parameters.get(name) for name in scheme_keys)

    labels = {settings(point): label for point in given.values() if (label := point.parameters.get(SCHEME.name))}
    holders = {label: values for values, label in labels.items()}
    for point in (*stored.values(), *given.values()):
        if (values := settings(point)) not in labels:
            label = point.parameters.get(SCHEME.name)
            if label is None or holders.get(label, values) != values:
                label = _distinct_label(label, scheme_keys, values, holders.get(label))
            labels[values], holders[label] = label, values
    return {
        point_id: Point(point_id, {**point.parameters, SCHEME.name: labels[settings(point)]})
        for point_id, point in points.items()
    }


def _distinct_label(label: str | None, names: Sequence[str], values: Sequence[Any], other: Sequence[Any] | None) -> str:
    differing = [
        f"{name} = {value_text(value)}"
        for index, (name, value) in enumerate(zip(names, values, strict=True))
        if (value is not None if other is None else value != other[index])
    ]
    return f"{label} ({', '.join(differing)})" if label else ", ".join(differing) or "default"


def _along_axes(points: list[Point], keys: list[str]) -> list[Point]:
    """Order the points of several grids as one grid would: numbers rising, other values as they first appear."""
    ranks = {}
    for key in keys:
        values = list(dict.fromkeys(point.parameters.get(key) for point in points))
        ranks[key] = {value: value if type(value) in (int, float) else rank for rank, value in enumerate(values)}
    return sorted(points, key=lambda point: [ranks[key][point.parameters.get(key)] for key in keys])


def varying_keys(manifest: Manifest, points: Sequence[Point]) -> tuple[str, ...]:
    """Return the keys that a reader must be shown: those swept, then those that grids set to different values.

    A key that follows from others, as a preset's keys do, is left out, unless nothing else tells two points apart.
    """
    varying = [key.name for key in manifest.keys if key.name not in manifest.shared_parameters]
    behind_label = manifest.scheme_keys if SCHEME.name in varying else ()
    chosen = [SCHEME.name, *manifest.swept, *(name for name in varying if name in manifest.given)]
    keys = [name for name in dict.fromkeys(chosen) if name in varying and name not in behind_label]

    def count(names: Sequence[str]) -> int:
        return len({tuple(point.parameters[name] for name in names) for point in points})

    for name in varying:
        if (distinct := count(keys)) == len(points):
            break
        if count([*keys, name]) > distinct:
            keys.append(name)
    return tuple(keys)
