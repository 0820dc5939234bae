"""Collects everything that is wrong with a grid, each with its line, so that one attempt shows it all."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from irsexp.errors import InputError
from irsexp.text import printable

KeyPath = tuple[str | int, ...]  # table names, a position in an array of tables, and the key

# A string that is never closed ends with its line, or with the file if it has triple quotes.
_STRING = "|".join(
    [
        r'"""(?:\\.|[^\\])*?(?:"{3,5}|(?=\n\Z))',
        r"'''.*?(?:'{3,5}|(?=\n\Z))",
        r'"(?:\\[^\n]|[^"\\\n])*+"?',
        r"'[^'\n]*+'?",
    ]
)
_TOKEN = re.compile(rf"(?P<string>{_STRING})|(?P<comment>#[^\n]*)|[\[\]{{}}\n]|[^\[\]{{}}\n#\"']+", re.DOTALL)
_STARTS_STATEMENT = re.compile(r"[ \t]*+(?:[\w.-]++[ \t]*+=|\[++[A-Za-z][\w.]*+\]++[ \t]*+(?:#|\n|\Z))")
_WIDE_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\u200b\ufeff]")
_BOOLEAN = re.compile(r"\b(true|false)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """A table's header, or a key with its value."""

    line: int
    text: str  # without comments, but with every line break
    bare: str  # the same, with each string emptied

    @property
    def is_header(self) -> bool:
        return self.text.startswith("[")

    @property
    def name(self) -> str:
        """The header or the key, as typed."""
        return re.split("[=:\n]", self.text, maxsplit=1)[0].strip()


def split_statements(source: str) -> Iterator[Statement]:
    line, depth, text, bare = 1, 0, list[str](), list[str]()
    source += "\n"
    for token in _TOKEN.finditer(source):
        piece = token[0]
        if token["comment"]:
            continue
        if not token["string"]:
            piece = _BOOLEAN.sub(lambda word: word[0].lower(), _INVISIBLE.sub("", _WIDE_SPACE.sub(" ", piece)))
            depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        text.append(piece)
        bare.append('""' if token["string"] else piece)
        # A bracket that was left open must not swallow the statements after it.
        if piece == "\n" and (depth <= 0 or token.end() == len(source) or _STARTS_STATEMENT.match(source, token.end())):
            whole = "".join(text)
            if whole.strip():
                yield Statement(line, whole.strip(" \t\n"), "".join(bare).strip(" \t\n"))
            line, depth, text, bare = line + whole.count("\n"), 0, [], []


def index_statements(statements: list[Statement]) -> dict[KeyPath, Statement]:
    """Return where each table and key of a valid file first appears."""
    index: dict[KeyPath, Statement] = {}
    table: KeyPath = ()
    repeats: dict[KeyPath, int] = {}
    for statement in statements:
        path = _first_path(tomllib.loads(statement.text))
        if statement.text.startswith("[["):
            repeats[path] = repeats.get(path, -1) + 1
        if statement.is_header:
            table = ()
            for part in path:
                table = (*table, part, repeats[*table, part]) if (*table, part) in repeats else (*table, part)
        path = table if statement.is_header else (*table, *path)
        for length in range(1, len(path) + 1):
            index.setdefault(path[:length], statement)
    return index


def _first_path(value: object) -> KeyPath:
    path: list[str] = []
    while isinstance(value, dict) and value:
        key, value = next(iter(value.items()))
        path.append(key)
    return tuple(path)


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
