"""Sorts a file's tables into fixed values and axes, and finds the keys that are unknown, misplaced or repeated."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from irsexp.grid.keys import (
    POINT_TABLES,
    TABLES,
    TOP,
    advice_on_unknown,
    can_be_swept,
    closest,
    find_key,
    further_keys,
    home_of,
    is_inner_table,
    read_value,
)
from irsexp.grid.model import Study
from irsexp.grid.plot import PLOT
from irsexp.grid.problems import KeyPath, Place, Problems, Refusal
from irsexp.grid.sweeps import Axis, check_axis, read_column
from irsexp.grid.toml_text import Document, check_decimal_commas
from irsexp.text import printable
from irsexp_tasks.catalog import INNER_TABLES
from irsexp_tasks.inputs import is_function_name
from irsexp_tasks.keys import DeclaredKey
from irsexp_tasks.point import OPTIONS

ZIP = "zip"


@dataclass
class Draft:
    """What a grid says, as far as it is sound. Each value is valid alone; they are not yet checked together."""

    fixed: dict[str, Any] = field(default_factory=dict)
    axes: list[Axis] = field(default_factory=list)
    schemes: dict[str, dict[str, Any]] = field(default_factory=dict)  # by label
    tables: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)  # each one's name as typed, and content
    places: dict[str, Place] = field(default_factory=dict)  # of every known key that was given, sound or not

    @property
    def study(self) -> Study:
        return Study(**self.fixed_in(TOP))

    @property
    def swept(self) -> tuple[str, ...]:
        return tuple(name for axis in self.axes for name in axis)

    @property
    def scheme_keys(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for values in self.schemes.values() for name in values))

    @property
    def keys_outside_schemes(self) -> list[str]:
        return [*self.fixed_in(*POINT_TABLES), *self.swept]

    @cached_property
    def point_keys(self) -> list[str]:
        """Every key of a point that the grid gives. Ask only once the overrides are in."""
        return list(dict.fromkeys([*self.keys_outside_schemes, *self.scheme_keys]))

    def fixed_in(self, *tables: str) -> dict[str, Any]:
        return {name: value for name, value in self.fixed.items() if (key := find_key(name)) and key.table in tables}

    def values_of(self, name: str) -> list[Any]:
        fixed = [values[name] for values in (self.fixed, *self.schemes.values()) if name in values]
        return fixed + next((axis[name] for axis in self.axes if name in axis), [])

    def key_naming(self, message: str) -> str:
        """Find the key whose value is the user's function that a message speaks of."""
        naming = (
            name
            for name in self.places
            for value in self.values_of(name)
            if is_function_name(value) and value in message
        )
        return next(naming, "channels")

    def place(self, name: str) -> Place:
        return self.places.get(name, Place(name))


def read_draft(document: Document, problems: Problems, only: str | None = None) -> Draft:
    """`only` names the one table to read."""
    reader = _Reader(document, problems)
    for name, content in document.tables.items():
        if only in (None, name.lower()):
            with problems.at(document.place(name)):
                reader.read_top_level(name, content)
    reader.refuse_swept_scheme_keys()
    return reader.draft


