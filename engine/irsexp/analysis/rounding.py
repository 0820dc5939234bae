"""Numbers as a table shows them."""

import math
from collections.abc import Callable, Iterable

from irsexp.analysis.statistics import Interval
from irsexp.text import MISSING

Rounding = Callable[[Iterable[float | None]], str]  # from a table's means to the format of its numbers

_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-3, 1e6


def in_decimals(means: Iterable[float | None]) -> str:
    """Three decimals, or as many as show three digits of the smallest mean."""
    smallest = min((abs(mean) for mean in means if mean), default=1.0)
    return f".{min(max(3, 2 - math.floor(math.log10(smallest))), 12)}f"


def in_any_size(means: Iterable[float | None]) -> str:
    """Powers of ten, where decimals would be hard to count."""
    sizes = [abs(mean) for mean in means if mean]
    return in_decimals(sizes) if all(_SMALLEST_PLAIN <= size < _LARGEST_PLAIN for size in sizes) else ".3e"


def number(value: float | None, form: str, sign: str = "") -> str:
    """What rounds to 0 has no sign."""
    if value is None or not math.isfinite(value):
        return MISSING
    plain = f"{value:z{form}}"
    return f"{value:{sign}{form}}" if float(plain) else plain


def limits_text(interval: Interval, form: str) -> str:
    """A lower limit is absent where it is 0 or less, and the interval is in dB."""
    if interval.high is None:
        return MISSING
    return f"[{'-inf' if interval.low is None else number(interval.low, form)}, {number(interval.high, form)}]"


def interval_text(interval: Interval, digits: int) -> str:
    """Return a signed estimate with its limits.

    >>> interval_text(Interval(1.0, -0.25, 2.25), 2)
    '+1.00 [-0.25, 2.25]'
    """
    limits = "" if interval.low is None else f" {limits_text(interval, f'.{digits}f')}"
    return number(interval.mean, f".{digits}f", "+") + limits
