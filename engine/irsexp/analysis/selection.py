"""Choosing points of a run by KEY=VALUE."""

import json
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from irsexp.analysis.keys import distinct_values, setting_name, value_name
from irsexp.errors import InputError
from irsexp.text import value_text
from irsexp_tasks.columns import Key, as_tuples
from irsexp_tasks.point import OPTION_PREFIX, Point

PointFilter = str | Sequence[str] | Mapping[str, Any] | None

_VALUES_SHOWN = 12


def resolve(
    settings: PointFilter, points: Sequence[Point], option: str, keys: Mapping[str, Key] | None = None
) -> dict[str, Any]:
    """Return the settings with values as the points hold them. `option` names their source in an error.

    With `keys`, a value may also be given in the words that a legend has for it.
    """
    if isinstance(settings, Mapping):
        settings = [f"{name}={value_text(value)}" for name, value in settings.items()]
    chosen: dict[str, Any] = {}
    for setting in [settings] if isinstance(settings, str) else settings or ():
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"{option} {setting!r}: write it as KEY=VALUE, with a key that `irsexp summary` shows.")
        name = known_key(name.strip(), keys or {each for point in points for each in point.parameters}, option)
        if name in chosen:
            raise InputError(f"{option}: {name} is given twice. Give one value.")
        values = distinct_values(points, name)
        if not (found := _values_meant(text, values, (keys or {}).get(name))):
            shown = ", ".join(map(value_text, values[:_VALUES_SHOWN])) + (", ..." if values[_VALUES_SHOWN:] else "")
            raise InputError(f"{option}: no point has {name} = {text.strip()!r}. The run has: {shown}.")
        chosen[name] = found[0]
    if not matching(points, chosen):
        raise InputError(
            f"{option}: no point has all of {settings_text(chosen)}. See the points with `irsexp summary`."
        )
    return chosen


def known_key(name: str, names: Collection[str], option: str) -> str:
    if name not in names:
        close = [OPTION_PREFIX + name] if OPTION_PREFIX + name in names else get_close_matches(name, names, n=1)
        remedy = f"Did you mean {close[0]}?" if close else "See the swept keys with `irsexp summary`."
        raise InputError(f"{option}: {name!r} is not a grid key of this run. {remedy}")
    return name


def matching(points: Sequence[Point], settings: Mapping[str, Any]) -> list[Point]:
    return [point for point in points if all(point.parameters.get(key) == value for key, value in settings.items())]


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_text(value)}" for key, value in settings.items())


def _values_meant(typed: str, values: Sequence[Any], key: Key | None) -> list[Any]:
    """Return the values that the text may mean, the most literal first. A label may itself hold quotes."""
    text = typed.strip().strip("\"'")
    spellings = (typed, typed.strip(), _parsed(typed), text)
    exact = [value for spelling in spellings for value in values if value_text(value) == spelling]
    parsed = _parsed(text)
    equal = [value for value in values if value == parsed]

    def words(value: Any) -> list[str]:
        return [value_text(value), *([value_name(key, value), setting_name(key, value)] if key else [])]

    loose = [value for value in values if text.casefold() in map(str.casefold, words(value))]
    return exact or equal or (loose if len(loose) == 1 else [])


def _parsed(text: str) -> Any:
    for parse in (json.loads, float):
        try:
            return as_tuples(parse(text))
        except (ValueError, RecursionError):
            continue
    return text
