"""Opens a file by what it holds, not by its name: Octave saves text as `.mat`, and MATLAB saves HDF5."""

import bz2
import gzip
import io
import lzma
import math
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path, PurePath
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats.matlab import read_mat
from irs_core.channels.files.formats.nodes import (
    PICKLED,
    ContentError,
    Node,
    Part,
    Shape,
    Struct,
    buffer_of,
    part_of,
    typed_node,
)
from irs_core.channels.files.formats.octave import read_octave_binary, read_octave_text
from irs_core.channels.files.formats.text_table import read_text_table

_SMALL_BYTES = 2**18


Location: TypeAlias = Path | zipfile.Path

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5", *TEXT_SUFFIXES)
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")

_IN_MEMORY_BYTES = 2**22
_MAX_UNPACKED_BYTES = 2**34
_MAX_PACKINGS = 3
_HEAD_BYTES = 4096 + 8
_HDF5_MARK, _HDF5_OFFSETS = b"\x89HDF\r\n\x1a\n", (0, 512, 1024, 2048, 4096)
_OCTAVE_TEXT = re.compile(rb"(?:\A\xef\xbb\xbf|^)[#%] name: .*\n[#%] type: ", re.MULTILINE)
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_STAND_INS = {
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Run `git lfs pull` in its repository",
    rb"/annex/objects/": "is a git-annex pointer, not the data. Run `git annex get` in its repository",
    rb"(?i)\s*<(!doctype html|html)": "is a web page, not the data. Download the raw file",
    rb"Rar!|7z\xbc\xaf|(?s:.{257})ustar": "is an archive that is not read. Unpack it",
    rb"\Z": "is empty. Save or copy it again",
}
_STAND_IN_PATTERNS = {re.compile(pattern): message for pattern, message in _STAND_INS.items()}


@contextmanager
def blaming(location: Location) -> Iterator[None]:
    """Name the file in any error. A damaged file makes its reader raise almost anything."""
    try:
        yield
    except ContentError:
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise ContentError(f"{location} cannot be read ({cause}); save or copy it again") from None


def open_file(location: Location, closing: ExitStack) -> Node:
    """Return what the file holds. It can be read until `closing` ends."""
    with blaming(location):
        stream: IO[bytes] = closing.enter_context(location.open("rb"))
        if not isinstance(location, Path):
            stream = _unpacked(stream, closing)
        elif location.stat().st_size <= _IN_MEMORY_BYTES:
            stream = io.BytesIO(stream.read())
        return _read(stream, location.name, closing, packings=0)


def bare_name(file_name: str) -> PurePath:
    """Return `h.csv` for `h.csv.gz`."""
    path = PurePath(file_name)
    return PurePath(path.stem) if path.suffix.lower() in PACKED_SUFFIXES else path


def is_clutter(name: str) -> bool:
    """Systems leave such files beside the data."""
    return any(part.startswith(".") or part == "__MACOSX" for part in name.split("/"))


def _read(stream: IO[bytes], name: str, closing: ExitStack, packings: int) -> Node:
    head, suffix = stream.read(_HEAD_BYTES), bare_name(name).suffix.lower()
    stream.seek(0)
    if packings > _MAX_PACKINGS:
        raise ContentError(f"{name} is compressed several times. Unpack it")
    for mark, unpack in _UNPACKERS.items():
        if head.startswith(mark):
            return _read(_unpacked(unpack(stream), closing), name, closing, packings + 1)
    if head.startswith(b"PK"):
        if zipfile.is_zipfile(stream) or suffix not in TEXT_SUFFIXES:
            return _read_archive(closing.enter_context(zipfile.ZipFile(stream)), name, closing, packings)
        stream.seek(0)
    if any(head.startswith(_HDF5_MARK, offset) for offset in _HDF5_OFFSETS):
        from irs_core.channels.files.formats.hdf5 import read_hdf5  # h5py is slow to import, and few runs need it

        return read_hdf5(stream, closing, from_matlab=suffix == ".mat" or head.startswith(b"MATLAB"))
    if head.startswith(b"\x93NUMPY"):
        return read_npy(stream)
    if head.startswith(b"Octave-1-"):
        return read_octave_binary(stream)
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or head.startswith((b"MATLAB 5", b"MATLAB 7")):
        return read_mat(stream)
    for pattern, message in _STAND_IN_PATTERNS.items():
        if pattern.match(head):
            raise ContentError(f"{name} {message}")
    if _OCTAVE_TEXT.search(head):
        return read_octave_text(stream)
    if head.startswith(b"\x80") or suffix in (".pkl", ".pickle", ".pt", ".pth", ".joblib"):
        return PICKLED
    if suffix == ".mat" and b"\x00" in head[:4]:  # version 4 has no mark of its own
        return read_mat(stream)
    if suffix in (*TEXT_SUFFIXES, ".mat", ""):
        return read_text_table(stream, name)
    if suffix in SUFFIXES:
        raise ValueError(f"it does not start as a {suffix} file does")
    raise ContentError(f"{name} is not a {', '.join(SUFFIXES)} file; save it as one of those")


def _read_archive(archive: zipfile.ZipFile, name: str, closing: ExitStack, packings: int) -> Node:
    members = [each for each in archive.namelist() if not (each.endswith("/") or is_clutter(each))]
    if any(member.endswith("data.pkl") for member in members):  # as PyTorch saves
        return PICKLED
    if "[Content_Types].xml" in members or "content.xml" in members:
        raise ContentError(f"{name} is a spreadsheet; save its sheet as CSV")
    if not members or any(member.endswith(".npy") for member in members):
        return read_npz(archive)
    if len(members) > 1:
        raise ContentError(f"{name} holds {len(members)} files; name one, or a pattern, as in {name}/{members[0]}")
    return _read(_unpacked(archive.open(members[0]), closing), f"{name}/{members[0]}", closing, packings + 1)


def _unpacked(packed: IO[bytes], closing: ExitStack) -> IO[bytes]:
    """Return a copy that allows jumps: in memory if it is small, and otherwise in a temporary file."""
    with packed:
        piece = packed.read(_IN_MEMORY_BYTES)
        if len(piece) < _IN_MEMORY_BYTES:
            return io.BytesIO(piece)
        copy = closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while piece:
            copy.write(piece)
            if copy.tell() > _MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to more than {_MAX_UNPACKED_BYTES >> 30} GiB")
            piece = packed.read(_IN_MEMORY_BYTES)
    copy.seek(0)
    return copy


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
