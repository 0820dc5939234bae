"""The text and binary files of Octave's `save`. SciPy does not read them.

In text, a variable is a few lines such as `# name: G`, `# type: matrix` and `# rows: 2`, then its numbers or parts.
In binary, it is its name, its help text, a flag and its type's name, then a value whose layout depends on the type.
Nothing gives that value's length, so each type must be understood in order to reach the next variable.
"""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats.nodes import (
    FUNCTION,
    LOGICAL,
    MAX_AXES,
    OBJECT,
    SPARSE,
    TEXT,
    Buffer,
    Cell,
    Node,
    Numbers,
    Other,
    Shape,
    Struct,
    buffer_of,
    part_of,
)
from irs_core.units import Reals

STRUCTS = ("scalar struct", "struct")
RANGES = ("range", "double_range")
STRINGS = ("string", "sq_string", "null_string", "null_sq_string")
MAX_DEPTH = 64

# A range or a diagonal matrix takes few bytes, so a damaged size is not bounded by the size of the file.
_MAX_IMPLIED_ENTRIES = 2**20
_NUMBERS = re.compile(r"(?:(u?int(?:8|16|32|64)) |(float )?(complex )?)(scalar|matrix|diagonal matrix)")

_NAME = re.compile(rb"\n[#%] name: ")
_KEYWORD = re.compile(rb"[#%] ([a-z]+): ?([^\r\n]{0,256})\r?\n")
_PUNCTUATION = bytes.maketrans(b"(),", b"   ")
_CHUNK_BYTES = 2**20

_HEADER_BYTES = 11  # "Octave-1-L" or "Octave-1-B", and the format of floats
_NAMED_TYPE = 255
_STORED_TYPES = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")  # by the byte before the numbers


class NumberType(NamedTuple):
    real_type: np.dtype[Any]
    is_complex: bool
    form: str  # "scalar", "matrix" or "diagonal matrix"

    def real_count(self, shape: Shape) -> int:
        """How many real numbers the file holds for an array of this shape."""
        entries = min(shape) if self.form == "diagonal matrix" else math.prod(shape)
        return entries * (2 if self.is_complex else 1)

    def node(self, shape: Shape, load_reals: Callable[[], NDArray[Any]], *, by_rows: bool = False) -> Numbers:
        def load() -> NDArray[Any]:
            entries = load_reals().astype(self.real_type, copy=False)
            if self.is_complex:
                entries = entries.view(np.result_type(self.real_type, np.complex64))
            if self.form != "diagonal matrix":
                return entries.reshape(shape, order="C" if by_rows else "F")
            matrix = np.zeros(_bounded(shape), entries.dtype)
            np.fill_diagonal(matrix, entries)
            return matrix

        return Numbers(shape, lambda part: part_of(load(), part), from_matlab=True)


@lru_cache(maxsize=64)
def number_type(type_name: str) -> NumberType | None:
    match = _NUMBERS.fullmatch(type_name.removeprefix("null_"))
    if match is None:
        return None
    whole, single, is_complex, form = match.groups()
    return NumberType(np.dtype(whole or ("float32" if single else "float64")), bool(is_complex), form)


def other_node(type_name: str) -> Other:
    if type_name in STRINGS:
        return TEXT
    if "bool" in type_name:
        return LOGICAL
    return SPARSE if "sparse" in type_name else FUNCTION if "function" in type_name else OBJECT


def range_node(base: float, limit: float, increment: float) -> Node:
    """Return base:increment:limit."""
    steps = (limit - base) / increment if increment else math.nan
    if not math.isfinite(steps):
        return Other("endless range")
    shape = (1, max(math.floor(steps * (1 + 1e-14)) + 1, 0))
    return Numbers(
        shape, lambda part: part_of(base + increment * np.arange(_bounded(shape)[1])[None], part), from_matlab=True
    )


def checked_shape(lengths: list[int]) -> Shape:
    if not 0 < len(lengths) <= MAX_AXES or min(lengths) < 0:
        raise ValueError("an array has an impossible size")
    return tuple(lengths)


def workspace(variables: Iterator[tuple[str, Node]]) -> Struct:
    """Keep the variables that come before a fault: Octave itself stops halfway when it cannot save an object."""
    found: dict[str, Node] = {}
    try:
        found.update(variables)
    except ValueError as error:
        cause = str(error)
    else:
        return Struct.of(found)

    def fail() -> Any:
        raise ValueError(cause)

    return Struct(fail, lambda name: found[name] if name in found else fail())


def _bounded(shape: Shape) -> Shape:
    if math.prod(shape) > _MAX_IMPLIED_ENTRIES:
        raise ValueError(f"a range or a diagonal matrix has over {_MAX_IMPLIED_ENTRIES:,} entries")
    return shape


def read_octave_text(stream: IO[bytes]) -> Node:
    return workspace(_TextScanner(buffer_of(stream)).variables())


class _TextScanner:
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
        if depth > MAX_DEPTH:
            raise ValueError("its cells or structs are nested too deeply")
        self._move_to_name()
        name = self._required("name")
        return name, self._value(self._required("type").removeprefix("global "), depth)

    def _value(self, type_name: str, depth: int) -> Node:
        if numbers := number_type(type_name):
            return self._numbers(numbers)
        if type_name == "cell":
            shape, _ = self._shape()
            items = [node for _, node in self._parts(math.prod(shape), depth)]
            return Cell.by_columns(shape, items.__getitem__)
        if type_name in STRUCTS:
            if self._keyword("ndims") is not None:
                self._line()
            return Struct.of(dict(self._parts(self._count("length"), depth)))
        if type_name in RANGES:
            self._line()
            line = self._line()
            return range_node(*_parse_reals(line, 0, len(line), 3).tolist())
        if type_name == "lazy_index":
            return self._variable(depth + 1)[1]
        if type_name == "class":
            self._required("classname")
            self._parts(self._count("length"), depth)
            return OBJECT
        if type_name in STRINGS:
            self._skip_string()
        elif type_name == "function handle":
            self._skip_function(depth)
        return other_node(type_name)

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


