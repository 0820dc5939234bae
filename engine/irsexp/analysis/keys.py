"""Grid keys and their values as people read them, and as columns of a frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import polars as pl
import pyarrow as pa

from irsexp.text import value_text
from irsexp_tasks.irs.task import irs_task
from irsexp_tasks.point import Point

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

PARAMETERS = {name: key.field for name, key in irs_task().keys.items()}
_PROTOCOL_NAMES = {"nota": "N-OTA", "ota": "OTA"}
_PHASES_NAMES = {"optimized": "optimised", "random": "random", "none": "no surface"}


def table_keys(run: StoredRun) -> list[str]:
    """Return the keys that head a table: those that tell points apart, and axes with a single value too."""
    return list(dict.fromkeys([*run.manifest.swept, *run.swept]))


def key_columns(points: Sequence[Point], keys: Sequence[str]) -> list[pl.Series]:
    """Return each key's values, one a point, typed as in the stored trials."""
    return [pl.Series(key, pa.array([point.parameters[key] for point in points])) for key in keys]


def values_of(point: Point, keys: Sequence[str]) -> tuple[Any, ...]:
    return tuple(point.parameters[key] for key in keys)


def distinct_values(points: Sequence[Point], key: str) -> list[Any]:
    """Return the values that a key takes, in grid order."""
    return list(dict.fromkeys(point.parameters[key] for point in points))


def is_numeric(key: str) -> bool:
    return type(PARAMETERS[key].default) in (int, float)


def unit_of(key: str) -> str:
    extra = PARAMETERS[key].json_schema_extra
    return str(extra["unit"]) if isinstance(extra, dict) else ""


def axis_label(key: str) -> str:
    """Return the label and unit that the key was declared with.

    >>> axis_label("bs_power_dbm")
    'BS power (dBm)'
    """
    title, unit = PARAMETERS[key].title or key, unit_of(key)
    return f"{title} ({unit})" if unit else title


def value_name(key: str, value: Any) -> str:
    """Return a value as a paper prints it beside its key's label."""
    if key == "phase_bits" and value == 0:
        return "continuous"
    return {"protocol": _PROTOCOL_NAMES, "phases": _PHASES_NAMES}.get(key, {}).get(value) or value_text(value)


def setting_name(key: str, value: Any) -> str:
    """Return a setting in words that stand alone, as in a legend.

    >>> setting_name("protocol", "nota"), setting_name("bs_power_dbm", 20.0)
    ('N-OTA', 'BS power = 20 dBm')
    """
    name = value_name(key, value)
    if key == "phase_bits":
        return f"{name}-bit phases" if value else f"{name} phases"
    if key == "phases" and value != "none":
        return f"{name} phases"
    if key in ("protocol", "phases", "solver", "preset"):
        return name
    return f"{PARAMETERS[key].title} = {name} {unit_of(key)}".strip()


def point_name(point: Point, keys: Sequence[str]) -> str:
    return ", ".join(setting_name(key, point.parameters[key]) for key in keys)
