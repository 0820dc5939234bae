"""Choosing points of a run by KEY=VALUE."""

import json
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from irsexp.analysis.keys import PARAMETERS, distinct_values, value_name
from irsexp.errors import InputError
from irsexp.text import value_text
from irsexp_tasks.point import Point

Settings = str | Sequence[str] | Mapping[str, Any] | None

_VALUES_SHOWN = 12


def resolve(settings: Settings, points: Sequence[Point], option: str) -> dict[str, Any]:
    """Return the settings with values as the points hold them. `option` names their source in an error."""
    if isinstance(settings, Mapping):
        settings = [f"{key}={value_text(value)}" for key, value in settings.items()]
    chosen: dict[str, Any] = {}
    for setting in [settings] if isinstance(settings, str) else settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"{option} {setting!r}: write it as KEY=VALUE, such as phases=random.")
        if known_key(key, option) in chosen:
            raise InputError(f"{option}: {key} is given twice. Give one value.")
        chosen[key] = _find_value(key, text, distinct_values(points, key), option)
    if not matching(points, chosen):
        raise InputError(
            f"{option}: no point has all of {settings_text(chosen)}. See the points with `irsexp summary`."
        )
    return chosen


def known_key(key: str, option: str) -> str:
    if key not in PARAMETERS:
        close = get_close_matches(key, PARAMETERS, n=1)
        remedy = f"Did you mean {close[0]}?" if close else "See the swept keys with `irsexp summary`."
        raise InputError(f"{option}: {key!r} is not a grid key. {remedy}")
    return key


def matching(points: Sequence[Point], settings: Mapping[str, Any]) -> list[Point]:
    return [point for point in points if all(point.parameters[key] == value for key, value in settings.items())]


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_text(value)}" for key, value in settings.items())


def _find_value(key: str, text: str, values: Sequence[Any], option: str) -> Any:
    text = text.strip("\"'")
    exact = [value for value in values if value_text(value) == text or _as_json(value) == _parsed(text)]
    loose = [value for value in values if text.casefold() in (value_text(value), value_name(key, value).casefold())]
    if exact or loose:
        return (exact or loose)[0]
    shown = ", ".join(map(value_text, values[:_VALUES_SHOWN])) + (", ..." if len(values) > _VALUES_SHOWN else "")
    raise InputError(f"{option}: no point has {key} = {text!r}. The run has: {shown}.")


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _parsed(text: str) -> Any:
    for parse in (json.loads, float):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return text
