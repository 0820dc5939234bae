"""Grid keys and their values as people read them, and as columns of a frame."""

from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl
import pyarrow as pa

from irsexp.store.reading import StoredRun
from irsexp.text import printable, value_text
from irsexp_tasks.columns import SCHEME, Key
from irsexp_tasks.point import OPTION_PREFIX, Point

_NOT_SET = "not set"


def table_keys(run: StoredRun) -> list[Key]:
    """Return the keys that head a table: those that tell points apart, and axes with a single value too."""
    return [run.keys[name] for name in dict.fromkeys([*run.manifest.swept, *run.swept]) if name in run.keys]


def key_columns(points: Sequence[Point], keys: Iterable[Key]) -> list[pl.Series]:
    """Return each key's values, one a point, typed as in the stored trials."""
    return [
        pl.Series(key.name, pa.array([point.parameters.get(key.name) for point in points], key.arrow_type))
        for key in keys
    ]


def values_of(point: Point, names: Iterable[str]) -> tuple[Any, ...]:
    return tuple(point.parameters.get(name) for name in names)


def distinct_values(points: Iterable[Point], name: str) -> list[Any]:
    """Return the values that a key takes, in grid order. It is None where it does not apply."""
    return list(dict.fromkeys(point.parameters.get(name) for point in points))


def names_a_method(key: Key) -> bool:
    """Say whether a key tells how a result was reached. Its values are then curves, and not places on an axis."""
    return key.type == "text" and key.table in ("method", SCHEME.table)


def axis_label(key: Key) -> str:
    """Return the label and unit that the key was declared with.

    >>> axis_label(Key(name="height_m", type="float", table="scenario", label="Height", unit="m"))
    'Height (m)'
    """
    return f"{_label(key)} ({key.unit})" if key.unit else _label(key)


def value_name(key: Key, value: Any) -> str:
    """Return a value as a paper prints it beside its key's label: "random" for the words "random phases"."""
    if (words := dict(key.words).get(value)) is None:
        return _NOT_SET if value is None else printable(value_text(value))
    first, _, noun = words.partition(" ")
    sharing = sum(other.partition(" ")[2] == noun for _, other in key.words)
    return first if 2 * sharing > len(key.words) else words


def setting_name(key: Key, value: Any) -> str:
    """Return a setting in words that stand alone, as in a legend.

    >>> setting_name(Key(name="height_m", type="float", table="scenario", label="Height", unit="m"), 20.0)
    'Height = 20 m'
    """
    if value is None:
        return f"{_label(key)} {_NOT_SET}"
    name = value_name(key, value)
    return dict(key.words).get(value) or (name if names_a_method(key) else f"{_label(key)} = {name} {key.unit}".strip())


def point_name(point: Point, keys: Iterable[Key]) -> str:
    return ", ".join(setting_name(key, point.parameters.get(key.name)) for key in keys)


def _label(key: Key) -> str:
    return key.label or key.name.removeprefix(OPTION_PREFIX)
