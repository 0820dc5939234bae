"""Reading a manifest of any released format. An older one is brought up to date in memory."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from irsexp.errors import InputError
from irsexp.store.manifest import FORMAT, Manifest, adopt_task
from irsexp_tasks.attachment_record import Record
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.irs.task import irs_task
from irsexp_tasks.point import Point
from irsexp_tasks.user_code.sources import digest


class DamagedManifest(ValueError):
    """The text is not a manifest."""


def parse_manifest(text: bytes, folder: Path) -> Manifest:
    try:
        content = json.loads(text)
        stored_format = int(content["format"])
        if stored_format <= FORMAT:
            manifest = _from_format_1(content) if stored_format == 1 else Manifest.model_validate(content)
            if not manifest.launches:
                raise ValueError("it lists no launch")
            return manifest
    except (ValueError, TypeError, KeyError) as error:
        raise DamagedManifest(str(error)) from None
    raise InputError(
        f"{folder} was written by a newer irsexp, in format {stored_format}; this one reads formats up to {FORMAT}. "
        "Upgrade irsexp to open it."
    )


def _from_format_1(content: dict[str, Any]) -> Manifest:
    """Format 1 knew one task, so it stored no keys or metrics, and one set of fingerprints for all points."""
    task = irs_task()
    manifest = Manifest.model_validate(content | {"format": FORMAT, "task": task.name})
    stored = manifest.shared_parameters.keys() | {name for record in manifest.points for name in record.parameters}
    manifest.keys = [task.keys[name].record for name in stored]
    adopt_task(manifest, task)
    points = manifest.resolved_points()
    manifest.given = _keys_set_by_grids(manifest, points, stored)

    record, fingerprints = Record.model_validate(manifest.attachments), content.get("fingerprints", {})
    allowed = list(dict.fromkeys(change for launch in manifest.launches for change in launch.accepted_changes))
    code_ids = {}
    for solver in {point.parameters["solver"] for point in points}:
        code = _format_1_code(fingerprints, record, solver)
        manifest.codes[code.id], code_ids[solver] = code, code.id
    for entry, point in zip(manifest.points, points, strict=True):
        entry.objective, entry.code = task.objective(point), code_ids[point.parameters["solver"]]
        entry.changes, entry.mixed = list(allowed), bool(allowed)  # it did not record which points those reached
    return manifest


def _format_1_code(fingerprints: Mapping[str, str], record: Record, solver: str) -> Code:
    paths = {name: value for name, value in fingerprints.items() if "/" in name}
    unused = {"irs_core/alternating", "irs_core/joint", "irs_core/user_solver.py"} - {f"irs_core/{solver}"}
    return Code(
        irsexp={"first release": digest(f"{name} {paths[name]}" for name in sorted(paths.keys() - unused))},
        libraries={name: value for name, value in fingerprints.items() if name not in paths},
        user_files=record.code_fingerprints([solver] if ":" in solver else []),
        channels=record.channel_fingerprints,
    )


def _keys_set_by_grids(manifest: Manifest, points: Sequence[Point], stored: set[str]) -> list[str]:
    """Find the keys that vary although a grid that left them out would have given them other values."""
    task, shared = irs_task(), manifest.shared_parameters
    varying = [key.name for key in manifest.keys if key.name in stored and key.name not in shared]
    given = [name for name in manifest.swept if name in varying]

    def follows(name: str) -> bool:
        cases = {(tuple(point.parameters[each] for each in given), point.parameters[name]) for point in points}
        try:
            return all(
                task.point(
                    {**points[0].parameters, **dict.fromkeys(varying), **dict(zip(given, values, strict=True))}
                ).parameters[name]
                == value
                for values, value in cases
            )
        except ValueError:
            return False

    # Of the two forms of the noise, the total is the one to show.
    for name in sorted(varying, key=lambda name: name == "noise_dbm_hz"):
        if name not in given and not follows(name):
            given.append(name)
    return given
