"""The values that a user's function returns, checked and made into columns."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from irsexp_tasks.columns import LIST_OF, Metric, Row, arrow_type
from irsexp_tasks.point import OPTION_PREFIX

MEASURED = {b"measured": b"true"}  # the metadata of a column that the grid's `metrics` gave
_LARGEST_EXACT_INTEGER = 2**53
_MAX_NAME_LENGTH = 200
# Every number is stored as a float, so that a function may return 0 in one trial and 0.5 in the next.
_COLUMN_TYPES = {float: "float", bool: "boolean", str: "text", list: LIST_OF + "float"}
_WORDS = {"float": "a number", "boolean": "true or false", "text": "text", LIST_OF + "float": "a list"}
_QUICK: dict[type, Callable[[Any], Any]] = {float: float, np.float64: float, bool: bool, np.bool_: bool}


class ResultError(Exception):
    """A user's function returned something that cannot be stored."""


class ResultReader:
    """Checks the results of one function. It remembers the names that it has accepted, since trials can be quick."""

    def __init__(self, source: str, reserved: frozenset[str]) -> None:
        self._source, self._reserved = source, reserved
        self._accepted: set[str] = set()

    def read(self, result: object) -> Row:
        if not isinstance(result, dict | Mapping):
            found = "nothing" if result is None else f"a {type(result).__name__}"
            raise ResultError(f'{self._source} gave {found}. Give a dictionary of results, such as {{"gain": 1.5}}')
        if not self._accepted.issuperset(result):
            self._accepted.update(map(self._checked_name, result))
        return {
            name: convert(value) if (convert := _QUICK.get(type(value))) else self._value(name, value)
            for name, value in result.items()
        }

    def _checked_name(self, name: object) -> str:
        # Polars reads `*` and `^…$` as patterns.
        if not isinstance(name, str) or not name.isprintable() or name[:1] in "*^ " or len(name) > _MAX_NAME_LENGTH:
            raise ResultError(f"{self._source} named a result {name!r}. Use a short name that starts with a letter")
        if name in self._reserved or name.startswith(OPTION_PREFIX):
            raise ResultError(
                f"{self._source} named a result {name!r}, and that name is reserved for a column of irsexp's. "
                f"Rename the result, for example to {'my_' + name!r}"
            )
        return name

    def _value(self, name: str, value: object) -> object:
        if isinstance(value, np.ndarray) and np.ma.is_masked(value):  # a masked entry has no value
            value = None if value.ndim == 0 else np.ma.filled(value * 1.0, np.nan)
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, str):
            return storable(str(value))
        if isinstance(value, int) and abs(value) > _LARGEST_EXACT_INTEGER:
            raise ResultError(f"the result {name!r} of {self._source} is too large to store exactly. Give it as text")
        if isinstance(value, numbers.Real):
            return float(value)
        if isinstance(value, list | tuple | np.ndarray):
            flat = isinstance(value, np.ndarray) or all(np.ndim(item) == 0 for item in value)
            array = np.asarray(value) if flat else None
            if array is not None and array.ndim == 1 and array.dtype.kind in "biuf":
                return array.astype(np.float64).tolist()
        remedy = "Give a number, true or false, text, or a flat list of numbers"
        if isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c":
            remedy = "It is complex: give its magnitude, or its real and imaginary parts as two results"
        raise ResultError(f"the result {name!r} of {self._source} is a {type(value).__name__}. {remedy}")


def storable(text: str) -> str:
    """Python's text need not be valid Unicode, and Parquet's must."""
    return text.encode(errors="backslashreplace").decode()


def result_columns(rows: Sequence[Row], declared: Sequence[Metric]) -> dict[str, pa.Array]:
    """Return the declared columns, and then the user's own.

    The columns end before a row in which a result changes its type. That row then starts a batch, and the driver,
    which knows each column's type in the whole run, tells the user.
    """
    values = {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}
    types = {metric.name: metric.type for metric in declared}
    for name, column in values.items():
        if name not in types and (kinds := set(map(type, column)) - {type(None)}):
            first = type(next(value for value in column if value is not None))
            if len(kinds) > 1:
                end = next(index for index, value in enumerate(column) if type(value) in kinds - {first})
                return result_columns(rows[:end], declared)
            types[name] = _COLUMN_TYPES[first]
    return {
        name: pa.array(values[name], arrow_type(kind)) if name in values else pa.nulls(len(rows), arrow_type(kind))
        for name, kind in types.items()
    }


def metric_of(field: pa.Field) -> Metric:
    """Describe a column that a user's function has added."""
    kind = next(name for name in _WORDS if arrow_type(name) == field.type)
    return Metric(name=field.name, type=kind, own=True, measured=field.metadata == MEASURED)


def type_in_words(metric: Metric) -> str:
    return _WORDS.get(metric.type, metric.type)
