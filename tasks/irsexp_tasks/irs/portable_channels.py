"""A run's channel files, and the `[channels]` that finds copies of them beside another grid."""

import os
import posixpath
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path, PureWindowsPath

from irs_core.channels.files.paths import find_files, is_pattern
from irsexp_tasks.fingerprints import CHANNEL_DATA, Code
from irsexp_tasks.inputs import Inputs, Json
from irsexp_tasks.irs.network import replaced_files
from irsexp_tasks.irs.task import IrsTask
from irsexp_tasks.point import Point


def portable_channels(inputs: Inputs, points: Mapping[Point, Code]) -> tuple[Json, dict[str, Path]]:
    """Return the table, and the files by their place from the grid. Raise a `ValueError` if one has changed.

    The table's own files all get places inside the grid's folder. A point's file keeps its name, which is in its id.
    """
    for folder in inputs.folders[:-1]:
        try:
            return _in_folder(folder, inputs, points)
        except ValueError:
            continue
    return _in_folder(inputs.folders[-1], inputs, points)


def _in_folder(folder: Path, inputs: Inputs, points: Mapping[Point, Code]) -> tuple[Json, dict[str, Path]]:
    task = IrsTask("", Inputs((folder,), channels=inputs.channels))
    for point, then in points.items():
        now = task.with_own_files(Code(channels=task.inputs.channel_fingerprints), point)
        own = {name: value for name, value in then.user_files.items() if name.startswith(CHANNEL_DATA)}
        if changes := Code(channels=inputs.channel_fingerprints, user_files=own).outside_changes(now):
            raise ValueError(changes[0])
    files: dict[str, Path] = {}
    new_folders: dict[Path, str] = {}

    def moved(table: Json) -> Json:
        table = {name: moved(value) if isinstance(value, dict) else value for name, value in table.items()}
        if not isinstance(written := table.get("file"), str):
            return table
        head, rest = _split(folder, written)
        if head.split("/")[0] in ("..", "~") or PureWindowsPath(head).anchor:
            place = new_folders.setdefault(_resolved(folder, head), f"channels-{len(new_folders) + 1}")
            table["file"] = f"{place}/{rest}"
            files.update((f"{place}/{name}", path) for name, path in _found(folder, written))
        else:
            files.update((posixpath.join(head, name), path) for name, path in _found(folder, written))
        return table

    table = moved(inputs.channels or {})
    for written in {written for point in points for written in replaced_files(point.parameters).values()}:
        files.update((posixpath.join(_split(folder, written)[0], name), path) for name, path in _found(folder, written))
    return table, files


def _split(folder: Path, written: str) -> tuple[str, str]:
    """Part a path into its plain folders, and the rest from its first pattern, archive or file on."""
    parts = posixpath.normpath(written.replace("\\", "/")).split("/")
    ends = (
        index
        for index, part in enumerate(parts)
        if is_pattern(part) or _resolved(folder, "/".join(parts[: index + 1])).is_file()
    )
    end = next(ends, len(parts) - 1)
    return "/".join(parts[:end]) or ("/" if end else ""), "/".join(parts[end:])


def _resolved(folder: Path, written: str) -> Path:
    return Path(os.path.normpath(folder / (Path.home() / written[2:] if f"{written}/"[:2] == "~/" else written)))


def _found(folder: Path, written: str) -> Iterator[tuple[str, Path]]:
    """Go through the files on the disk that a path names, each with its name from the path's plain folders."""
    start = _resolved(folder, _split(folder, written)[0])
    with ExitStack() as closing:
        for location in find_files(folder, written, closing).locations:
            path = Path(str(location.root.filename)) if isinstance(location, zipfile.Path) else location
            yield Path(os.path.relpath(path, start)).as_posix(), path
