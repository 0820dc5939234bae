"""MAT files up to version 7, through SciPy. Version 7.3 is HDF5.

`Tags` checks a file first. It visits the tags in the order in which SciPy reads them, and skips the numbers between.
"""

import io
import math
import struct
import warnings
import zlib
from typing import IO, Any

import numpy as np

from irs_core.channels.files.formats.nodes import (
    FUNCTION,
    LOGICAL,
    OBJECT,
    SPARSE,
    TEXT,
    Cell,
    Node,
    Numbers,
    Shape,
    Struct,
    part_of,
)

_FILE_HEADER_BYTES, _TAG_BYTES, _PIECE_BYTES = 128, 8, 2**14
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMBER_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_DAMAGED = "it is damaged or incomplete"

NUMBER_CLASSES = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
OTHER_CLASSES = {"char": TEXT, "string": TEXT, "logical": LOGICAL, "sparse": SPARSE, "function": FUNCTION}


class Tags:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._size = stream, stream.seek(0, io.SEEK_END)
        stream.seek(0)
        header = stream.read(_FILE_HEADER_BYTES)
        self._order = "<" if header.endswith(b"IM") else ">"
        self._places: dict[str, int] = {}  # of the variables found so far
        self._next = self._size if 0 in header[:4] else _FILE_HEADER_BYTES  # version 4 has no tags

    def check(self, name: str) -> None:
        """Raise if that variable is damaged, or the header of one before it."""
        while name not in self._places and self._next < self._size:
            variable = _Variable(self._stream, self._next, self._order)
            self._places.setdefault(variable.name(), self._next)
            self._next = variable.end
        if name in self._places:
            _Variable(self._stream, self._places[name], self._order).check()


class _Variable:
    """Reads forwards once, as compressed data must be read."""

    def __init__(self, stream: IO[bytes], place: int, order: str) -> None:
        stream.seek(place)
        self._source: IO[bytes] | _Inflated = stream
        self._order, self._unread = order, 0
        kind, size = self._pair()
        self.end = place + _TAG_BYTES + size
        if kind == _COMPRESSED:
            self._source = _Inflated(stream, size)
            kind, size = self._pair()
        _require(kind == _MATRIX)

    def name(self) -> str:
        if self._flags() & 0xFF != _OPAQUE:
            self._content()  # the shape
        return self._content().decode("latin1")

    def check(self) -> None:
        flags = self._flags()
        kind, sides = flags & 0xFF, 2 if flags & _COMPLEX_FLAG else 1
        if kind == _OPAQUE:
            self._skip_data(3)  # its name, and two of its class
            return self._check_children(1)
        shape = self._integers()
        self._content()  # the name
        if kind in _NUMBER_CLASSES:
            self._skip_data(sides)
        elif kind == _SPARSE:
            self._skip_data(2 + sides)
        elif kind == _CHAR:
            self._skip_data(1)
        elif kind == _FUNCTION:
            self._check_children(1)
        else:
            _require(kind in (_CELL, _STRUCT, _OBJECT) and min(shape, default=0) >= 0)
            self._skip_data(1 if kind == _OBJECT else 0)  # the name of its class
            self._check_children(math.prod(shape) * (1 if kind == _CELL else self._field_count()))

    def _check_children(self, count: int) -> None:
        for _ in range(count):
            kind, size = self._pair()
            _require(kind == _MATRIX)
            if size:
                self.check()

    def _field_count(self) -> int:
        lengths, names = self._integers(), self._content()
        _require(len(lengths) == 1 and lengths[0] > 0)
        return len(names) // lengths[0]

    def _flags(self) -> int:
        self._pair()  # their tag
        return self._pair()[0]

    def _integers(self) -> tuple[int, ...]:
        content = self._content()
        return struct.unpack_from(f"{self._order}{len(content) // 4}i", content)

    def _content(self) -> bytes:
        size, inside = self._data_tag()
        return inside if inside is not None else self._read(size + -size % 8)[:size]

    def _skip_data(self, count: int) -> None:
        for _ in range(count):
            size, inside = self._data_tag()
            # Put off until the next read, so that the last and often only array is not unpacked twice.
            self._unread = size + -size % 8 if inside is None else 0

    def _data_tag(self) -> tuple[int, bytes | None]:
        """Return the size, and the data if they are so few that they lie in the tag."""
        tag = self._read(_TAG_BYTES)
        first, size = struct.unpack(f"{self._order}II", tag)
        small_size, kind = divmod(first, 2**16)
        _require(kind in _DATA_TYPES)
        return (small_size, tag[4 : 4 + small_size]) if small_size else (size, None)

    def _pair(self) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}II", self._read(_TAG_BYTES))

    def _read(self, size: int) -> bytes:
        if self._unread:
            self._source.seek(self._unread, io.SEEK_CUR)
            self._unread = 0
        content = self._source.read(size)
        _require(len(content) == size)
        return content


