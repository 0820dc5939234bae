"""Reading a manifest of any released format. An older one is brought up to date in memory."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from irsexp.errors import InputError
from irsexp.store.manifest import FORMAT, Manifest, set_points
from irsexp_tasks.columns import as_tuples
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.inputs import InputRecord
from irsexp_tasks.point import Point
from irsexp_tasks.user_code.sources import digest

# What format 1 did not store: its presets, and the keys and metrics with which format 2 began. It never changes.
_FORMAT_1 = Path(__file__).with_name("format_1.json")


class DamagedManifest(ValueError):
    """The text is not a manifest."""


def parse_manifest(text: bytes, folder: Path) -> Manifest:
    try:
        content = json.loads(text)
        stored_format = int(content["format"])
        if stored_format <= FORMAT:
            content["format"] = FORMAT  # format 3 only added to format 2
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
    frozen = json.loads(_FORMAT_1.read_bytes())
    presets = frozen.pop("presets")
    manifest = Manifest.model_validate(content | frozen | {"task": "irs"})
    defaults = {key.name: key.default for key in manifest.keys}
    points = [_with_later_keys(point, defaults) for point in manifest.resolved_points()]
    if points:  # the header of a part has none
        set_points(manifest, points)
        manifest.given = _keys_set_by_grids(manifest, points, presets)
    if any(point.parameters["start"] == "random" for point in points):
        manifest.kept_defaults = {"start": "random"}

    record, fingerprints = InputRecord.model_validate(manifest.attachments), content.get("fingerprints", {})
    allowed = list(dict.fromkeys(change for launch in manifest.launches for change in launch.accepted_changes))
    code_ids = {}
    for solver in {point.parameters["solver"] for point in points}:
        code = _format_1_code(fingerprints, record, solver)
        manifest.codes[code.id], code_ids[solver] = code, code.id
    for entry, point in zip(manifest.points, points, strict=True):
        entry.objective, entry.code = "min_rate_bps_hz", code_ids[point.parameters["solver"]]
        entry.changes, entry.mixed = list(allowed), bool(allowed)  # it did not record which points those reached
    return manifest


def _with_later_keys(point: Point, defaults: Mapping[str, Any]) -> Point:
    """Return the point with the keys that format 2 added. Before `start` existed, `alternating` began at random."""
    stored = {name: value for name, value in point.parameters.items() if value is not None}
    start = {"start": "random"} if stored["solver"] == "alternating" else {}
    return Point(point.point_id, {**defaults, **start, **stored})


def _format_1_code(fingerprints: Mapping[str, str], record: InputRecord, solver: str) -> Code:
    paths = {name: value for name, value in fingerprints.items() if "/" in name}
    unused = {"irs_core/alternating", "irs_core/joint", "irs_core/user_solver.py"} - {f"irs_core/{solver}"}
    return Code(
        irsexp={"first release": digest(f"{name} {paths[name]}" for name in sorted(paths.keys() - unused))},
        libraries={name: value for name, value in fingerprints.items() if name not in paths},
        user_files=record.code_fingerprints([solver] if ":" in solver else []),
        channels=record.channel_fingerprints,
    )


def _keys_set_by_grids(manifest: Manifest, points: Sequence[Point], presets: Mapping[str, Any]) -> list[str]:
    """Find the keys that vary although a grid that left them out would have given them other values."""
    shared, defaults = manifest.shared_parameters, {key.name: key.default for key in manifest.keys}
    varying = [name for name in defaults if name not in shared and name != "start"]
    given = [name for name in manifest.swept if name in varying]

    def value_if_left_out(name: str, point: Point) -> Any:
        written = shared | {each: point.parameters[each] for each in given}
        values = defaults | presets[written.get("preset", defaults["preset"])] | written
        bandwidth_db = 10 * math.log10(values["bandwidth_hz"])
        if name == "irs_surfaces":
            return len(values["irs_positions_m"])
        if name == "noise_dbm":
            return round(values["noise_dbm_hz"] + bandwidth_db, 10)
        if name == "noise_dbm_hz" and "noise_dbm" in written:
            return round(values["noise_dbm"] - bandwidth_db, 10)
        return as_tuples(values[name])

    # Of the two forms of the noise, the total is the one to show.
    for name in sorted(varying, key=lambda name: name == "noise_dbm_hz"):
        if name not in given and any(value_if_left_out(name, point) != point.parameters[name] for point in points):
            given.append(name)
    return given
