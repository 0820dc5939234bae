"""HDF5 files, through h5py: plain ones, MATLAB's version 7.3 and Octave's `save -hdf5`."""

import math
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats import octave_types
from irs_core.channels.files.formats.matlab import NUMBER_CLASSES, OTHER_CLASSES
from irs_core.channels.files.formats.nodes import (
    OBJECT,
    SPARSE,
    Cell,
    Node,
    Numbers,
    Other,
    Part,
    Struct,
    typed_node,
)

_ELSEWHERE = Other("data kept in other files", "Name the file that holds the numbers")


def read_hdf5(stream: IO[bytes], closing: ExitStack, *, from_matlab: bool) -> Node:
    """MATLAB and Octave store an array with its axes reversed. They are put back as `size` shows them."""
    import h5py

    return _group(closing.enter_context(h5py.File(stream, "r")), from_matlab)


def _group(group: Any, from_matlab: bool) -> Struct:
    import h5py

    def get(name: str) -> Node | None:
        link = None if "/" in name or name in ("", ".") else group.get(name, getlink=True)
        if link is None:
            return None
        return _ELSEWHERE if isinstance(link, h5py.ExternalLink) else _node(group[name], from_matlab)

    return Struct(lambda: [name for name in group if not name.startswith("#")], get)


def _node(item: Any, from_matlab: bool) -> Node:
    import h5py

    attributes = set(item.attrs)
    if "OCTAVE_NEW_FORMAT" in attributes:
        return _octave_value(item)
    if "MATLAB_sparse" in attributes:
        return SPARSE
    if "MATLAB_class" in attributes:
        from_matlab, declared = True, _text(item.attrs["MATLAB_class"])
        if "MATLAB_empty" in attributes and item.attrs["MATLAB_empty"]:
            return Numbers.of(np.empty((0, 0)), from_matlab=True)
        if declared not in (*NUMBER_CLASSES, "cell", "struct"):
            return OTHER_CLASSES.get(declared.removesuffix("_handle"), OBJECT)
    if isinstance(item, h5py.Group):
        return _group(item, from_matlab)
    return _dataset(item, from_matlab) if isinstance(item, h5py.Dataset) else OBJECT


def _dataset(dataset: Any, from_matlab: bool) -> Node:
    import h5py

    if dataset.shape is None:
        return OBJECT
    if dataset.is_virtual or dataset.external:
        return _ELSEWHERE

    def load(part: Part) -> NDArray[Any]:
        return np.asarray(dataset[part[::-1]]).T if from_matlab else np.asarray(dataset[part])

    shape = dataset.shape[::-1] if from_matlab else dataset.shape
    if h5py.check_ref_dtype(dataset.dtype):
        file, references = dataset.file, load(())
        return Cell(shape, lambda index: _node(file[references[index]], from_matlab))
    return typed_node(shape, dataset.dtype, load, from_matlab=from_matlab)


def _octave_value(group: Any) -> Node:
    """Each value is a group with its `type` and its `value`."""
    type_name = _text(group["type"][()])
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return Numbers.of(np.empty((0, 0)), from_matlab=True)
    if type_name in octave_types.STRUCTS:
        return _group(group["value"], from_matlab=True)
    if type_name in octave_types.RANGES:
        return octave_types.range_node(*group["value"][()].item()[:3])
    if type_name == "cell":
        items = group["value"]
        shape = tuple(int(length) for length in items["dims"][()][::-1])
        digits = len(str(math.prod(shape)))
        return Cell.by_columns(shape, lambda position: _octave_value(items[f"_{position:0{digits}}"]))
    if numbers := octave_types.number_type(type_name):
        node = _dataset(group["value"], from_matlab=True)
        if numbers.form == "scalar" and isinstance(node, Numbers):
            return Numbers.of(node.load(()).reshape(1, 1), from_matlab=True)
        return node
    return octave_types.other_node(type_name)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
