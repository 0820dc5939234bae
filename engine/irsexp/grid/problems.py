"""Collects everything that is wrong with a grid, so that one attempt shows it all."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from irsexp.errors import InputError
from irsexp.grid.statements import Statement
from irsexp.text import printable

MAX_PROBLEMS = 50
_MAX_SHOWN_CHARACTERS = 70

RANGE_FORM = "a range as { start = 0, stop = 30, step = 5 }"
SHARE_FORM = "a share as a fraction: 0.1 for 10 %"


class Refusal(Exception):
    """Each argument says what is wrong with a value, and the remedy. Whoever knows its place adds that."""


@dataclass(frozen=True)
class Place:
    key: str
    statement: Statement | None = None  # None for an override, or a default

    @property
    def line(self) -> int:
        return self.statement.line if self.statement else 0


class Problems:
    def __init__(self, path: Path, with_lines: bool = True) -> None:
        self._path, self._with_lines = path, with_lines
        self._found: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: Place, message: str) -> None:
        where = f"{self._path}:{place.line}" if place.line and self._with_lines else str(self._path)
        text = "\n".join(map(printable, message.split("\n")))
        self._found[printable(f"{where}: {shortened(place.key)}: ") + text] = place.line
        if len(self) >= MAX_PROBLEMS:
            raise InputError(*self._in_order(), f"{self._path}: stopped looking after {MAX_PROBLEMS} problems.")

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        """Record a refusal inside the block, and go on after it."""
        try:
            yield
        except Refusal as refusal:
            for message in refusal.args:
                self.add(place, message)

    def raise_any(self) -> None:
        if self._found:
            raise self.as_error()

    def as_error(self) -> InputError:
        return InputError(*self._in_order())

    def _in_order(self) -> list[str]:
        return sorted(self._found, key=self._found.__getitem__)


def as_toml(value: object) -> str:
    """Write a value as a user would type it."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {as_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, int) and value.bit_length() > 1000:
        return "a number of hundreds of digits"
    return str(value).removesuffix(".0")


def as_a_list(name: str, between_commas: str) -> str:
    items = ", ".join(item.strip() for item in between_commas.split(","))
    return f"write a list in brackets, as in --set '{name}=[{shortened(items)}]'"


def shown(value: object) -> str:
    return shortened(as_toml(value))


def shortened(text: str) -> str:
    return text if len(text) <= _MAX_SHOWN_CHARACTERS else text[: _MAX_SHOWN_CHARACTERS - 1] + "…"
