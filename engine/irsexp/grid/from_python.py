"""A grid, or an override, that is given as Python values."""

import os
from collections.abc import Mapping
from datetime import date, time
from typing import Any

import numpy as np
import tomli_w

from irsexp.errors import InputError
from irsexp_tasks.user_code.cells import function_name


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
