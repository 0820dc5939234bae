"""One matrix as text: CSV with any usual separator, and MATLAB's `save -ascii`.

Each separator and decimal mark is tried. A file is accepted only if all that fit it give the same numbers.
"""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats.nodes import ContentError, Node, Numbers, shape_text

_REAL = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[ed][+-]?[0-9]+)?|inf|nan)"
_COMPLEX = rf"(?:(?P<real>[+-]?{_REAL})\s*(?=[+-]))?(?P<signs>[+-]?\s*-?)(?P<imaginary>{_REAL})?\s*\*?(?:im|[ij])"
_REAL_NUMBER, _COMPLEX_NUMBER = re.compile(rf"[+-]?{_REAL}"), re.compile(_COMPLEX)
_PAIR = re.compile(rf"\( ?([+-]?{_REAL}) ?, ?\+?(-?{_REAL}) ?\)")  # as C++, Fortran and Octave write (1,2)
_SPACED_SIGN = re.compile(r" ([+-]) +")
_COMMENT = re.compile(r"%|#(?!n/a|[a-z/0]+[!?])")  # but not a spreadsheet's #N/A or #DIV/0!
_STARTS_AS_NUMBER = re.compile(r"[(+-]*\.?[0-9]|(?:nan|inf|#n/a)\b")
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_MARKS = ((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"), (b"", "utf-8-sig"))
_MAX_CELL_LENGTH = 200

_Row = tuple[int, list[str]]  # a line's number and its cells


class _MisfitError(ValueError):
    """The text does not fit a dialect. `progress` tells which dialect came closest."""

    def __init__(self, line: int, problem: str, progress: int) -> None:
        super().__init__(f"line {line} {problem}")
        self.progress = progress


@dataclass(frozen=True)
class _Dialect:
    separator: str
    decimal_comma: bool

    def __str__(self) -> str:
        return f"with decimal {'commas' if self.decimal_comma else 'points'} and {_SEPARATORS[self.separator]} between"

    def cells(self, line: str) -> list[str]:
        if self.separator == " ":
            return [cell.strip('"') for cell in _SPACED_SIGN.sub(r"\1", line).split()]
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> complex | float | None:
        if len(cell) > _MAX_CELL_LENGTH:
            return None
        if self.decimal_comma:
            if "." in cell or cell.startswith(",") or cell.endswith(","):
                return None
            cell = cell.replace(",", ".")
        if _REAL_NUMBER.fullmatch(cell):
            return _real(cell)
        match = _COMPLEX_NUMBER.fullmatch(cell[1:-1] if cell[:1] + cell[-1:] == "()" else cell)
        if match is None or not (match["real"] or match["imaginary"]):
            return None
        sign = -1 if match["signs"].count("-") == 1 else 1
        return complex(_real(match["real"] or "0"), sign * _real(match["imaginary"] or "1"))


def read_text_table(stream: IO[bytes], file_name: str) -> Node:
    text = _decoded(stream.read())
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if not _is_remark(line)]
    readings: list[tuple[_Dialect, NDArray[Any]]] = []
    misfits = []
    for dialect in _dialects("".join(line for _, line in lines)):
        try:
            values = _matrix(lines, dialect, may_be_cut=not text[-1:].isspace())
        except _MisfitError as misfit:
            misfits.append(misfit)
            continue
        if not any(np.array_equal(values, other, equal_nan=True) for _, other in readings):
            readings.append((dialect, values))
    if not readings:
        raise ContentError(f"{file_name} is not a table of numbers: {max(misfits, key=lambda each: each.progress)}")
    if len(readings) > 1:
        ways = "; or ".join(
            f"{dialect} the numbers, as {shape_text(values.shape)} that start with {values[0, 0]:g}"
            for dialect, values in readings
        )
        raise ContentError(
            f"{file_name} can be read in two ways: {ways}. Write each number with a decimal point, "
            "as in 60.0, and separate the numbers by commas"
        )
    return Numbers.of(readings[0][1], from_matlab=False)


def _decoded(data: bytes) -> str:
    encoding = next(encoding for mark, encoding in _MARKS if data.startswith(mark))
    text = data.decode(encoding, "replace").lower().replace("−", "-").replace("\xa0", " ").rstrip("\x1a")
    return _PAIR.sub(r"\1+\2j", text) if "(" in text else text


def _is_remark(line: str) -> bool:
    return not line.strip(' \t,;|"') or bool(_COMMENT.match(line.lstrip())) or line.startswith("sep=")


def _dialects(text: str) -> Iterator[_Dialect]:
    for separator in _SEPARATORS:
        if separator in text or separator in ", ":  # one column has no separator
            yield _Dialect(separator, decimal_comma=False)
            if "," in text and (separator != "," or '"' in text):
                yield _Dialect(separator, decimal_comma=True)


def _matrix(lines: list[tuple[int, str]], dialect: _Dialect, *, may_be_cut: bool) -> NDArray[Any]:
    rows = _without_labels(lines, dialect)
    width = len(rows[0][1])
    numbers: list[complex | float] = []
    for line, cells in rows:
        for cell in cells:
            if (number := dialect.number(cell)) is None:
                problem = f"has {cell[:40]!r} in place of a number" if cell else "has an empty cell"
                raise _MisfitError(line, problem, len(numbers))
            numbers.append(number)
        if len(cells) != width:
            problem = f"has {len(cells)} numbers, but line {rows[0][0]} has {width}"
            raise _MisfitError(line, problem, len(numbers))
    is_complex = np.array([isinstance(number, complex) for number in numbers]).reshape(-1, width)
    if may_be_cut and is_complex.size > 1 and is_complex.sum() == is_complex.size - 1 and not is_complex[-1, -1]:
        raise _MisfitError(rows[-1][0], "ends in the middle of a complex number", len(numbers))
    return _without_numbering(np.array(numbers).reshape(-1, width), rows, is_complex)


def _without_labels(lines: list[tuple[int, str]], dialect: _Dialect) -> list[_Row]:
    """Leave out titles and a header above the numbers, and a first column of names or of pandas' index."""
    try:
        rows = [(number, cells) for number, line in lines if (cells := dialect.cells(line))]
    except csv.Error:
        raise _MisfitError(1, "or a later one has an unmatched quotation mark", -1) from None
    first = next((index for index, (_, cells) in enumerate(rows) if _holds_numbers(cells, dialect)), None)
    if first is None:
        raise _MisfitError(1, "and all the others hold no number", -1)
    if first + 1 < len(rows) and not rows[first][1][0] and _counts(rows[first][1][1:]):
        first += 1
    header, rows = rows[first - 1][1] if first else [], rows[first:]
    line, width = rows[0][0], len(rows[0][1])
    if len(header) > width and dialect.separator != " " and dict(lines)[line].rstrip(" ").endswith(dialect.separator):
        raise _MisfitError(line, "has an empty cell under the header", width)
    has_index = len(header) == width and not header[0] and all(cells[0].isdigit() for _, cells in rows)
    has_names = not any(_STARTS_AS_NUMBER.match(cells[0]) for _, cells in rows)
    if (has_index or has_names) and all(len(cells) > 1 for _, cells in rows):
        return [(number, cells[1:]) for number, cells in rows]
    return rows


def _holds_numbers(cells: list[str], dialect: _Dialect) -> bool:
    """A damaged first row must not pass for a title, nor a title such as "Draw 3" for a row."""
    if _STARTS_AS_NUMBER.match(cells[0]):
        return True
    if dialect.separator == " ":
        return any("." in cell and dialect.number(cell) is not None for cell in cells[1:2])
    return any(dialect.number(cell) is not None for cell in cells[1:])


def _without_numbering(values: NDArray[Any], rows: list[_Row], is_complex: NDArray[Any]) -> NDArray[Any]:
    """pandas and spreadsheets number the columns or the rows, with digits alone."""
    if len(rows) > 1 and _counts(rows[0][1]) and not all(cell.isdigit() for _, cells in rows for cell in cells):
        if not (is_complex.any() or values.shape[1] > 2):
            problem = "may be a header or data. Remove it, or write its numbers with a decimal point"
            raise _MisfitError(rows[0][0], problem, values.size)
        values, rows, is_complex = values[1:], rows[1:], is_complex[1:]
    if values.shape[1] > 1 and is_complex[:, 1:].all() and _counts([cells[0] for _, cells in rows]):
        return values[:, 1:]
    return values


def _counts(cells: list[str]) -> bool:
    return bool(cells) and any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


def _real(text: str) -> float:
    return float(text.replace("d", "e"))
