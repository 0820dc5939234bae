"""What a file holds, whatever its format. Numbers are read only when they are asked for."""

import io
import mmap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]
Part = tuple[slice, ...]  # one slice for each axis; () is the whole array

MAX_ENTRIES = 2**28  # 4 GiB of complex numbers
MAX_AXES = 16
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary"))


class ContentError(ValueError):
    """A file is not what the grid says. The message names the file and is ready for the user."""


@dataclass(frozen=True)
class Numbers:
    shape: Shape
    load: Callable[[Part], NDArray[Any]]
    from_matlab: bool  # or Octave: both count from 1, and drop trailing axes of length 1

    @classmethod
    def of(cls, values: NDArray[Any], *, from_matlab: bool) -> Self:
        return cls(values.shape, lambda part: part_of(values, part), from_matlab)


@dataclass(frozen=True)
class Cell:
    """An array of nodes: a cell array, or one field of a struct array."""

    shape: Shape
    item: Callable[[Shape], "Node"]

    @classmethod
    def by_columns(cls, shape: Shape, item: Callable[[int], "Node"]) -> Self:
        return cls(shape, lambda index: item(int(np.ravel_multi_index(index, shape, order="F"))))


@dataclass(frozen=True)
class Struct:
    """Nodes by name: a file's variables, a struct's fields or an HDF5 group."""

    names: Callable[[], Sequence[str]]
    get: Callable[[str], "Node | None"]

    @classmethod
    def of(cls, fields: Mapping[str, "Node"]) -> Self:
        return cls(lambda: list(fields), fields.get)


@dataclass(frozen=True)
class Other:
    """Anything that is not read, such as text or a function handle."""

    kind: str
    remedy: str = ""  # only for what may be a channel: how to save it again


Node: TypeAlias = Numbers | Cell | Struct | Other

TEXT, LOGICAL, FUNCTION, OBJECT = Other("text"), Other("logical"), Other("function handle"), Other("object")
SPARSE = Other("sparse matrix", "Save full(H) in place of H")
PICKLED = Other(
    "pickled objects",
    "A pickle can run any code, so it is never opened. If you trust the file, load it in Python and save "
    'plain arrays with numpy.savez("set.npz", G=numpy.array(list(G), complex))',
)


def part_of(values: NDArray[Any], part: Part) -> NDArray[Any]:
    return values[part] if part else values


def shape_text(shape: Shape) -> str:
    return "×".join(map(str, shape)) or "one number"


def part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the names of the real and the imaginary field, if these records are complex numbers."""
    by_lower_case = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in _PART_NAMES:
        if by_lower_case.keys() == {real, imaginary}:
            return by_lower_case[real], by_lower_case[imaginary]
    return None


def joined(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Return real + j·imaginary in row-major order, in the smallest complex type that loses nothing."""
    values = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    values.real, values.imag = real, imaginary
    return values


def typed_node(shape: Shape, dtype: np.dtype[Any], load: Callable[[Part], NDArray[Any]], *, from_matlab: bool) -> Node:
    """Return the node of an array with a NumPy type. Records are complex numbers, or else a struct."""
    if parts := part_names(dtype):

        def load_complex(part: Part) -> NDArray[Any]:
            records = load(part)
            return joined(records[parts[0]], records[parts[1]])

        return Numbers(shape, load_complex, from_matlab)

    def field(name: str) -> Node:
        return typed_node(
            shape + dtype[name].shape,
            dtype[name].base,
            lambda part: part_of(load(())[name], part),
            from_matlab=from_matlab,
        )

    if dtype.names:
        return Struct.of({name: field(name) for name in dtype.names})
    if dtype.kind in "iufc":
        return Numbers(shape, load, from_matlab)
    return {"U": TEXT, "S": TEXT, "b": LOGICAL}.get(dtype.kind, OBJECT)


Buffer: TypeAlias = bytes | mmap.mmap


def buffer_of(stream: IO[bytes]) -> Buffer:
    if isinstance(stream, io.BytesIO):
        return stream.getvalue()
    return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
