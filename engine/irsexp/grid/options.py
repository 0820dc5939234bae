"""The keys under `[options]`. They are the user's own, so each takes its type from its values."""

import math
from typing import Any

from irsexp.grid.problems import Refusal, shown
from irsexp_tasks.columns import as_tuples, type_of_values

_LARGEST_INTEGER = 2**63 - 1


def read_option(typed: object) -> Any:
    value = as_tuples(typed)
    if type_of_values([value]) is None:
        raise Refusal(
            f"{shown(typed)} is not allowed. Give a number, true or false, text, or a list of values of one type."
        )
    _check_numbers(value)
    return value


def _check_numbers(value: object) -> None:
    if isinstance(value, tuple):
        for item in value:
            _check_numbers(item)
    elif isinstance(value, float) and math.isnan(value):
        raise Refusal("nan is not allowed as the value of an option. Give a number.")
    elif isinstance(value, int) and abs(value) > _LARGEST_INTEGER:
        raise Refusal(f"{shown(value)} is too large for a whole number. Write it like 1e20.")
