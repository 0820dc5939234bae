"""Expands `{ start, stop, step }` and `{ start, stop, count }`."""

from collections.abc import Mapping
from fractions import Fraction

from irsexp.grid.keys import RANGE_KEYS
from irsexp.grid.limits import MAX_POINTS
from irsexp.grid.model import Range
from irsexp.grid.problems import Refusal, shown
from irsexp.grid.values import read_value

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
