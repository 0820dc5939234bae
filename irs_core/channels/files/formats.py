"""Named arrays in MAT (v4 to v7.3), `.npz` and `.npy` files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

MAX_ENTRIES = 2**28  # 4 GiB of complex numbers
_MAX_LISTED = 30
_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    kind: str  # "" for numbers; otherwise what it is, such as "cell"
    load: Callable[[], NDArray[Any]]

    def __str__(self) -> str:
        return f"{self.name} ({' '.join(filter(None, (shape_text(self.shape), self.kind)))})"


@dataclass(frozen=True)
class StoredArray:
    values: NDArray[Any]
    origin: str  # for messages: the variable, its shape and its file
    from_matlab: bool


def shape_text(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape)) or "one number"


def read_array(path: Path, variable: str | None) -> StoredArray:
    """Return one array of numbers, or raise a ValueError that says what the file does hold."""
    lister = _LISTERS.get(path.suffix.lower())
    if not path.is_file():
        raise ValueError(f"{path} is missing; {_neighbours(path)}")
    if lister is None:
        raise ValueError(f"{path.name} is not a {', '.join(_LISTERS)} file; save it as one of those")
    with _reading(path):
        variables = lister(path)
    chosen = _choose(path, variables, variable)
    origin = f"{chosen} in {path.name}"
    if chosen.kind:
        raise ValueError(f"{origin} is not an array of numbers; save the link as one. {_contents(path, variables)}")
    if not 0 < math.prod(chosen.shape) <= MAX_ENTRIES:
        raise ValueError(f"{origin} must have from 1 to {MAX_ENTRIES:,} entries")
    with _reading(path):
        values = chosen.load()
    return StoredArray(values, origin, from_matlab=lister is _list_mat)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged file makes its reader raise almost anything
        cause = str(error) or type(error).__name__
        raise ValueError(f"{path} cannot be read as a {path.suffix} file ({cause}); save or copy it again") from None


def _choose(path: Path, variables: list[Variable], name: str | None) -> Variable:
    if name is not None:
        for variable in variables:
            if variable.name == name:
                return variable
        raise ValueError(f"there is no variable {name!r}. {_contents(path, variables)}")
    candidates = variables if len(variables) == 1 else [each for each in variables if _may_be_link(path, each)]
    if len(candidates) != 1:
        raise ValueError(f'say which array to read with variable = "...". {_contents(path, variables)}')
    return candidates[0]


def _may_be_link(path: Path, variable: Variable) -> bool:
    """Text, and counts such as the number of antennas, are often saved beside a link."""
    if variable.kind or math.prod(variable.shape) != 1:
        return variable.kind not in ("char", "logical")
    with _reading(path):
        value = variable.load().item()
    return isinstance(value, complex) or value % 1 != 0


def _contents(path: Path, variables: list[Variable]) -> str:
    more = f" and {len(variables) - _MAX_LISTED} more" if len(variables) > _MAX_LISTED else ""
    return f"{path.name} holds {', '.join(map(str, variables[:_MAX_LISTED])) or 'nothing'}{more}"


def _neighbours(path: Path) -> str:
    try:
        names = sorted(entry.name for entry in path.parent.iterdir() if entry.suffix.lower() in _LISTERS)
    except OSError:
        return "so is its folder"
    return f"its folder holds {', '.join(names[:_MAX_LISTED]) or 'no channel file'}"


def _list_npy(path: Path) -> list[Variable]:
    with path.open("rb") as file:
        return [_numpy_variable(path.stem, file, partial(np.load, path, allow_pickle=False))]


def _list_npz(path: Path) -> list[Variable]:
    def load(member: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        return [_numpy_variable(each.removesuffix(".npy"), archive.open(each), partial(load, each)) for each in members]


def _numpy_variable(name: str, file: IO[bytes], load: Callable[[], NDArray[Any]]) -> Variable:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    kinds = {"O": "pickled objects", "U": "char", "S": "char", "b": "logical", **dict.fromkeys("iufc", "")}
    return Variable(name, shape, kinds.get(dtype.kind, "records"), load)


def _list_mat(path: Path) -> list[Variable]:
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return list(_hdf5_variables(path, file))

    def load(name: str) -> NDArray[Any]:
        return np.asarray(scipy.io.loadmat(path, variable_names=[name])[name])

    variables: list[Variable] = []
    for name, shape, kind in scipy.io.whosmat(path):
        if kind == "struct" and math.prod(shape) == 1:
            variables += _struct_fields(name, load(name))
        else:
            variables.append(Variable(name, shape, "" if kind in _MATLAB_NUMBERS else kind, partial(load, name)))
    return variables


def _struct_fields(name: str, struct: NDArray[Any]) -> Iterator[Variable]:
    for field in struct.dtype.names or ():
        value = np.asarray(struct[field].item())
        if value.dtype.names and value.size == 1:
            yield from _struct_fields(f"{name}.{field}", value)
        else:
            kind = "" if value.dtype.kind in "iufc" else "char" if value.dtype.kind == "U" else "cell"
            yield Variable(f"{name}.{field}", value.shape, kind, value.view)


def _hdf5_variables(path: Path, group: Any) -> Iterator[Variable]:
    """MATLAB stores an array with its axes reversed, and a struct as a group."""
    import h5py

    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item = group[key]
        name = item.name[1:].replace("/", ".")
        if "MATLAB_sparse" in item.attrs:
            yield Variable(name, (), "sparse", partial(_load_hdf5, path, item.name))
        elif isinstance(item, h5py.Group):
            yield from _hdf5_variables(path, item)
        else:
            shape = (0, 0) if item.attrs.get("MATLAB_empty") else item.shape[::-1]
            yield Variable(name, shape, _hdf5_kind(item), partial(_load_hdf5, path, item.name))


def _hdf5_kind(dataset: Any) -> str:
    declared = dataset.attrs.get("MATLAB_class", "double")
    declared = declared.decode() if isinstance(declared, bytes) else str(declared)
    if declared not in _MATLAB_NUMBERS:
        return declared
    return "" if dataset.dtype.kind in "iufc" or dataset.dtype.names == ("real", "imag") else "cell"


def _load_hdf5(path: Path, name: str) -> NDArray[Any]:
    import h5py

    with h5py.File(path, "r") as file:
        stored = np.asarray(file[name][()]).T
    if not stored.dtype.names:
        return stored
    values = np.empty(stored.shape, np.complex128)
    values.real, values.imag = stored["real"], stored["imag"]
    return values


_LISTERS = {".mat": _list_mat, ".npz": _list_npz, ".npy": _list_npy}
