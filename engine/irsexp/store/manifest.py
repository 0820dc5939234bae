"""The manifest: what a run is of, and who wrote to it. docs/reference/results.md describes the format."""

import platform
import uuid
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field

from irsexp.errors import InputError
from irsexp.store.folder import MANIFEST, write_whole
from irsexp.text import value_text
from irsexp_tasks.columns import IDENTITY, OBJECTIVE_VALUE, SCHEME, Key, Metric, as_tuples, schema_of, type_of_values
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.point import OPTIONS, Point
from irsexp_tasks.task import Task

FORMAT = 3
_LIBRARIES = ("irsexp", "numpy", "scipy", "cvxpy", "clarabel", "numba", "llvmlite", "pyarrow", "polars", "ray")

State = Literal["running", "finished", "interrupted", "failed"]


def _now() -> datetime:
    return datetime.now(UTC)


@cache
def _installed_versions() -> dict[str, str]:
    system = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    return system | {name: version(name) for name in _LIBRARIES if name != "ray" or find_spec(name)}


class _Record(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")  # a key may be infinite, and the default would store null


class Launch(_Record):
    """One launch or merge into the folder."""

    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    state: State = "running"
    started: datetime = Field(default_factory=_now)
    ended: datetime | None = None
    versions: dict[str, str] = Field(default_factory=lambda: dict(_installed_versions()))
    mode: Literal["serial", "processes", "local", "cluster", "slurm", "merge"]
    grid_text: str = ""
    grid_file: str = ""  # from the run's folder, so that the two can move together
    overrides: dict[str, Any] = {}
    shard: str | None = None
    retry: bool = False  # whether it may write old parts anew
    trials_run: int = 0
    message: str = ""  # why it failed
    accepted_changes: list[str] = []  # what --allow-changes let through
    replayed_changes: list[str] = []  # changes to irsexp after which a sample of the stored trials came out the same
    codes: list[str] = []  # the ids of the code that it ran
    points: int = 0  # how many its grid had
    unrepeatable: dict[str, list[str]] = {}  # as for a point, by the id of the code that it tried; a part carries this
    merged: list["Launch"] = []  # the launches of the runs that a merge took in

    def end(self, state: State, message: str = "") -> None:
        self.state, self.message, self.ended = state, message, _now()


class PointRecord(_Record):
    point_id: str
    parameters: dict[str, Any] = {}  # beyond the manifest's shared ones
    trials: int = 0  # how many the folder should hold, by the last launch that had this point
    trials_of_all_shards: int = 0  # what a merge should then hold
    stopped: str = ""  # the error on which it stopped early
    objective: str = ""  # the metric that it optimises; empty for a user's task
    stated_objective: Metric | None = None  # that metric with the label, unit and direction of the point's statement
    code: str = ""  # the id of the code that its next rows must come from
    since: str = ""  # the launch that added it, or that last replaced its rows
    changes: list[str] = []  # what --allow-changes let through after it had rows
    mixed: bool = False  # whether it has rows from after those changes too
    unrepeatable: list[str] | None = None  # the results that differed when trials of the user's code ran twice


class SeenFile(_Record):
    """A file that the user's code was seen to read, and that its import statements and `IRSEXP_FILES` do not show."""

    path: str
    from_grid: str  # the same, from the grid's folder
    fingerprint: str
    is_declared: bool  # code, or a file that such code lists; other data is only warned of
    is_python: bool = False
    kinds: list[str] = []  # of the points that ran in the launches which saw it
    mixed: bool = False  # whether it has changed since some of their rows were stored


class Removal(_Record):
    """Rows that no reader sees any more, and that are still to be moved out of the parts."""

    point_ids: list[str]
    folder: str = Field(pattern=r"^\w+/\d+$")  # inside the run's


class Manifest(_Record):
    format: int = FORMAT
    name: str
    seed: int
    task: str
    swept: list[str] = []  # as the grids declared them
    given: list[str] = []  # the keys that some grid set, outside its schemes
    scheme_keys: list[str] = []  # the keys that some scheme set
    kept_defaults: dict[str, Any] = {}  # the defaults of the release that began the run, where today's differ
    keys: list[Key] = []
    metrics: list[Metric] = []
    codes: dict[str, Code] = {}
    attachments: dict[str, Any] = {}  # users' channels and code
    seen_files: dict[str, SeenFile] = {}  # by their place in a bundle
    launches: list[Launch] = []
    shared_parameters: dict[str, Any] = {}
    points: list[PointRecord] = []
    removal: Removal | None = None

    @property
    def grid_text(self) -> str:
        return self.launches[-1].grid_text

    @property
    def versions(self) -> dict[str, str]:
        return self.launches[-1].versions

    @property
    def on_slurm(self) -> bool:
        """Whether the last launch has handed the run to Slurm's jobs, whose shards are not joined yet."""
        return bool(self.launches) and (self.launches[-1].mode, self.launches[-1].state) == ("slurm", "running")

    @property
    def row_schema(self) -> pa.Schema:
        return schema_of([*IDENTITY, *self.keys, *self.metrics])

    def resolved_points(self) -> tuple[Point, ...]:
        """Return the points, each with every key of the run. A key that does not apply to a point is None."""
        shared = {key.name: as_tuples(self.shared_parameters.get(key.name)) for key in self.keys}
        return tuple(
            Point(record.point_id, shared | {name: as_tuples(value) for name, value in record.parameters.items()})
            for record in self.points
        )

    def records(self) -> dict[str, PointRecord]:
        return {record.point_id: record for record in self.points}

    def metric(self, name: str) -> Metric | None:
        """Return the metric of that name; for "", the first number or boolean that a user's task gave."""
        if name:
            found = next((metric for metric in self.metrics if metric.name == name), None)
            return self._as_shared(found) if found and name == OBJECTIVE_VALUE and not found.own else found
        return next((each for each in self.metrics if each.own and each.kind in ("number", "share")), None)

    def objective_of(self, record: PointRecord) -> Metric | None:
        return record.stated_objective or next((each for each in self.metrics if each.name == record.objective), None)

    def _as_shared(self, metric: Metric) -> Metric:
        """Give the column of the objectives' values what the objectives of all points have in common."""
        examples = {(record.objective, record.stated_objective): record for record in self.points}.values()
        objectives = [self.objective_of(record) or metric for record in examples]
        fields = {
            name: {getattr(each, name) for each in objectives}
            for name in ("label", "unit", "more_is_better", "unsolved_value")
        }
        return metric.model_copy(update={name: values.pop() for name, values in fields.items() if len(values) == 1})

    def mark_dead_launches(self) -> None:
        """Mark as interrupted each launch that still says it runs. Call when no other process holds the lock."""
        for launch in self.launches:
            if launch.state == "running":
                launch.state = "interrupted"

    def header(self) -> str:
        """Return what rows cannot tell. Each part carries it, so that a lost manifest can be rebuilt."""
        left_out: dict[str, Any] = {"shared_parameters": {}, "points": [], "removal": None}
        return self.model_copy(update={"launches": self.launches[-1:], **left_out}).model_dump_json()

    def save(self, folder: Path) -> None:
        write_whole(folder, folder / MANIFEST, self.model_dump_json(indent=1).encode() + b"\n")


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
    """Return all points, with one scheme label for each set of values. The newest grid has the first choice."""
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
