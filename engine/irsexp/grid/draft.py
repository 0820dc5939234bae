"""Sorts a file's tables into fixed values and axes, and finds the keys that are unknown, misplaced or repeated."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from irsexp.grid.axes import Axis, check_axis, read_column
from irsexp.grid.decimal_commas import check_decimal_commas
from irsexp.grid.keys import KEYS, TABLES, TOP, Key, advice_on_unknown, closest
from irsexp.grid.model import Study
from irsexp.grid.problems import Place, Problems, Refusal
from irsexp.grid.statements import KeyPath
from irsexp.grid.syntax import Document
from irsexp.grid.values import read_value

ZIP = "zip"


@dataclass
class Draft:
    """What a grid says, as far as it is sound. Each value is valid alone; they are not yet checked together."""

    fixed: dict[str, Any] = field(default_factory=dict)
    axes: list[Axis] = field(default_factory=list)
    tables: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)  # each one's name as typed, and content
    places: dict[str, Place] = field(default_factory=dict)  # of every known key that was given, sound or not

    @property
    def study(self) -> Study:
        return Study(**self.fixed_in(TOP))

    @property
    def swept(self) -> tuple[str, ...]:
        return tuple(name for axis in self.axes for name in axis)

    def fixed_in(self, table: str) -> dict[str, Any]:
        return {name: value for name, value in self.fixed.items() if KEYS[name].table == table}

    def values_of(self, name: str) -> list[Any]:
        if name in self.fixed:
            return [self.fixed[name]]
        return next((axis[name] for axis in self.axes if name in axis), [])

    def place(self, name: str) -> Place:
        return self.places.get(name, Place(name))


def read_draft(document: Document, problems: Problems) -> Draft:
    reader = _Reader(document, problems)
    for name, content in document.tables.items():
        with problems.at(document.place(name)):
            reader.read_top_level(name, content)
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
            if isinstance(content, dict) and table not in KEYS:
                meant = closest(table, TABLES)
                hint = f"Did you mean [{meant}]?" if meant else f"Use one of [{'], ['.join(TABLES)}]."
                raise Refusal(f"unknown table. {hint}")
            self._read_fixed(TOP, (name,), content)
            return
        if not isinstance(content, dict):
            raise Refusal(f"this must be a table. Write [{table}] on a line of its own, with its keys below.")
        if table in self.draft.tables:
            raise Refusal("is given twice. Join the two tables.")
        self.draft.tables[table] = (name, content)
        if table == "sweep":
            self._read_sweep(name, content)
        elif table != "channels":
            for key, value in content.items():
                self._read_fixed(table, (name, key), value)

    def _read_fixed(self, table: str, path: KeyPath, value: object) -> None:
        place = self._document.place(*path)
        with self._problems.at(place):
            key = self._claim(place, table)
            self.draft.fixed[key.name] = read_value(key, value)

    def _read_sweep(self, name: str, sweep: dict[str, Any]) -> None:
        for key, value in sweep.items():
            with self._problems.at(self._document.place(name, key)):
                if key.lower() != ZIP:
                    self._read_axis((name,), {key: value})
                    continue
                for path, columns in _zipped_tables((name, key), value):
                    self._read_axis(path, columns)

    def _read_axis(self, table: KeyPath, columns: dict[str, Any]) -> None:
        axis: Axis = {}
        for name, values in columns.items():
            place = self._document.place(*table, name)
            with self._problems.at(place):
                key = self._claim(place, "sweep")
                axis[key.name] = read_column(key, values)
        if len(axis) == len(columns):
            with self._problems.at(Place(", ".join(columns), self.draft.places[next(iter(axis))].statement)):
                check_axis(axis)
                self.draft.axes.append(axis)

    def _claim(self, place: Place, table: str) -> Key:
        """Return the key at this place, if it may stand in this table and has not been given before."""
        key = KEYS.get(place.key.lower())
        if key is None:
            raise Refusal(advice_on_unknown(place.key, table))
        if table == "sweep" and not key.can_be_swept:
            raise Refusal(f"this key cannot be swept. Give one value {key.home}.")
        if table not in ("sweep", key.table):
            raise Refusal(f"this key is misplaced. Put it {key.home}{', or under [sweep]' * key.can_be_swept}.")
        if key.name in self._tables_of_keys:
            fault = "is given twice" if self._tables_of_keys[key.name] == table else "is both fixed and swept"
            raise Refusal(f"{fault}, here and on line {self.draft.places[key.name].line}. Keep only one of the two.")
        self._tables_of_keys[key.name], self.draft.places[key.name] = table, place
        check_decimal_commas(key, place.statement.text if place.statement else "")
        return key


def _zipped_tables(path: KeyPath, value: object) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
    tables = [((*path, index), item) for index, item in enumerate(value)] if isinstance(value, list) else []
    for table, columns in tables or [(path, value)]:
        if not isinstance(columns, dict) or not columns:
            raise Refusal("write [[sweep.zip]] on a line of its own, and below it the keys that move together.")
        yield table, columns
