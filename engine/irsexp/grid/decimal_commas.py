"""Notices lists such as `[0,5, 1,5]`, which TOML reads as four whole numbers, and counts such as `1.000`."""

import re

from irsexp.grid.problems import Refusal
from irsexp.grid.values import levels
from irsexp_tasks.declared_keys import DeclaredKey
from irsexp_tasks.point import OPTIONS

_PAIR = re.compile(r"[-+]?\d+,\d+")
_TIGHT_PAIRS = re.compile(r"[-+]?\d+,\d\d?(,[-+]?\d+,\d\d?)*")
_SHOWN_ITEMS = 6


def check_decimal_commas(key: DeclaredKey, statement: str) -> None:
    kind = "option" if key.table == OPTIONS else key.schema["type"]
    if kind in ("string", "boolean"):
        return
    if kind == "integer":
        _check_thousands_points(key, statement)
    # The statement may be an inline table that holds other keys too.
    own = re.search(rf"\b{key.name.rpartition('.')[2]}\W*?=\s*(\[[^=]*)", statement, re.IGNORECASE)
    for inside in re.findall(r"\[([^\[\]]*)\]", own[1] if own else ""):
        if items := _numbers_with_commas(key, inside.strip().rstrip(","))[:_SHOWN_ITEMS]:
            mark, advice = ("", "Write them without") if kind == "integer" else (".", "Write points")
            joined, separate = (", ".join(item.replace(",", comma) for item in items) for comma in (mark, ", "))
            raise Refusal(
                f"this list looks like numbers with decimal commas or thousands separators. {advice}, as in "
                f"[{joined}]; or, for separate values, put a space after every comma, as in [{separate}]."
            )


def _check_thousands_points(key: DeclaredKey, statement: str) -> None:
    own = re.search(rf"\b{key.name.rpartition('.')[2]}\W*?=([^=#]*)", statement, re.IGNORECASE)
    if own and (found := re.search(r"(?<![\d.])([1-9]\d{0,2})\.000(?![\deE])", own[1])):
        raise Refusal(f"{found[0]} may be {found[1]} or {found[1]}000. Write a count without a point.")


def _numbers_with_commas(key: DeclaredKey, text: str) -> list[str]:
    """Return the list's other reading, if it has a likely one."""
    items = re.split(r",\s+", text)
    if len(items) > 1:  # some commas have a space; do the others lie inside numbers?
        return items if any(map(_PAIR.fullmatch, items)) and all(item.count(",") < 2 for item in items) else []
    if (
        key.table == OPTIONS
        or key.schema["type"] == "integer"
        or levels(key.schema)
        or not _TIGHT_PAIRS.fullmatch(text)
    ):
        return []
    numbers = [float(number) for number in text.split(",")]
    if len(numbers) == 2:  # [10,20] is two powers, but [12,5] may be one, and [0,4] one rate
        likely = key.unit in ("", "bps/Hz") or 0 < numbers[1] < min(abs(numbers[0]), 10)
    else:  # people list an axis in order
        likely = sorted(set(numbers)) not in (numbers, numbers[::-1])
    return _PAIR.findall(text) if likely else []
