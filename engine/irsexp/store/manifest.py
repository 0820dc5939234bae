"""The manifest: what a run is of, and who wrote to it. docs/reference/results.md describes the format."""

import platform
import uuid
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field

from irsexp.store.files import MANIFEST, write_whole
from irsexp_tasks.columns import IDENTITY, Key, Metric, as_tuples, schema_of
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.point import Point

FORMAT = 2
_LIBRARIES = ("irsexp", "numpy", "scipy", "cvxpy", "clarabel", "numba", "llvmlite", "pyarrow", "polars", "ray")

State = Literal["running", "finished", "interrupted", "failed"]


def _now() -> datetime:
    return datetime.now(UTC)


@cache
def _installed_versions() -> dict[str, str]:
    system = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    return system | {name: version(name) for name in _LIBRARIES}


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
    code: str = ""  # the id of the code that its next rows must come from
    since: str = ""  # the launch that added it, or that last replaced its rows
    changes: list[str] = []  # what --allow-changes let through after it had rows
    mixed: bool = False  # whether it has rows from after those changes too


class Removal(_Record):
    """Rows that no reader sees any more, and that are still to be moved out of the parts."""

    point_ids: list[str]
    folder: str  # inside the run's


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
        """Each point has every key of the run; one that does not apply to it is None."""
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
            return next((metric for metric in self.metrics if metric.name == name), None)
        return next((each for each in self.metrics if each.own and each.kind in ("number", "share")), None)

    def mark_dead_launches(self) -> None:
        """Call when no other process holds the lock: a launch that still says it runs was killed."""
        for launch in self.launches:
            if launch.state == "running":
                launch.state = "interrupted"

    def header(self) -> str:
        """Return what rows cannot tell. Each part carries it, so that a lost manifest can be rebuilt."""
        left_out: dict[str, Any] = {
            "launches": self.launches[-1:],
            "shared_parameters": {},
            "points": [],
            "removal": None,
        }
        return self.model_copy(update=left_out).model_dump_json()

    def save(self, folder: Path) -> None:
        write_whole(folder, folder / MANIFEST, self.model_dump_json(indent=1).encode() + b"\n")
