"""What a launch hands to its jobs, frozen as it was submitted. The points themselves are in the run's manifest."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from irsexp.errors import InputError
from irsexp.grid import Grid, Precision
from irsexp.store.compatibility import listed
from irsexp.store.files import write_whole
from irsexp.store.manifest import Manifest
from irsexp_tasks.attachment_record import Record
from irsexp_tasks.attachments import Attachments
from irsexp_tasks.catalog import load_task
from irsexp_tasks.columns import as_tuples
from irsexp_tasks.fingerprints import differences, worker_code
from irsexp_tasks.irs.task import IrsTask
from irsexp_tasks.point import OPTION_PREFIX, Point
from irsexp_tasks.task import Task
from irsexp_tasks.user_code.hashing import digest
from irsexp_tasks.user_code.shipping import UserCodeError

_FILE = "submission.json"


class Submission(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")

    jobs: int
    serial: bool
    retry: bool
    trials: int
    trial_timeout_s: float | None
    precision: Precision | None
    save_designs: bool
    options: dict[str, dict[str, Any]]  # of each of the grid's points, as typed: a run does not tell 10 from 10.0
    attachments: Record  # it holds the text of the user's code
    installed: dict[str, str]

    @classmethod
    def of(cls, grid: Grid, run_folder: Path, jobs: int, serial: bool, retry: bool) -> Self:
        return cls(
            jobs=jobs,
            serial=serial,
            retry=retry,
            trials=grid.trials,
            trial_timeout_s=grid.trial_timeout_s,
            precision=grid.precision,
            save_designs=isinstance(grid.task, IrsTask) and grid.task.save_designs,
            options={point.point_id: point.options for point in grid.points},
            attachments=Record.model_validate(grid.task.attachments.record(run_folder)),
            installed=_installed_code(),
        )

    @classmethod
    def read(cls, place: Path) -> Self:
        return cls.model_validate_json((place / _FILE).read_bytes())

    def save(self, place: Path) -> None:
        write_whole(place, place / _FILE, self.model_dump_json().encode())

    def grid(self, run_folder: Path, manifest: Manifest) -> Grid:
        """Return the grid as submitted, or raise an `InputError` if what could not be frozen has changed."""
        _refuse(differences(self.installed, _installed_code()))
        task, stored = self._task(run_folder, manifest), {each.point_id: each for each in manifest.resolved_points()}
        points = tuple(_with_options(stored[point_id], options) for point_id, options in self.options.items())
        records = manifest.records()
        _refuse(listed(manifest.codes[records[point.point_id].code].changes(task.code(point)) for point in points))
        return Grid(
            name=manifest.name,
            description="",
            seed=manifest.seed,
            trials=self.trials,
            trial_timeout_s=self.trial_timeout_s,
            precision=self.precision,
            points=points,
            swept=tuple(manifest.swept),
            given=tuple(manifest.given),
            scheme_keys=tuple(manifest.scheme_keys),
            task=task,
            warnings=(),
            text=manifest.grid_text,
            path=run_folder,
        )

    def _task(self, run_folder: Path, manifest: Manifest) -> Task:
        try:
            return load_task(manifest.task, Attachments.as_recorded(self.attachments, run_folder), self.save_designs)
        except (ValueError, ImportError, UserCodeError) as error:
            raise _refusal([str(error).rstrip(".")]) from None


def _with_options(point: Point, options: dict[str, Any]) -> Point:
    keys = {name: value for name, value in point.parameters.items() if value is not None}
    return Point(point.point_id, keys | {OPTION_PREFIX + name: as_tuples(value) for name, value in options.items()})


def _installed_code() -> dict[str, str]:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    engine = digest(file.read_text(encoding="utf-8") for file in files if file.stem.isidentifier())
    return worker_code([]) | {"irsexp's code of the engine": engine}


def _refuse(changes: list[str]) -> None:
    if changes:
        raise _refusal(changes)


def _refusal(changes: Iterable[str]) -> InputError:
    return InputError(
        f"this is not what was submitted: {'; '.join(changes)}. The job ran no trial. Undo the change or keep it, "
        "and then launch again."
    )
