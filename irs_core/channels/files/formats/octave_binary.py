"""The files of Octave's `save -binary` and `save -float-binary`. SciPy does not read them.

A variable is its name, its help text, a flag and its type's name, and then a value whose layout depends on the type.
Nothing gives a value's length, so each type must be understood in order to reach the next variable.
"""

import math
from collections.abc import Callable, Iterator
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats import octave_types
from irs_core.channels.files.formats.buffers import Buffer, buffer_of
from irs_core.channels.files.formats.nodes import MAX_AXES, Cell, Node, Shape, Struct
from irs_core.channels.files.formats.octave_types import NumberType, checked_shape

_HEADER_BYTES = 11  # "Octave-1-L" or "Octave-1-B", and the format of floats
_NAMED_TYPE = 255
_STORED_TYPES = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")  # by the byte before the numbers


def read_octave_binary(stream: IO[bytes]) -> Node:
    return octave_types.workspace(_Scanner(buffer_of(stream)).variables())


class _Scanner:
    def __init__(self, buffer: Buffer) -> None:
        self._buffer = buffer
        self._position = _HEADER_BYTES
        self._is_big_endian = buffer[9:10] == b"B"

    def variables(self) -> Iterator[tuple[str, Node]]:
        while self._position != len(self._buffer):
            yield self._variable(0)

    def _variable(self, depth: int) -> tuple[str, Node]:
        if depth > octave_types.MAX_DEPTH:
            raise ValueError("its cells or structs are nested too deeply")
        name, _help, _is_global = self._text(), self._text(), self._byte()
        if self._byte() != _NAMED_TYPE:
            raise ValueError(f"the variable before byte {self._position} has no type")
        return name, self._value(self._text(), depth)

    def _value(self, type_name: str, depth: int) -> Node:
        if numbers := octave_types.number_type(type_name):
            return self._numbers(numbers)
        if type_name == "cell":
            shape = self._shape()
            items = [node for _, node in self._parts(math.prod(shape), depth)]
            return Cell.by_columns(shape, items.__getitem__)
        if type_name in octave_types.STRUCTS:
            if type_name == "struct":
                self._shape()
            return Struct.of(dict(self._parts(self._count(), depth)))
        if type_name in octave_types.RANGES:
            return octave_types.range_node(*self._reals(self._stored_type(), 3)().tolist())
        if type_name == "lazy_index":
            return self._variable(depth + 1)[1]
        self._skip_value(type_name, depth)
        return octave_types.other_node(type_name)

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
        if type_name in (*octave_types.STRINGS, "bool matrix"):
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
