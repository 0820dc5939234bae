"""HDF5 files: plain ones, MATLAB's version 7.3 and Octave's `save -hdf5`.

This uses h5py's low-level identifiers, which are much faster where a set has thousands of files or cells.
"""

import io
import math
from contextlib import ExitStack
from typing import IO, Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5f, h5g, h5l, h5o, h5r, h5s
from numpy.typing import NDArray

from irs_core.channels.files.formats import octave
from irs_core.channels.files.formats.matlab import NUMBER_CLASSES, OTHER_CLASSES
from irs_core.channels.files.formats.nodes import OBJECT, SPARSE, Cell, Node, Numbers, Other, Part, Struct, typed_node

_ELSEWHERE = Other("data kept in other files", "Name the file that holds the numbers")
_EMPTY = Numbers.of(np.empty((0, 0)), from_matlab=True)


def read_hdf5(stream: IO[bytes], closing: ExitStack, *, from_matlab: bool) -> Node:
    """MATLAB and Octave store an array with its axes reversed. They are put back as `size` shows them."""
    if isinstance(stream, io.BytesIO):  # it is freed with its last node
        return _group(h5g.open(h5f.open_file_image(stream.getvalue()), b"/"), from_matlab)
    return _group(closing.enter_context(h5py.File(stream, "r")).id, from_matlab)


def _group(group: Any, from_matlab: bool) -> Struct:
    def get(name: str) -> Node | None:
        key = name.encode()
        if "/" in name or name in ("", ".") or not group.links.exists(key):
            return None
        if group.links.get_info(key).type == h5l.TYPE_EXTERNAL:
            return _ELSEWHERE
        return _node(h5o.open(group, key), from_matlab)

    return Struct(lambda: [key.decode(errors="replace") for key in group if not key.startswith(b"#")], get)


def _node(item: Any, from_matlab: bool) -> Node:
    attributes: set[bytes] = set()
    h5a.iterate(item, attributes.add)
    if b"OCTAVE_NEW_FORMAT" in attributes:
        return _EMPTY if b"OCTAVE_EMPTY_MATRIX" in attributes else _octave_value(item)
    if b"MATLAB_sparse" in attributes:
        return SPARSE
    if b"MATLAB_class" in attributes:
        from_matlab, declared = True, _text(_attribute(item, b"MATLAB_class"))
        if declared not in (*NUMBER_CLASSES, "cell", "struct"):
            return OTHER_CLASSES.get(declared.removesuffix("_handle"), OBJECT)
        if b"MATLAB_empty" in attributes and _attribute(item, b"MATLAB_empty"):
            return _EMPTY
    if isinstance(item, h5g.GroupID):
        return _group(item, from_matlab)
    return _dataset(item, from_matlab) if isinstance(item, h5d.DatasetID) else OBJECT


def _dataset(dataset: Any, from_matlab: bool) -> Node:
    stored_shape, dtype, storage = dataset.shape, dataset.dtype, dataset.get_create_plist()
    if stored_shape is None:
        return OBJECT
    if storage.get_layout() == h5d.VIRTUAL or storage.get_external_count():
        return _ELSEWHERE
    shape = stored_shape[::-1] if from_matlab else stored_shape

    def load(part: Part) -> NDArray[Any]:
        if part in ((), tuple(slice(0, length) for length in shape)):
            values = np.empty(stored_shape, dtype)
            dataset.read(h5s.ALL, h5s.ALL, values)
        else:
            values = h5py.Dataset(dataset)[part[::-1] if from_matlab else part]
        return values.T if from_matlab else values

    if h5py.check_ref_dtype(dtype):
        references = load(())
        return Cell(shape, lambda index: _node(h5r.dereference(references[index], dataset), from_matlab))
    return typed_node(shape, dtype, load, from_matlab=from_matlab)


def _octave_value(group: Any) -> Node:
    """Each value is a group with its `type` and its `value`."""
    type_name = _text(_read(h5o.open(group, b"type")))
    if numbers := octave.number_type(type_name):
        node = _dataset(h5o.open(group, b"value"), from_matlab=True)
        if numbers.form == "scalar" and isinstance(node, Numbers):
            return Numbers.of(node.load(()).reshape(1, 1), from_matlab=True)
        return node
    if type_name in octave.STRUCTS:
        return _group(h5o.open(group, b"value"), from_matlab=True)
    if type_name in octave.RANGES:
        return octave.range_node(*_read(h5o.open(group, b"value")).item()[:3])
    if type_name == "cell":
        items = h5o.open(group, b"value")
        shape = tuple(_read(h5o.open(items, b"dims")).tolist()[::-1])
        digits = len(str(math.prod(shape)))
        return Cell.by_columns(shape, lambda place: _node(h5o.open(items, b"_%0*d" % (digits, place)), True))
    return octave.other_node(type_name)


def _read(dataset: Any) -> NDArray[Any]:
    values = np.empty(dataset.shape, dataset.dtype)
    dataset.read(h5s.ALL, h5s.ALL, values)
    return values


def _attribute(item: Any, name: bytes) -> NDArray[Any]:
    attribute = h5a.open(item, name)
    values = np.empty(attribute.shape, attribute.dtype)
    attribute.read(values)
    return values


def _text(values: NDArray[Any]) -> str:
    text = values.item()
    return text.decode() if isinstance(text, bytes) else str(text)
