"""Values from the command line or a Python call that replace those of the file, or stand for a whole file."""

import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, time
from typing import Any

import numpy as np
import tomli_w

from irsexp.errors import InputError
from irsexp.grid.draft import Draft
from irsexp.grid.keys import advice_on_unknown, can_be_swept, find_key, is_inner_table, key_levels, nesting, read_value
from irsexp.grid.problems import Place, Problems, Refusal, shown
from irsexp.grid.sweeps import check_axis, read_column, without_key
from irsexp.grid.toml_text import check_decimal_commas
from irsexp_tasks.keys import DeclaredKey
from irsexp_tasks.user_code.notebook import function_name


def parse_overrides(assignments: Iterable[str] | None, trials: str | None = None) -> dict[str, object]:
    """Read `--set` and `--trials`. A value is TOML, but words need no quotes, which a shell would remove."""
    overrides: dict[str, object] = {}
    for assignment in [*(assignments or ()), *([] if trials is None else [f"trials={trials}"])]:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise InputError(f"--set {shown(assignment)}: write KEY=VALUE, such as --set solver=joint.")
        if name in overrides:
            raise InputError(f"--set {name}: is given twice. To sweep it, write one list: --set '{name}=[a, b]'.")
        if key := find_key(name):
            try:
                check_decimal_commas(key, assignment)
            except Refusal as refusal:
                raise InputError(f"--set {name}: {refusal}") from None
        overrides[name] = text if name.lower() in ("name", "description") else _parse_value(text)
    return overrides


def _parse_value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        is_list = text.startswith("[") and text.endswith("]")
        return [word.strip(" \"'") for word in text[1:-1].split(",")] if is_list else text


def apply_overrides(draft: Draft, overrides: Mapping[str, object], problems: Problems) -> None:
    for name, value in _dotted(overrides):
        place = Place(f"{name} (override)")
        with problems.at(place):
            if (key := find_key(name)) is None:
                raise Refusal(advice_on_unknown(name, None, draft.places))
            if key.name in draft.scheme_keys:
                raise Refusal("a scheme sets this key, so it is unclear which value is meant. Change it in the scheme.")
            _override(draft, key, value)
            draft.places[key.name] = place


def _dotted(overrides: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in overrides.items():
        if isinstance(value, Mapping) and is_inner_table(prefix + name):
            yield from _dotted(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value


def _override(draft: Draft, key: DeclaredKey, value: object) -> None:
    """Fix the key, or sweep it if the value is a list or a range. A new axis takes the place of the old."""
    position = next((index for index, axis in enumerate(draft.axes) if key.name in axis), len(draft.axes))
    replacement = [without_key(axis, key.name) for axis in draft.axes[position : position + 1]]
    # An option whose value in the file is a list takes a list as one value.
    depth = max([key_levels(key), *map(nesting, draft.values_of(key.name))])
    if can_be_swept(key) and (isinstance(value, dict) or nesting(value) > depth):
        replacement.append({key.name: read_column(key, value)})
        check_axis(replacement[-1])
        draft.fixed.pop(key.name, None)
    else:
        draft.fixed[key.name] = read_value(key, value)
    draft.axes[position : position + 1] = [axis for axis in replacement if axis]


def as_text(grid: Mapping[str, object], modules: dict[str, str]) -> str:
    """Write a dictionary as a grid file. It is then read like any other, and the run keeps it in that form."""
    return tomli_w.dumps(plain(grid, modules))


def plain(value: object, modules: dict[str, str], place: str = "") -> Any:
    """Return what TOML can hold. A function becomes its name, and `modules` gains any module that was written."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {
            str(key): plain(item, modules, f"{place}.{key}".lstrip("."))
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list | tuple | range):
        return [plain(item, modules, place) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, bool | int | float | str | date | time):
        return value
    if not callable(value):
        raise InputError(f"{place}: a grid cannot hold a {type(value).__name__}. Give a number, text, or a list.")
    try:
        return function_name(value, modules)
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None
