"""Which keys a reader must be shown to know what sets a run's points apart."""

from collections.abc import Sequence
from typing import Any

from irsexp.store.manifest import Manifest
from irsexp_tasks.point import PARAMETERS, Point


def varying_keys(manifest: Manifest, points: Sequence[Point]) -> tuple[str, ...]:
    """Return the swept keys that vary, then those changed between launches, unless another key sets them."""
    varying = [key for key in PARAMETERS if key not in manifest.shared_parameters]
    keys = [key for key in manifest.swept if key in varying]
    # Of the two forms of the noise, the total is the one to show.
    for key in sorted(varying, key=lambda key: key == "noise_dbm_hz"):
        if key not in keys and not _follows(key, keys, manifest.shared_parameters, points):
            keys.append(key)
    return tuple(keys)


def _follows(key: str, keys: list[str], shared: dict[str, Any], points: Sequence[Point]) -> bool:
    """Say whether a grid that left the key out would have given each point its value."""
    cases = {(tuple(point.parameters[each] for each in keys), point.parameters[key]) for point in points}
    try:
        return all(
            Point.from_parameters(shared | dict(zip(keys, given, strict=True))).parameters[key] == value
            for given, value in cases
        )
    except ValueError:
        return False
