"""What Octave's text, binary and HDF5 files have in common."""

import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats.nodes import (
    FUNCTION,
    LOGICAL,
    MAX_AXES,
    OBJECT,
    SPARSE,
    TEXT,
    Node,
    Numbers,
    Other,
    Shape,
    Struct,
    part_of,
)

STRUCTS = ("scalar struct", "struct")
RANGES = ("range", "double_range")
STRINGS = ("string", "sq_string", "null_string", "null_sq_string")
MAX_DEPTH = 64

# A range or a diagonal matrix takes few bytes, so a damaged size is not bounded by the size of the file.
_MAX_IMPLIED_ENTRIES = 2**20
_NUMBERS = re.compile(r"(?:(u?int(?:8|16|32|64)) |(float )?(complex )?)(scalar|matrix|diagonal matrix)")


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
