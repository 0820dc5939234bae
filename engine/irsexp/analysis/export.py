"""Trials or the summary as a CSV file, or as a MATLAB file of version 5.

SciPy writes a cell of text at a time, which takes minutes for a million rows. So the elements are put together here,
as "MAT-File Format" by MathWorks describes them.
"""

import re
import struct
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from irsexp.analysis.writing import csv_text, replacing
from irsexp.errors import InputError
from irsexp.notes import note
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_tasks.columns import Row

_HEADER = b"MATLAB 5.0 MAT-file, written by irsexp".ljust(116) + bytes(8) + b"\x00\x01IM"
_INT8, _INT32, _UINT32, _DOUBLE, _INT64, _MATRIX, _COMPRESSED, _UTF16 = 1, 5, 6, 9, 12, 14, 15, 17  # types of data
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS, _INT64_CLASS = 1, 2, 4, 6, 14
_COMPLEX_FLAG = 0x800
_DESIGN = "design_"
_STATED = "design_values"  # it holds all variables of a stated problem, whose other design columns are empty
_PARTS = ("_real", "_imag")
_VARIABLE_BYTES = 2**31 - 1024
_NAME_LENGTH = 63
_KEYWORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor persistent return "
    "spmd switch try while do until"
)
# The functions of MATLAB's whose names a column is likely to have.
_FUNCTIONS = "error mean timeout nan missing events surface rank max min sum size length var std trace norm snr"
_ROWS_AT_ONCE = 100_000


def export(
    run: StoredRun,
    path: Path,
    file_format: str,
    summary: pl.DataFrame | None = None,
    columns: Sequence[str] = (),
    struct: str | None = None,
    arrays_in: Callable[[Row], Mapping[str, NDArray[Any]]] | None = None,
) -> None:
    """Write the `summary`, or else the trials in grid and trial order. No `columns` means all.

    `arrays_in` gives the arrays that a row holds in a flat form. A .mat file also gets each of them with its shape.
    """
    if summary is not None:
        chunks: Iterable[pl.DataFrame] = [summary[_chosen(columns, summary.columns)]]
    else:
        available = run.manifest.row_schema.names
        if _STATED in available and any(name.startswith(_DESIGN) for name in columns):
            has_stated = len(run.scan().select(_STATED).drop_nulls().head(1).collect(engine="streaming"))
            columns = [*columns, *[_STATED] * has_stated]
        chunks = _ordered(run, _chosen(columns, available))
    with replacing(path) as file:
        if file_format == "mat":
            frame = pl.concat(chunks)
            write_matlab(file, _with_arrays(frame, arrays_in) if arrays_in else frame, struct)
        else:
            for index, chunk in enumerate(chunks):
                file.write(csv_text(chunk, header=index == 0).encode())


def _chosen(wanted: Sequence[str], available: Sequence[str]) -> list[str]:
    pairs = {name: [name + part for part in _PARTS] for name in _paired(available)}
    wanted = [each for name in wanted for each in pairs.get(name, [name])]
    if unknown := [name for name in wanted if name not in available]:
        raise InputError(f"--columns: there is no {unknown[0]!r}. Choose from {', '.join(available)}.")
    return list(dict.fromkeys(wanted or available))


def _paired(names: Sequence[str]) -> list[str]:
    """Return each X for which there are the columns X_real and X_imag, and no column X."""
    stems = [name.removesuffix(_PARTS[0]) for name in names]
    return [stem for stem in stems if stem not in names and stem + _PARTS[1] in names]


