"""NumPy's `.npy` and `.npz` files."""

import io
import math
import zipfile
from functools import lru_cache
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats.buffers import buffer_of
from irs_core.channels.files.formats.nodes import PICKLED, Node, Part, Shape, Struct, part_of, typed_node

_SMALL_BYTES = 2**18


def read_npy(stream: IO[bytes]) -> Node:
    shape, is_column_major, dtype = _header(stream)
    start = stream.tell()

    def load(part: Part) -> NDArray[Any]:
        values = np.frombuffer(buffer_of(stream), dtype, math.prod(shape), start)
        return part_of(values.reshape(shape, order="F" if is_column_major else "C"), part)

    return PICKLED if dtype.hasobject else typed_node(shape, dtype, load, from_matlab=False)


def read_npz(archive: zipfile.ZipFile) -> Node:
    members = {name.removesuffix(".npy"): name for name in archive.namelist() if name.endswith(".npy")}

    def get(name: str) -> Node | None:
        if name not in members:
            return None
        if archive.getinfo(members[name]).file_size <= _SMALL_BYTES:
            return read_npy(io.BytesIO(archive.read(members[name])))

        def load(part: Part) -> NDArray[Any]:
            with archive.open(members[name]) as stream:
                values: NDArray[Any] = np.lib.format.read_array(stream, allow_pickle=False)
            return part_of(values, part)

        with archive.open(members[name]) as stream:
            shape, _, dtype = _header(stream)
        return PICKLED if dtype.hasobject else typed_node(shape, dtype, load, from_matlab=False)

    return Struct(lambda: list(members), get)


def _header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    length = stream.read(2 if is_first_version else 4)
    header = length + stream.read(min(int.from_bytes(length, "little"), _SMALL_BYTES))
    return _parsed_header(header, is_first_version)


@lru_cache(maxsize=16)  # thousands of files may have one header, and parsing it is most of their cost
def _parsed_header(header: bytes, is_first_version: bool) -> tuple[Shape, bool, np.dtype[Any]]:
    parse = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    return parse(io.BytesIO(header))
