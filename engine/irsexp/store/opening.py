"""Opening a run folder's manifest, or rebuilding it from the parts when it is lost."""

from pathlib import Path

import polars as pl

from irsexp.errors import InputError
from irsexp.notes import command_line, warn
from irsexp.store.folder import MANIFEST, BusyError, is_locked, write_failure
from irsexp.store.formats import DamagedManifest, parse_manifest
from irsexp.store.manifest import Manifest, adopt_task, set_points
from irsexp.store.parts import Part, list_parts, read_header, set_aside
from irsexp.store.shards import adopt_results, shard_manifests
from irsexp.store.writer import finish_removal
from irsexp_base.files import read_file
from irsexp_tasks.catalog import DEFAULT_TASK, default_task
from irsexp_tasks.columns import as_tuples
from irsexp_tasks.point import Point


def manifest_for_reading(folder: Path) -> Manifest:
    manifest, _ = _stored_or_rebuilt(folder)
    if manifest is None:
        raise InputError(_not_a_run(folder))
    if manifest.on_slurm:  # its jobs live without the run's lock
        adopt_results(manifest, shard_manifests(folder, manifest))
    elif manifest.launches[-1].state == "running" and not is_locked(folder):
        latest = _stored_or_rebuilt(folder)[0] or manifest  # the launch may have ended between the two looks
        if latest.launches[-1].id == manifest.launches[-1].id and not latest.on_slurm:
            latest.mark_dead_launches()
        return latest
    return manifest


def manifest_for_writing(folder: Path) -> Manifest | None:
    """Return the manifest with a killed launch's work tidied up, or None if there is no run. Hold the lock first."""
    manifest, rebuilt = _stored_or_rebuilt(folder)
    if manifest and manifest.on_slurm:
        raise BusyError(
            f"{folder} is busy: it has jobs on Slurm. Wait until `{command_line('status', folder)}` shows that they "
            f"have ended, or end them with `{command_line('cancel', folder)}`."
        )
    if manifest:
        manifest.mark_dead_launches()
        if rebuilt and (folder / MANIFEST).exists():
            set_aside(folder, folder / MANIFEST, "is damaged")
        finish_removal(folder, manifest)
    return manifest


def create_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}. Choose another with --out.") from None
    except OSError as error:
        raise write_failure(folder, error) from None


def _stored_or_rebuilt(folder: Path) -> tuple[Manifest | None, bool]:
    path = folder / MANIFEST
    try:
        return parse_manifest(read_file(path), folder), False
    except (FileNotFoundError, NotADirectoryError):
        if not list_parts(folder):
            return None, False
        fault = "is missing"
    except DamagedManifest:
        fault = "is damaged, or is not irsexp's"
    manifest = _rebuilt(folder)
    if manifest is None:
        raise InputError(f"{path} {fault}, and no stored trials there can replace it. Name another folder.")
    warn(f"{path} {fault}. It is rebuilt from the stored trials; the next launch saves it.")
    return manifest, True


def _rebuilt(folder: Path) -> Manifest | None:
    parts = [part for part in list_parts(folder) if not part.damage]
    headers = {part: header for part in parts if (header := read_header(part.path))}
    if not headers:
        return None
    manifests = {header: parse_manifest(header, folder) for header in dict.fromkeys(headers.values())}
    # A launch's later headers know more of the user's metrics, and they come later here too.
    ordered = sorted(manifests.values(), key=lambda manifest: manifest.launches[0].started)
    launches = {each.launches[0].id: each.launches[0] for each in ordered}
    manifest = ordered[-1].model_copy(deep=True, update={"launches": list(launches.values())})
    if manifest.on_slurm:  # as every part says that was written while its shards were joined
        manifest.mark_dead_launches()
    own = [part for part in parts if part.seeds == {manifest.seed}]
    points = {point.point_id: point for part in own for point in _points_in(part, manifest)}
    along_axes = sorted(points.values(), key=lambda point: _place_of(point, manifest.swept))
    set_points(manifest, along_axes)
    if manifest.task == DEFAULT_TASK:
        _restore_objectives(manifest)
    allowed = list(dict.fromkeys(change for launch in manifest.launches for change in launch.accepted_changes))
    # Where it cannot be told which code a point ran, the next launch replays a sample to see.
    codes = {code for launch in manifest.launches for code in launch.codes}
    for record in manifest.points:
        record.trials = sum(part.trials[record.point_id].rows for part in own if record.point_id in part.trials)
        first = next(part for part in own if record.point_id in part.trials)
        record.since = manifests[headers[first]].launches[0].id if first in headers else ""
        record.code = next(iter(codes)) if len(codes) == 1 else ""
        record.changes, record.mixed = list(allowed), bool(allowed)
        tried = [each.unrepeatable[record.code] for each in manifest.launches if record.code in each.unrepeatable]
        record.unrepeatable = max(tried, key=len, default=None)
    return manifest


def _points_in(part: Part, manifest: Manifest) -> list[Point]:
    names = [key.name for key in manifest.keys if key.name in part.schema.names]
    rows = pl.scan_parquet(part.path, glob=False).select("point_id", *names).unique("point_id").collect()
    return [Point(point_id, dict(zip(names, map(as_tuples, values), strict=True))) for point_id, *values in rows.rows()]


def _place_of(point: Point, swept: list[str]) -> list[object]:
    values = [point.parameters.get(name) for name in swept]
    return [*((value is None, value) for value in values), point.point_id]


def _restore_objectives(manifest: Manifest) -> None:
    """Rows do not name their objective, and those of an older release lack its later keys."""
    task = default_task()
    adopt_task(manifest, task)
    for record, point in zip(manifest.points, manifest.resolved_points(), strict=True):
        record.objective = task.objective(point)


def _not_a_run(folder: Path) -> str:
    if not folder.is_dir():
        return f"{folder} is not a folder. Name a run's folder, such as runs/demo; `irsexp launch` makes one."
    inside = [str(child) for child in sorted(folder.iterdir()) if (child / MANIFEST).is_file()]
    hint = f"These inside it are: {', '.join(inside[:5])}." if inside else "Name the folder that a launch printed."
    return f"{folder} is not a run: it has no {MANIFEST}. {hint}"
