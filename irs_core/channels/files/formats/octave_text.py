"""The text that Octave's `save` writes by default. SciPy does not read it.

A variable is a few lines such as `# name: G`, `# type: matrix` and `# rows: 2`, and then its numbers or its parts.
"""

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from irs_core.channels.files.formats import octave_types
from irs_core.channels.files.formats.buffers import Buffer, buffer_of
from irs_core.channels.files.formats.nodes import MAX_AXES, OBJECT, Cell, Node, Shape, Struct
from irs_core.channels.files.formats.octave_types import NumberType, checked_shape
from irs_core.units import Reals

_NAME = re.compile(rb"\n[#%] name: ")
_KEYWORD = re.compile(rb"[#%] ([a-z]+): ?([^\r\n]{0,256})\r?\n")
_PUNCTUATION = bytes.maketrans(b"(),", b"   ")
_CHUNK_BYTES = 2**20


def read_octave_text(stream: IO[bytes]) -> Node:
    return octave_types.workspace(_Scanner(buffer_of(stream)).variables())


class _Scanner:
    def __init__(self, buffer: Buffer) -> None:
        self._buffer = buffer
        self._position = 3 if buffer[:3] == b"\xef\xbb\xbf" else 0

    def variables(self) -> Iterator[tuple[str, Node]]:
        while self._move_to_name():
            yield self._variable(0)

    def _move_to_name(self) -> bool:
        if self._buffer[self._position + 1 : self._position + 8] != b" name: ":
            self._position = self._next_name()
        return self._position < len(self._buffer)

    def _next_name(self) -> int:
        match = _NAME.search(self._buffer, max(self._position - 1, 0))
        return match.start() + 1 if match else len(self._buffer)

    def _variable(self, depth: int) -> tuple[str, Node]:
        if depth > octave_types.MAX_DEPTH:
            raise ValueError("its cells or structs are nested too deeply")
        self._move_to_name()
        name = self._required("name")
        return name, self._value(self._required("type").removeprefix("global "), depth)

    def _value(self, type_name: str, depth: int) -> Node:
        if numbers := octave_types.number_type(type_name):
            return self._numbers(numbers)
        if type_name == "cell":
            shape, _ = self._shape()
            items = [node for _, node in self._parts(math.prod(shape), depth)]
            return Cell.by_columns(shape, items.__getitem__)
        if type_name in octave_types.STRUCTS:
            if self._keyword("ndims") is not None:
                self._line()
            return Struct.of(dict(self._parts(self._count("length"), depth)))
        if type_name in octave_types.RANGES:
            self._line()
            line = self._line()
            return octave_types.range_node(*_parse_reals(line, 0, len(line), 3).tolist())
        if type_name == "lazy_index":
            return self._variable(depth + 1)[1]
        if type_name == "class":
            self._required("classname")
            self._parts(self._count("length"), depth)
            return OBJECT
        if type_name in octave_types.STRINGS:
            self._skip_string()
        elif type_name == "function handle":
            self._skip_function(depth)
        return octave_types.other_node(type_name)

    def _numbers(self, numbers: NumberType) -> Node:
        shape, by_rows = ((1, 1), False) if numbers.form == "scalar" else self._shape()
        buffer, start, stop, count = self._buffer, self._position, self._next_name(), numbers.real_count(shape)
        self._position = stop
        return numbers.node(shape, lambda: _parse_reals(buffer, start, stop, count), by_rows=by_rows)

    def _shape(self) -> tuple[Shape, bool]:
        """Return the shape, and whether the numbers follow row by row; otherwise the first index varies fastest."""
        if (axes := self._keyword("ndims")) is None:
            return (self._count("rows"), self._count("columns")), True
        lengths = self._line().split(None, MAX_AXES)
        if str(len(lengths)) != axes or not all(length.isdigit() and len(length) < 20 for length in lengths):
            raise ValueError(f"the sizes before byte {self._position} are damaged")
        return checked_shape([int(length) for length in lengths]), False

    def _parts(self, count: int, depth: int) -> list[tuple[str, Node]]:
        return [self._variable(depth + 1) for _ in range(count)]

    def _skip_string(self) -> None:
        """Skip by length, since a string may itself look like a variable."""
        if (rows := self._keyword("elements")) is None:
            shape, _ = self._shape()
            self._position = min(self._position + math.prod(shape), len(self._buffer))
            return
        for _ in range(_whole(rows)):
            length = self._count("length")
            self._position += length
            self._line()

    def _skip_function(self, depth: int) -> None:
        """An anonymous function is followed by the variables that it uses, whose names are not the file's own."""
        while self._keyword("octaveroot") is not None or self._keyword("path") is not None:
            pass
        self._keyword("subtype")
        if self._line().strip() == b"@<anonymous>":
            self._line()
            self._parts(_whole(self._keyword("length") or "0"), depth)

    def _keyword(self, key: str) -> str | None:
        match = _KEYWORD.match(self._buffer, self._position)
        if match is None or match[1] != key.encode():
            return None
        self._position = match.end()
        return match[2].decode("latin-1").strip()

    def _required(self, key: str) -> str:
        if (value := self._keyword(key)) is None:
            raise ValueError(f"the line `# {key}:` is missing at byte {min(self._position, len(self._buffer))}")
        return value

    def _count(self, key: str) -> int:
        return _whole(self._required(key))

    def _line(self) -> bytes:
        start = min(self._position, len(self._buffer))
        if (stop := self._buffer.find(b"\n", start)) < 0:
            raise ValueError("it ends too early")
        self._position = stop + 1
        return self._buffer[start : stop + 1]


def _whole(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 16):
        raise ValueError(f"{text!r} is no size")
    return int(text)


def _parse_reals(buffer: Buffer, start: int, stop: int, count: int) -> Reals:
    """Parse a piece at a time, since the words take many times the memory of the numbers."""
    if count > stop - start:
        raise ValueError(f"an array lacks most of its {count} numbers")
    values, filled = np.empty(count), 0
    while start < stop:
        end = buffer.find(b"\n", min(start + _CHUNK_BYTES, stop - 1), stop) + 1
        if not end:
            raise ValueError("it ends in the middle of a line")
        words = buffer[start:end].translate(_PUNCTUATION).replace(b"NA", b"NaN").split()
        if filled + len(words) > count:
            raise ValueError(f"an array has more than its {count} numbers")
        try:
            values[filled : filled + len(words)] = list(map(float, words))
        except ValueError:
            raise ValueError(f"the numbers after byte {start} are damaged") from None
        start, filled = end, filled + len(words)
    if filled < count:
        raise ValueError(f"an array has only {filled} of its {count} numbers")
    return values
