"""The axes of a sweep: one key with its values, or several keys that move together."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from irsexp.grid.limits import MAX_POINTS
from irsexp.grid.problems import Refusal, shown
from irsexp.grid.ranges import expand_range
from irsexp.grid.values import key_levels, nesting, read_value
from irsexp_tasks.columns import type_of_values
from irsexp_tasks.declared_keys import DeclaredKey
from irsexp_tasks.point import OPTIONS

Axis = dict[str, list[Any]]  # each key's values; the lists are equally long

_MAX_FAULTS_SHOWN = 3


def read_column(key: DeclaredKey, typed: object) -> list[Any]:
    """Return the values that a swept key takes."""
    values, faults = [], list[str]()
    for item in _listed(key, typed):
        try:
            values.append(read_value(key, item))
        except Refusal as refusal:
            faults.append(str(refusal))
            if len(faults) == _MAX_FAULTS_SHOWN:
                break
    if faults:
        raise Refusal(*faults)
    if key.table == OPTIONS and type_of_values(values) is None:
        raise Refusal("these values differ in type, and a column has one type. Give all numbers, or all text.")
    return values


def _listed(key: DeclaredKey, typed: object) -> Sequence[object]:
    if isinstance(typed, dict):
        values = expand_range(typed)
        # An option has no declared type, and its function may need whole numbers.
        as_typed = all(type(part) in (int, bool) for part in typed.values())
        whole = key.table == OPTIONS and as_typed and all(value.is_integer() for value in values)
        return [int(value) for value in values] if whole else values
    if not isinstance(typed, list | tuple):
        return [typed]
    if not typed:
        raise Refusal("the axis is empty. Give at least one value, or remove the line.")
    if len(typed) > MAX_POINTS:
        raise Refusal(f"the axis has more values than the limit of {MAX_POINTS:,} points. Give fewer.")
    depth = key_levels(key)
    if nesting(typed) == depth == 2 and len(typed) > 1:
        raise Refusal(
            "this could be one layout of several positions, or several layouts of one. For the first, move it to "
            "[scenario]; for the second, give each layout its own brackets, like [[[0, 60, 40]], [[0, 30, 40]]]."
        )
    return typed if nesting(typed) > depth else [typed]


def rows_of(axis: Axis) -> list[tuple[Any, ...]]:
    return list(zip(*axis.values(), strict=True))


def check_axis(axis: Axis) -> None:
    if len({len(values) for values in axis.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in axis.items())
        raise Refusal(f"zipped keys differ in length ({lengths}). Give each the same number of values.")
    for row, count in Counter(rows_of(axis)).items():
        if count > 1:
            raise Refusal(f"{shown(row[0] if len(row) == 1 else row)} is repeated. List each value once.")


def without_key(axis: Axis, name: str) -> Axis:
    """Remove a key from an axis, and with it the rows that only this key told apart."""
    rest = {other: values for other, values in axis.items() if other != name}
    rows = list(dict.fromkeys(rows_of(rest)))
    return {other: [row[index] for row in rows] for index, other in enumerate(rest)}