def _ordered(run: StoredRun, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Sort a window of points and trials at a time, so that a large run never has to fit in memory."""
    trial_count = max(run.extents().values(), default=1)
    points_at_once = max(_ROWS_AT_ONCE // trial_count, 1)
    for start in range(0, len(run.points), points_at_once):
        point_ids = [point.point_id for point in run.points[start : start + points_at_once]]
        for first in range(0, trial_count, _ROWS_AT_ONCE):
            rows = run.scan_window(point_ids, range(first, first + _ROWS_AT_ONCE))
            in_order = rows.sort(pl.col("point_id").cast(pl.Enum(point_ids), strict=False), "trial")
            yield in_order.select(columns).collect(engine="streaming")


def _with_arrays(frame: pl.DataFrame, arrays_in: Callable[[Row], Mapping[str, NDArray[Any]]]) -> pl.DataFrame:
    found = [arrays_in(row) for row in frame.select(pl.selectors.starts_with(_DESIGN)).iter_rows(named=True)]
    for name in dict.fromkeys(name for arrays in found for name in arrays):
        column = f"{_DESIGN}{name}"
        while column in frame:
            column += "_"
        cells = np.fromiter((arrays.get(name, np.empty((0, 0))) for arrays in found), object, len(found))
        frame = frame.with_columns(pl.Series(column, cells, pl.Object))
    return frame


def write_matlab(file: BinaryIO, frame: pl.DataFrame, struct_name: str | None = None) -> None:
    """Write a .mat file. Each column is a variable, or with `struct_name`, a field of the variable of that name."""
    names = matlab_names(frame.columns)
    if struct_name is not None and matlab_names([struct_name]) != [struct_name]:
        raise InputError(
            f"--struct {struct_name!r} is not a valid MATLAB name. Start with a letter, then use letters, digits and _."
        )
    file.write(_HEADER)
    if struct_name is None:
        for name, column in zip(names, frame, strict=True):
            _write_compressed(file, _column(column, name), column.name)
    else:
        padded = b"".join(name.encode().ljust(_NAME_LENGTH + 1, b"\0") for name in names)
        fields = [struct.pack("<HHi", _INT32, 4, _NAME_LENGTH + 1), _element(_INT8, padded)]
        fields += [piece for column in frame for piece in _column(column, "")]
        _write_compressed(file, _matrix(_STRUCT_CLASS, (1, 1), struct_name, fields), "The struct")
    renamed = [f"{old} is {new}" for old, new in zip(frame.columns, names, strict=True) if new != old.replace(".", "_")]
    if renamed:
        note(printable(f"note: MATLAB does not allow some names, so {', '.join(renamed)}."))
    if struct_name is None and (hiding := [name for name in names if name in _FUNCTIONS.split()]):
        note(
            f"note: after a bare `load`, these variables hide MATLAB's functions: {', '.join(hiding)}. "
            "Write `s = load(...)`, or export with --struct NAME."
        )


def matlab_names(names: Sequence[str]) -> list[str]:
    """Return a different valid name for each. A name that is valid already keeps itself.

    >>> matlab_names(["options.snr", "options_snr", "2 é", "end"])
    ['options_snr_2', 'options_snr', 'x2_e', 'xend']
    """

    def valid(name: str) -> str:
        letters = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
        plain = re.sub(r"\W", "_", letters, flags=re.ASCII)
        return (plain if plain[:1].isalpha() and plain not in _KEYWORDS.split() else f"x{plain}")[:_NAME_LENGTH]

    made = {name: name for name in names if valid(name) == name}
    for name in (name for name in names if name not in made):
        candidate, number = valid(name), 1
        while candidate in made.values():
            number += 1
            candidate = f"{valid(name)[: _NAME_LENGTH - 6]}_{number}"
        made[name] = candidate
    return [made[name] for name in names]


def _write_compressed(file: BinaryIO, pieces: Sequence[bytes], what: str) -> None:
    _check_size(sum(map(len, pieces)), what)
    packer = zlib.compressobj(1)
    packed = b"".join([*map(packer.compress, pieces), packer.flush()])
    file.write(struct.pack("<II", _COMPRESSED, len(packed)) + packed)


def _check_size(size: int, what: str) -> None:
    if size > _VARIABLE_BYTES:
        raise InputError(
            f"{what} is larger than 2 GB, the limit of a .mat variable. Choose fewer columns with --columns."
        )


def _element(kind: int, data: bytes) -> bytes:
    return b"".join([struct.pack("<II", kind, len(data)), data, bytes(-len(data) % 8)])


def _matrix(matrix_class: int, shape: tuple[int, ...], name: str, contents: Iterable[bytes]) -> list[bytes]:
    flags, sizes = struct.pack("<II", matrix_class, 0), struct.pack(f"<{len(shape)}i", *shape)
    pieces = [_element(_UINT32, flags) + _element(_INT32, sizes) + _element(_INT8, name.encode()), *contents]
    _check_size(size := sum(map(len, pieces)), name or "A column")
    return [struct.pack("<II", _MATRIX, size), *pieces]


def _column(column: pl.Series, name: str) -> list[bytes]:
    """One row a row: text as cells, lists padded with NaN, and numbers as doubles, with NaN for null."""
    if column.dtype == pl.Object:
        return _matrix(_CELL_CLASS, (len(column), 1), name, map(_array_cell, column))
    if column.dtype.is_nested() and "String" in str(column.dtype):
        column = column.list.eval(pl.element().explode()).list.join(", ")
    if column.dtype == pl.String:
        return _matrix(_CELL_CLASS, (len(column), 1), name, _cells(column.fill_null("")))
    if column.name == "seed":  # too long for a double
        return _matrix(_INT64_CLASS, (len(column), 1), name, [_element(_INT64, column.to_numpy().tobytes())])
    values = _padded(column) if column.dtype.is_nested() else column.cast(pl.Float64).to_numpy()[:, None]
    return _matrix(_DOUBLE_CLASS, values.shape, name, [_element(_DOUBLE, values.tobytes(order="F"))])


def _cells(texts: pl.Series, rows_at_once: int = 100_000) -> Iterator[bytes]:
    """Yield the cells of a column of text. Each length and each distinct text is encoded only once."""
    starts: dict[int, bytes] = {}

    def cell(text: str) -> bytes:
        data = text.encode("utf-16-le")
        if (size := len(data)) not in starts:
            whole = b"".join(_matrix(_CHAR_CLASS, (min(size, 1), size // 2), "", [_element(_UTF16, data)]))
            starts[size] = whole[: len(whole) - size - -size % 8]
        return starts[size] + data + bytes(-size % 8)

    for first in range(0, len(texts), rows_at_once):
        some = texts.slice(first, rows_at_once).to_list()
        cells = {text: cell(text) for text in set(some)}
        yield b"".join(map(cells.__getitem__, some))


def _array_cell(array: NDArray[Any]) -> bytes:
    """A vector becomes a column."""
    is_complex, shape = np.iscomplexobj(array), (*array.shape, 1, 1)[: max(array.ndim, 2)]
    parts = (array.real, array.imag) if is_complex else (array,)
    data = [_element(_DOUBLE, part.astype(np.float64).tobytes(order="F")) for part in parts]
    return b"".join(_matrix(_DOUBLE_CLASS | _COMPLEX_FLAG * is_complex, shape, "", data))


def _padded(column: pl.Series) -> NDArray[Any]:
    while isinstance(column.dtype, pl.List) and isinstance(column.dtype.inner, pl.List):
        column = column.list.eval(pl.element().explode())
    lengths = column.list.len().fill_null(0).to_numpy()
    width = int(lengths.max(initial=0))
    _check_size(len(column) * width * 8, column.name)
    matrix = np.full((len(column), width), np.nan)
    matrix[np.arange(width) < lengths[:, None]] = column.filter(lengths > 0).explode().cast(pl.Float64).to_numpy()
    return matrix