class _Reader:
    def __init__(self, document: Document, problems: Problems) -> None:
        self.draft = Draft()
        self._document = document
        self._problems = problems
        self._tables_of_keys: dict[str, str] = {}

    def read_top_level(self, name: str, content: object) -> None:
        table = name.lower()
        if table not in TABLES:
            if isinstance(content, dict) and find_key(table) is None:
                meant = closest(table, TABLES)
                hint = f"Did you mean [{meant}]?" if meant else f"Use one of [{'], ['.join(TABLES)}]."
                raise Refusal(f"unknown table. {hint}")
            self._read_fixed(TOP, {name: content}, ())
            return
        if not isinstance(content, dict):
            raise Refusal(f"this must be a table. Write [{table}] on a line of its own, with its keys below.")
        if table in self.draft.tables:
            raise Refusal("is given twice. Join the two tables.")
        self.draft.tables[table] = (name, content)
        if table == "sweep":
            self._read_sweep(name, content)
        elif table == "schemes":
            for label, values in content.items():
                with self._problems.at(self._document.place(name, label)):
                    self._read_scheme((name, label), label, values)
        elif table in (OPTIONS, PLOT, *INNER_TABLES):  # their keys carry the table's name
            self._read_fixed(INNER_TABLES.get(table, table), {name: content}, ())
        elif table != "channels":
            self._read_fixed(table, content, (name,))

    def refuse_swept_scheme_keys(self) -> None:
        for name in set(self.draft.swept) & set(self.draft.scheme_keys):
            self._problems.add(
                self.draft.place(name), "a scheme sets this key, so it cannot be swept too. Keep one of the two."
            )

    def _entries(self, table: KeyPath, content: dict[str, Any], prefix: str = "") -> Iterator[tuple[Place, Any]]:
        """Go through a table's keys. Those of an inner table get dotted names."""
        for name, value in content.items():
            if value == {} and further_keys(prefix + name):
                place = Place(prefix + name, self._document.place(*table, name).statement)
                self._problems.add(place, "this table is empty. Give it a key (a group takes count), or remove it.")
            elif isinstance(value, dict) and is_inner_table(prefix + name):
                yield from self._entries((*table, name), value, f"{prefix}{name}.")
            else:
                yield Place(prefix + name, self._document.place(*table, name).statement), value

    def _read_fixed(self, table: str, content: dict[str, Any], path: KeyPath) -> None:
        for place, value in self._entries(path, content):
            with self._problems.at(place):
                key = self._claim(place, table)
                self.draft.fixed[key.name] = read_value(key, value)

    def _read_scheme(self, path: KeyPath, label: str, content: object) -> None:
        if not isinstance(content, dict):
            raise Refusal('a scheme is a table. Write [schemes."Its name"] on a line of its own, with its keys below.')
        if not label.strip() or printable(label) != label:
            raise Refusal("a scheme needs a name that can be printed on one line. Give it one.")
        values = self.draft.schemes[label] = {}
        for place, value in self._entries(path, content):
            with self._problems.at(place):
                key = self._key_at(place, "schemes")
                if key.name in values:
                    raise Refusal("is given twice in this scheme. Keep only one of the two.")
                self.draft.places.setdefault(key.name, place)
                values[key.name] = read_value(key, value)

    def _read_sweep(self, name: str, sweep: dict[str, Any]) -> None:
        for key, value in sweep.items():
            with self._problems.at(self._document.place(name, key)):
                if key.lower() == ZIP:
                    for path, columns in _zipped_tables((name, key), value):
                        self._read_axis(list(self._entries(path, columns)))
                else:
                    for entry in self._entries((name,), {key: value}):
                        self._read_axis([entry])

    def _read_axis(self, columns: list[tuple[Place, Any]]) -> None:
        axis: Axis = {}
        for place, values in columns:
            with self._problems.at(place):
                key = self._claim(place, "sweep")
                axis[key.name] = read_column(key, values)
        if axis and len(axis) == len(columns):
            with self._problems.at(
                Place(", ".join(place.key for place, _ in columns), self.draft.places[next(iter(axis))].statement)
            ):
                check_axis(axis)
                self.draft.axes.append(axis)

    def _key_at(self, place: Place, table: str) -> DeclaredKey:
        """Return the key at this place, if it may stand in this table."""
        key = find_key(place.key)
        if key is None:
            raise Refusal(advice_on_unknown(place.key, table, self.draft.places))
        if table in ("sweep", "schemes") and not can_be_swept(key):
            fault = "cannot be swept" if table == "sweep" else "cannot differ between schemes"
            raise Refusal(f"this key {fault}. Give one value {home_of(key)}.")
        if table not in ("sweep", "schemes", key.table):
            raise Refusal(
                f"this key is misplaced. Put it {home_of(key)}{', or under [sweep]' if can_be_swept(key) else ''}."
            )
        check_decimal_commas(key, place.statement.text if place.statement else "")
        return key

    def _claim(self, place: Place, table: str) -> DeclaredKey:
        """Return the key at this place, if it has not been given before."""
        key = self._key_at(place, table)
        if key.name in self._tables_of_keys:
            fault = "is given twice" if self._tables_of_keys[key.name] == table else "is both fixed and swept"
            raise Refusal(f"{fault}, here and on line {self.draft.places[key.name].line}. Keep only one of the two.")
        self._tables_of_keys[key.name], self.draft.places[key.name] = table, place
        return key


def _zipped_tables(path: KeyPath, value: object) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
    tables = [((*path, index), item) for index, item in enumerate(value)] if isinstance(value, list) else []
    for table, columns in tables or [(path, value)]:
        if not isinstance(columns, dict) or not columns:
            raise Refusal("write [[sweep.zip]] on a line of its own, and below it the keys that move together.")
        yield table, columns