def read_octave_binary(stream: IO[bytes]) -> Node:
    return workspace(_BinaryScanner(buffer_of(stream)).variables())


class _BinaryScanner:
    def __init__(self, buffer: Buffer) -> None:
        self._buffer = buffer
        self._position = _HEADER_BYTES
        self._is_big_endian = buffer[9:10] == b"B"

    def variables(self) -> Iterator[tuple[str, Node]]:
        while self._position != len(self._buffer):
            yield self._variable(0)

    def _variable(self, depth: int) -> tuple[str, Node]:
        if depth > MAX_DEPTH:
            raise ValueError("its cells or structs are nested too deeply")
        name, _help, _is_global = self._text(), self._text(), self._byte()
        if self._byte() != _NAMED_TYPE:
            raise ValueError(f"the variable before byte {self._position} has no type")
        return name, self._value(self._text(), depth)

    def _value(self, type_name: str, depth: int) -> Node:
        if numbers := number_type(type_name):
            return self._numbers(numbers)
        if type_name == "cell":
            shape = self._shape()
            items = [node for _, node in self._parts(math.prod(shape), depth)]
            return Cell.by_columns(shape, items.__getitem__)
        if type_name in STRUCTS:
            if type_name == "struct":
                self._shape()
            return Struct.of(dict(self._parts(self._count(), depth)))
        if type_name in RANGES:
            return range_node(*self._reals(self._stored_type(), 3)().tolist())
        if type_name == "lazy_index":
            return self._variable(depth + 1)[1]
        self._skip_value(type_name, depth)
        return other_node(type_name)

    def _numbers(self, numbers: NumberType) -> Node:
        shape: Shape = (1, 1)
        if numbers.form != "scalar":
            shape = self._shape() if numbers.form == "matrix" else (self._count(), self._count())
        # -float-binary gives an empty matrix no type byte, so that the length of the next name follows at once.
        ahead = self._buffer[self._position : self._position + 2]
        lacks_type = 0 in shape and not self._is_big_endian and (not ahead or ahead[1:] == b"\0")
        stored_type = numbers.real_type if lacks_type or numbers.real_type.kind != "f" else self._stored_type()
        return numbers.node(shape, self._reals(stored_type, numbers.real_count(shape)))

    def _skip_value(self, type_name: str, depth: int) -> None:
        if type_name in (*STRINGS, "bool matrix"):
            self._skip(math.prod(self._shape()))
        elif type_name == "bool":
            self._skip(1)
        elif type_name == "function handle":
            self._skip_function(depth)
        elif type_name == "inline function":
            for _ in range(self._count() + 2):  # its arguments, its name and its text
                self._text()
        elif type_name == "class":
            self._text()
            self._parts(self._count(), depth)
        elif type_name == "permutation matrix":
            self._skip(1 + 8 * self._count())
        elif type_name in ("sparse matrix", "sparse complex matrix", "sparse bool matrix"):
            _axes, _rows, columns, entries = self._integer(), self._count(), self._count(), self._count()
            self._skip(4 * (columns + 1 + entries))
            entry_bytes = 1 if "bool" in type_name else self._stored_type().itemsize
            self._skip(entries * entry_bytes * (2 if "complex" in type_name else 1))
        elif type_name != "onCleanup":
            raise ValueError(f"it holds a variable of the unknown type {type_name[:40]!r}; leave that one out")

    def _skip_function(self, depth: int) -> None:
        """An anonymous function is followed by its text and by the variables that it uses."""
        heading = self._text()
        if heading.startswith("@<anonymous>"):
            self._text()
            used = heading.removeprefix("@<anonymous>").strip() or "0"
            self._parts(int(used[:16]), depth)
        elif "@<scopedfunction>" in heading:
            self._value("cell", depth)

    def _parts(self, count: int, depth: int) -> list[tuple[str, Node]]:
        return [self._variable(depth + 1) for _ in range(count)]

    def _shape(self) -> Shape:
        axes = -self._integer()
        return checked_shape([self._integer() for _ in range(min(axes, MAX_AXES + 1))])

    def _stored_type(self) -> np.dtype[Any]:
        if (code := self._byte()) >= len(_STORED_TYPES):
            raise ValueError(f"the numbers at byte {self._position} have no known type")
        return np.dtype(_STORED_TYPES[code])

    def _reals(self, stored_type: np.dtype[Any], count: int) -> Callable[[], NDArray[Any]]:
        buffer, start = self._buffer, self._skip(count * stored_type.itemsize)
        ordered_type = stored_type.newbyteorder(">" if self._is_big_endian else "<")
        return lambda: np.frombuffer(buffer, ordered_type, count, start)

    def _text(self) -> str:
        return self._bytes(self._count()).decode("latin-1")

    def _count(self) -> int:
        if (count := self._integer()) < 0:
            raise ValueError(f"the length before byte {self._position} is negative")
        return count

    def _integer(self) -> int:
        order: Literal["big", "little"] = "big" if self._is_big_endian else "little"
        return int.from_bytes(self._bytes(4), order, signed=True)

    def _byte(self) -> int:
        return self._bytes(1)[0]

    def _bytes(self, count: int) -> bytes:
        start = self._skip(count)
        return self._buffer[start : start + count]

    def _skip(self, count: int) -> int:
        """Pass over bytes, and return where they start. Every size in the file is checked here before it is used."""
        start = self._position
        if start + count > len(self._buffer):
            raise ValueError("it ends too early")
        self._position += count
        return start
