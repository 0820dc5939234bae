"""Opening a run folder's manifest, or rebuilding it from the parts when it is lost."""

from pathlib import Path

import polars as pl

from irsexp.errors import InputError
from irsexp.notes import warn
from irsexp.store.files import MANIFEST, write_failure
from irsexp.store.lock import is_locked
from irsexp.store.manifest import DamagedManifest, Manifest, parse_manifest
from irsexp.store.parts import list_parts, read_header, scan_parts, set_aside
from irsexp_tasks.point import PARAMETERS, Point


def manifest_for_reading(folder: Path) -> Manifest:
    manifest, _ = _stored_or_rebuilt(folder)
    if manifest is None:
        raise InputError(_not_a_run(folder))
    if manifest.launches[-1].state == "running" and not is_locked(folder):
        latest = _stored_or_rebuilt(folder)[0] or manifest  # the launch may have ended between the two looks
        if latest.launches[-1].id == manifest.launches[-1].id:
            latest.mark_dead_launches()
        return latest
    return manifest


def manifest_for_writing(folder: Path) -> Manifest | None:
    """Return None for a folder that holds no run yet. The caller holds the lock."""
    manifest, rebuilt = _stored_or_rebuilt(folder)
    if manifest:
        manifest.mark_dead_launches()
        if rebuilt and (folder / MANIFEST).exists():
            set_aside(folder, folder / MANIFEST, "is damaged")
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
        return parse_manifest(path.read_bytes(), folder), False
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
    headers = [header for part in parts if (header := read_header(part.path))]
    if not headers:
        return None
    manifests = [parse_manifest(header, folder) for header in dict.fromkeys(headers)]
    manifests.sort(key=lambda manifest: manifest.launches[0].started)
    manifest = manifests[-1]
    manifest.launches = [each.launches[0] for each in manifests]
    rows = scan_parts(parts).group_by("point_id").agg(pl.col(*PARAMETERS).first(), trials=pl.len())
    found = rows.sort(*manifest.swept, "point_id").collect()
    points = [Point.from_parameters(row) for row in found.select(*PARAMETERS).iter_rows(named=True)]
    manifest.include(points, dict(found.select("point_id", "trials").iter_rows()), ())
    return manifest


def _not_a_run(folder: Path) -> str:
    if not folder.is_dir():
        return f"{folder} is not a folder. Name a run's folder, such as runs/demo; `irsexp launch` makes one."
    inside = [str(child) for child in sorted(folder.iterdir()) if (child / MANIFEST).is_file()]
    hint = f"These inside it are: {', '.join(inside[:5])}." if inside else "Name the folder that a launch printed."
    return f"{folder} is not a run: it has no {MANIFEST}. {hint}"
