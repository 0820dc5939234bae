"""The axes of a sweep: one key with its list or range of values, or several keys that move together."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from irsexp.grid.keys import RANGE_KEYS, key_levels, nesting, read_value
from irsexp.grid.model import MAX_POINTS, Range
from irsexp.grid.problems import Refusal, shown
from irsexp_tasks.columns import type_of_values
from irsexp_tasks.keys import DeclaredKey
from irsexp_tasks.point import OPTIONS

_FORM = "Write { start = 0, stop = 30, step = 5 }, or { start = 0, stop = 30, count = 7 } with an optional log = true."


def expand_range(table: Mapping[str, object]) -> list[float]:
    given = {str(name).lower(): value for name, value in table.items()}
    forms = ({"start", "stop", "step"}, {"start", "stop", "count"}, {"start", "stop", "count", "log"})
    if set(given) not in forms or len(given) < len(table):
        raise Refusal(f"{shown(table)} is not a range. {_FORM}")
    spec = Range.model_validate({name: _read_part(name, value) for name, value in given.items()})
    if spec.log:
        return _geometric(spec)
    # Exact fractions of the typed decimals, so that 0.1 + 2 × 0.1 is the 0.3 of a list and names the same point.
    start, stop, step = (Fraction(repr(number)) for number in (spec.start, spec.stop, spec.step))
    if "count" in given:
        return [float(start + (stop - start) * index / (spec.count - 1)) for index in range(spec.count)]
    if step == 0 or (stop - start) / step < 0:
        raise Refusal("the range is empty or never reaches its stop. Give a step that leads from start to stop.")
    count = (stop - start) // step + 1
    if count > MAX_POINTS:
        raise Refusal(f"the range has more values than the limit of {MAX_POINTS:,} points. Give a larger step.")
    return [float(start + step * index) for index in range(count)]


def _read_part(name: str, value: object) -> object:
    try:
        return read_value(RANGE_KEYS[name], value)
    except Refusal as refusal:
        raise Refusal(f"the range's {name}: {refusal}") from None


def _geometric(spec: Range) -> list[float]:
    if min(spec.start, spec.stop) <= 0:
        raise Refusal("a logarithmic range needs a start and a stop above 0. Change them, or remove log.")
    shares = (index / (spec.count - 1) for index in range(spec.count))
    # Twelve digits hide the last bits of a power, which differ between systems and would rename the point.
    return [float(f"{spec.start ** (1 - share) * spec.stop**share:.12g}") for share in shares]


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
