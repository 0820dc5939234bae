"""MAT files up to version 7, through SciPy. Version 7.3 is HDF5."""

import warnings
from typing import IO, Any

import numpy as np

from irs_core.channels.files.formats.matlab_tags import Tags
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

NUMBER_CLASSES = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
OTHER_CLASSES = {"char": TEXT, "string": TEXT, "logical": LOGICAL, "sparse": SPARSE, "function": FUNCTION}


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
