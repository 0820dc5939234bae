"""The manifest: what a run is of, and who wrote to it. docs/results.md describes the format."""

import json
import platform
import uuid
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from irsexp.errors import InputError
from irsexp.store.files import MANIFEST, write_whole
from irsexp_tasks.point import Point

FORMAT = 1
_LIBRARIES = ("irsexp", "numpy", "scipy", "cvxpy", "clarabel", "numba", "llvmlite", "pyarrow", "polars", "ray")

State = Literal["running", "finished", "interrupted", "failed"]


def _now() -> datetime:
    return datetime.now(UTC)


def _installed_versions() -> dict[str, str]:
    system = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    return system | {name: version(name) for name in _LIBRARIES}


class Launch(BaseModel):
    """One launch or merge into the folder."""

    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    state: State = "running"
    started: datetime = Field(default_factory=_now)
    ended: datetime | None = None
    versions: dict[str, str] = Field(default_factory=_installed_versions)
    mode: Literal["serial", "local", "cluster", "merge"]
    grid_text: str = ""
    overrides: dict[str, Any] = {}
    shard: str | None = None
    retry: bool = False  # whether it may replace failed trials
    trials_run: int = 0
    message: str = ""  # why it failed
    accepted_changes: list[str] = []  # what --allow-changes let through
    merged: list["Launch"] = []  # the launches of the runs that a merge took in

    def end(self, state: State, message: str = "") -> None:
        self.state, self.message, self.ended = state, message, _now()


class PointRecord(BaseModel):
    point_id: str
    parameters: dict[str, Any]  # beyond the manifest's shared ones
    trials: int  # how many the folder should hold, by the last launch that had this point
    trials_of_all_shards: int = 0  # what a merge should then hold
    stopped: str = ""  # the error on which it stopped early


class Manifest(BaseModel):
    format: int = FORMAT
    name: str
    seed: int
    swept: list[str] = []  # as the grids declared them
    fingerprints: dict[str, str] = {}
    attachments: dict[str, Any] = {}  # users' channels and code
    launches: list[Launch] = []
    shared_parameters: dict[str, Any] = {}
    points: list[PointRecord] = []

    @property
    def grid_text(self) -> str:
        return self.launches[-1].grid_text

    @property
    def versions(self) -> dict[str, str]:
        return self.launches[-1].versions

    def resolved_points(self) -> tuple[Point, ...]:
        return tuple(Point.from_parameters(self.shared_parameters | record.parameters) for record in self.points)

    def records(self) -> dict[str, PointRecord]:
        return {record.point_id: record for record in self.points}

    def include(self, points: Iterable[Point], trials: Mapping[str, int], swept: Iterable[str]) -> None:
        """Add points, with the trials wanted of each. No stored point is dropped."""
        given = {point.point_id: point for point in points}
        stored = {point.point_id: point for point in self.resolved_points()}
        if stored.keys() <= given.keys():
            self.swept, ordered = list(dict.fromkeys([*swept, *self.swept])), list(given.values())
        else:
            self.swept, ordered = list(dict.fromkeys([*self.swept, *swept])), list((stored | given).values())
            ordered = ordered if len(ordered) == len(stored) else _along_axes(ordered, self.swept)
        self.shared_parameters = {
            key: value
            for key, value in ordered[0].parameters.items()
            if all(point.parameters[key] == value for point in ordered)
        }
        earlier = self.records()
        self.points = [
            PointRecord(point_id=point.point_id, parameters={}, trials=trials[point.point_id])
            if point.point_id in given
            else earlier[point.point_id]
            for point in ordered
        ]
        for record, point in zip(self.points, ordered, strict=True):
            record.parameters = {
                key: each for key, each in point.parameters.items() if key not in self.shared_parameters
            }

    def mark_dead_launches(self) -> None:
        """Call when no other process holds the lock: a launch that still says it runs was killed."""
        for launch in self.launches:
            if launch.state == "running":
                launch.state = "interrupted"

    def header(self) -> str:
        """Return what rows cannot tell. Each part carries it, so that a lost manifest can be rebuilt."""
        brief = self.model_copy(update={"launches": self.launches[-1:], "shared_parameters": {}, "points": []})
        return brief.model_dump_json()

    def save(self, folder: Path) -> None:
        write_whole(folder, folder / MANIFEST, self.model_dump_json(indent=1).encode() + b"\n")


def _along_axes(points: list[Point], keys: list[str]) -> list[Point]:
    """Order the points of several grids as one grid would: numbers rising, other values as they first appear."""
    ranks = {}
    for key in keys:
        values = list(dict.fromkeys(point.parameters[key] for point in points))
        ranks[key] = {value: value if type(value) in (int, float) else rank for rank, value in enumerate(values)}
    return sorted(points, key=lambda point: [ranks[key][point.parameters[key]] for key in keys])


class DamagedManifest(ValueError):
    """The text is not a manifest."""


def parse_manifest(text: bytes, folder: Path) -> Manifest:
    try:
        content = json.loads(text)
        stored_format = int(content["format"])
        if stored_format <= FORMAT:
            manifest = Manifest.model_validate(content)
            if not manifest.launches:
                raise ValueError("it lists no launch")
            return manifest
    except (ValueError, TypeError, KeyError) as error:
        raise DamagedManifest(str(error)) from None
    raise InputError(
        f"{folder} was written by a newer irsexp, in format {stored_format}; this one reads formats up to {FORMAT}. "
        "Upgrade irsexp to open it."
    )
