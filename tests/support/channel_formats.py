"""Saves a workspace in each format that is read.

A dictionary is a struct, a list is a row of cells, and `Records` is a struct array.
"""

import itertools
import struct

import h5py
import numpy as np
import scipy.io

MATLAB_FORMS = ("mat5", "mat73", "octave_text", "octave_binary", "octave_hdf5")
WORKSPACE_FORMS = (*MATLAB_FORMS, "npz", "h5")
SUFFIXES = dict.fromkeys(MATLAB_FORMS, "mat") | {name: name for name in ("npz", "h5", "npy", "csv")}


class Records(dict):
    """Each field holds a list with its value in each element."""


def write(folder, stem, variables, form):
    """Return the file's name. An `npy` or `csv` file takes one variable."""
    path = folder / f"{stem}.{SUFFIXES[form]}"
    _WRITERS[form](path, _as_matlab(variables) if form in MATLAB_FORMS else variables)
    return path.name


def cell(items, shape=None):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape or (1, -1))


def _as_matlab(value):
    if isinstance(value, dict):
        return type(value)({name: _as_matlab(each) for name, each in value.items()})
    if isinstance(value, str):
        return value
    array = cell(value) if isinstance(value, list) else np.atleast_2d(value)
    if array.dtype == object:
        return cell([_as_matlab(item) for item in array.flat], array.shape)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array if array.dtype.kind in "bc" else array.astype(float)


def _for_scipy(value):
    if isinstance(value, Records):
        records = np.empty(next(iter(value.values())).shape, [(name, object) for name in value])
        for name, items in value.items():
            records[name] = items
        return records
    return {name: _for_scipy(each) for name, each in value.items()} if isinstance(value, dict) else value


def _write_mat73(path, variables):
    serial = itertools.count()

    def put(group, name, value, is_field_of_records=False):
        if isinstance(value, dict):
            item, declared = group.create_group(name), "struct"
            for field, each in value.items():
                put(item, field, each, isinstance(value, Records))
        elif isinstance(value, str):
            item, declared = group.create_dataset(name, data=np.uint16([[ord(char)] for char in value])), "char"
        elif value.dtype == object:
            store = group.file.require_group("#refs#")
            references = [put(store, str(next(serial)), each).ref for each in value.T.flat]
            item = group.create_dataset(name, data=np.array(references, h5py.ref_dtype).reshape(value.T.shape))
            declared = "cell"
        else:
            item = group.create_dataset(name, data=_reversed(value))
            declared = "logical" if value.dtype == bool else "double"
        if not is_field_of_records:
            item.attrs["MATLAB_class"] = np.bytes_(declared)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _reversed(array):
    stored = np.ascontiguousarray(array.T)
    if array.dtype == bool:
        return stored.astype(np.uint8)
    return stored.view([("real", "<f8"), ("imag", "<f8")]) if np.iscomplexobj(array) else stored


def _octave_type(value):
    if isinstance(value, dict):
        return "struct" if isinstance(value, Records) else "scalar struct"
    if isinstance(value, str):
        return "string"
    return {"O": "cell", "b": "bool matrix", "c": "complex matrix", "f": "matrix"}[value.dtype.kind]


def _octave_parts(value):
    return value.items() if isinstance(value, dict) else [("<cell-element>", each) for each in value.T.flat]


def _octave_shape(value):
    if isinstance(value, dict):
        return next(iter(value.values())).shape if isinstance(value, Records) else (1, 1)
    return (1, len(value)) if isinstance(value, str) else value.shape


def _octave_text(name, value):
    kind, shape = _octave_type(value), _octave_shape(value)
    head, sizes = f"# name: {name}\n# type: {kind}\n", f"# ndims: {len(shape)}\n {' '.join(map(str, shape))}\n"
    if kind == "string":
        return f"{head}# elements: 1\n# length: {len(value)}\n{value}\n\n\n"
    if "matrix" not in kind:
        count = f"# length: {len(value)}\n" if "struct" in kind else ""
        return head + sizes + count + "".join(_octave_text(*part) for part in _octave_parts(value)) + "\n\n"
    rows = value.T.reshape(-1, 1)
    if value.ndim == 2:
        sizes, rows = f"# rows: {shape[0]}\n# columns: {shape[1]}\n", value
    form = " ({0.real:.17g},{0.imag:.17g})" if "complex" in kind else " {0.real:.17g}"
    return head + sizes + "".join("".join(map(form.format, row)) + "\n" for row in rows.tolist()) + "\n\n"


def _octave_binary(name, value):
    def text(words):
        return struct.pack("<i", len(words)) + words.encode()

    kind, shape = _octave_type(value), _octave_shape(value)
    head = text(name) + text("") + b"\x00\xff" + text(kind)
    if kind != "scalar struct":
        head += struct.pack(f"<{len(shape) + 1}i", -len(shape), *shape)
    if kind == "string":
        return head + value.encode()
    if "matrix" in kind:
        return head + (b"" if "bool" in kind else b"\x07") + value.tobytes("F")
    count = struct.pack("<i", len(value)) if "struct" in kind else b""
    return head + count + b"".join(_octave_binary(*part) for part in _octave_parts(value))


def _write_octave_hdf5(path, variables):
    def put(parent, name, value):
        group, kind = parent.create_group(name), _octave_type(value)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group["type"] = np.bytes_(kind)
        if kind == "string" or "matrix" in kind:
            group["value"] = np.int8([[ord(char)] for char in value]) if kind == "string" else _reversed(value)
            return
        inner = group.create_group("value")
        for index, (field, each) in enumerate(_octave_parts(value)):
            put(inner, f"_{index:0{len(str(value.size))}}" if kind == "cell" else field, each)
        if kind == "cell":
            inner["dims"] = value.shape[::-1]

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            put(file, name, value)


def _flattened(variables, prefix=""):
    for name, value in variables.items():
        yield from _flattened(value, f"{prefix}{name}/") if isinstance(value, dict) else [(prefix + name, value)]


def _write_h5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(_flattened(variables))


def _write_csv(path, variables):
    (matrix,) = variables.values()
    form = "{0.real:.17g}{0.imag:+.17g}i" if np.iscomplexobj(matrix) else "{:.17e}"
    path.write_text("".join(",".join(map(form.format, row)) + "\n" for row in np.atleast_2d(matrix)))


_WRITERS = {
    "mat5": lambda path, variables: scipy.io.savemat(path, _for_scipy(variables), do_compression=True),
    "mat73": _write_mat73,
    "octave_text": lambda path, variables: path.write_text("".join(map(_octave_text, variables, variables.values()))),
    "octave_binary": lambda path, variables: path.write_bytes(
        b"Octave-1-L\x00" + b"".join(map(_octave_binary, variables, variables.values()))
    ),
    "octave_hdf5": _write_octave_hdf5,
    "npz": lambda path, variables: np.savez_compressed(path, **dict(_flattened(variables))),
    "h5": _write_h5,
    "npy": lambda path, variables: np.save(path, *variables.values()),
    "csv": _write_csv,
}