class _Inflated:
    """The next `size` bytes of a stream, unpacked a piece at a time."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._left, self._inflater = stream, size, zlib.decompressobj()

    def read(self, size: int) -> bytes:
        content = bytearray()
        while len(content) < size and not self._inflater.eof:
            if not (packed := self._inflater.unconsumed_tail):
                packed = self._stream.read(min(self._left, _PIECE_BYTES))
                self._left -= len(packed)
            piece = self._inflater.decompress(packed, size - len(content))
            if not (piece or packed):
                break
            content += piece
        return bytes(content)

    def seek(self, distance: int, whence: int) -> None:
        """Only forwards from here."""
        while distance and (piece := self.read(min(distance, 4 * _PIECE_BYTES))):
            distance -= len(piece)


def _require(sound: bool) -> None:
    if not sound:
        raise ValueError(_DAMAGED)


def read_mat(stream: IO[bytes]) -> Node:
    workspace = _Workspace(stream)
    return Struct(workspace.names, workspace.get)


class _Workspace:
    """Reads each variable alone, so that one which SciPy cannot read does not stop the others."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._tags = stream, Tags(stream)
        self._headers: dict[str, tuple[Shape, str]] = {}
        self._loaded: dict[str, Any] = {}

    def names(self) -> list[str]:
        if not self._headers:
            self._headers = {name: (shape, kind) for name, shape, kind in _headers(self._stream) if name[:2] != "__"}
        return list(self._headers)

    def get(self, name: str) -> Node | None:
        """Once the file has been listed, a variable's header is enough to describe it."""
        if name in self._headers:
            shape, kind = self._headers[name]
            if kind in NUMBER_CLASSES:
                return Numbers(shape, lambda part: part_of(self._load(name), part), from_matlab=True)
            if kind not in ("cell", "struct"):
                return OTHER_CLASSES.get(kind, OBJECT)
        value = None if name.startswith("__") else self._load(name)
        return None if value is None else _node(value)

    def _load(self, name: str) -> Any:
        import scipy.io

        if name not in self._loaded:
            self._tags.check(name)
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "Unreadable variable")
                found = scipy.io.loadmat(self._stream, variable_names=[name], chars_as_strings=False)
            self._loaded[name] = found.get(name)
        return self._loaded[name]


def _headers(stream: IO[bytes]) -> list[tuple[str, Shape, str]]:
    import scipy.io

    try:
        return list(scipy.io.whosmat(stream))
    except TypeError:  # SciPy finds no shape in a string, a table or another object, and calls each one "None"
        alone = scipy.io.matlab.varmats_from_mat(stream)
        return [header for name, part in alone if name != "None" for header in scipy.io.whosmat(part)]


def _node(value: Any) -> Node:
    if type(value) is not np.ndarray:
        return SPARSE if hasattr(value, "toarray") else FUNCTION if "Function" in type(value).__name__ else OBJECT
    if names := value.dtype.names:
        return Struct(
            lambda: names,
            lambda name: _node(value[name].item() if value.size == 1 else value[name]) if name in names else None,
        )
    if value.dtype.kind == "O":
        return Cell(value.shape, lambda index: _node(value[index]))
    return Numbers.of(value, from_matlab=True) if value.dtype.kind in "iufc" else TEXT
