"""A table of text, and its layout for a terminal or Markdown."""

import json
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

MISSING = "-"
_GUTTER = "  "


@dataclass(frozen=True)
class Table:
    """Cells are plain text, which each format escapes. The first `key_count` columns say what a row is about."""

    title: str
    headers: Sequence[str]  # a line break divides a header in two
    rows: Sequence[Sequence[str]]
    key_count: int = 0
    notes: Sequence[str] = ()


def printable(text: str) -> str:
    """Return users' text with control characters spelled out, so that it cannot steer a terminal or break a line."""
    return "".join(repr(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") else char for char in text)


def value_text(value: Any) -> str:
    """Return a value as it is typed in a grid, without quotes."""
    if value is None:
        return MISSING
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, bool):
        return json.dumps(value)
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def terminal_lines(table: Table, width: int | None = None) -> list[str]:
    """Lay a table out in columns. Where it is wider than `width`, leading keys become headings; no cell is cut."""
    for moved in range(table.key_count + 1):
        rest = replace(
            table,
            headers=table.headers[moved:],
            rows=[row[moved:] for row in table.rows],
            key_count=table.key_count - moved,
        )
        header, body = _columns(rest)
        if width is None or len(header[-1]) <= width:
            break
    lines = [*header]
    for values, group in groupby(zip(table.rows, body, strict=True), key=lambda pair: pair[0][:moved]):
        if moved:
            lines.append(", ".join(f"{key} = {value}" for key, value in zip(table.headers, values, strict=False)))
        lines.extend(line for _, line in group)
    return lines


def table_lines(title: str, headers: list[str], rows: list[list[str]], key_count: int) -> list[str]:
    return [title, *(f"  {line}" for line in terminal_lines(Table(title, headers, rows, key_count)))]


def _columns(table: Table) -> tuple[list[str], list[str]]:
    upper, _, lower = zip(*(header.rpartition("\n") for header in table.headers), strict=True)
    widths = [max(map(len, column)) for column in zip(upper, lower, *table.rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        return _GUTTER.join(
            cell.ljust(size) if index < table.key_count else cell.rjust(size)
            for index, (cell, size) in enumerate(zip(cells, widths, strict=True))
        ).rstrip()

    header = [line(cells) for cells in (upper, lower, ["-" * size for size in widths]) if any(cells)]
    return header, [line(row) for row in table.rows]


def markdown_lines(table: Table) -> list[str]:
    headers = [header.replace("\n", " ") for header in table.headers]
    return [f"| {' | '.join(cells)} |" for cells in (headers, ["---"] * len(headers), *table.rows)]


def duration_text(seconds: float) -> str:
    """Return a rounded running time.

    >>> duration_text(0.0042), duration_text(42.4), duration_text(4000), duration_text(9000)
    ('4.2 ms', '42 s', '67 min', '2.5 h')
    """
    units = (("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1))
    unit, size = next(((unit, size) for unit, size, least in units if seconds >= least * size), ("ms", 1e-3))
    return f"{seconds / size:,.{0 if seconds >= 10 * size else 1}f} {unit}"
