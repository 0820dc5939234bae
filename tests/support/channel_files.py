"""Saves channels in the ways that other people's programs do."""

import h5py
import numpy as np
import scipy.io

from irs_core import Scenario, draw_problem

FORMATS = ("mat5", "mat73", "npz", "npy")


def drawn_links(scenario: Scenario, seed, trials):
    """Return each link of the built-in model as (trial, receiver, transmitter), with the names of the last two."""
    problems = [draw_problem(scenario, seed, trial) for trial in range(trials)]
    direct, to_rx, to_irs = (np.array(stack) for stack in zip(*(problem.links for problem in problems), strict=True))
    bs, d2d, first = slice(scenario.bs_antennas), slice(scenario.bs_antennas, None), problems[0]
    links = {
        "bs_to_irs": (to_irs[:, :, bs], "element", "antenna"),
        "d2d_to_irs": (to_irs[:, :, d2d], "element", "pair"),
        "bs_to_d2d": (direct[:, first.d2d_rows, bs], "pair", "antenna"),
        "irs_to_d2d": (to_rx[:, first.d2d_rows], "pair", "element"),
        "d2d_to_d2d": (direct[:, first.d2d_rows, d2d], "receiver", "transmitter"),
    }
    for group, rows in (("info", first.info_rows), ("energy", first.energy_rows)):
        links[f"bs_to_{group}"] = (direct[:, rows, bs], "user", "antenna")
        links[f"irs_to_{group}"] = (to_rx[:, rows], "user", "element")
        links[f"d2d_to_{group}"] = (direct[:, rows, d2d], "user", "pair")
    return {name: link for name, link in links.items() if link[0].size}


def save_links(folder, links, form="npz", order=(0, 1, 2), conjugated=()):
    """Save the links and return the `[channels]` table that describes them."""
    file = f"set.{form[:3]}"
    table, arrays = {}, {}
    for name, (stack, *axes) in links.items():
        arrays[name] = (stack.conj() if name in conjugated else stack).transpose(order)
        place = {"file": f"{name}.npy"} if form == "npy" else {"file": file, "variable": name}
        table[name] = place | {"axes": [["trial", *axes][axis] for axis in order], "conjugate": name in conjugated}
    if form == "npy":
        for name, array in arrays.items():
            np.save(folder / f"{name}.npy", array)
    else:
        save(folder / file, arrays, form)
    return table


def save(path, arrays, form):
    if form == "npz":
        np.savez(path, **arrays)
    elif form == "mat5":
        scipy.io.savemat(path, _as_matlab(arrays), do_compression=True)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            _write_v73(file, _as_matlab(arrays))
        with path.open("rb+") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _as_matlab(value):
    """MATLAB's arrays have at least two axes, and no further ones of length 1 at the end."""
    if isinstance(value, dict):
        return {name: _as_matlab(each) for name, each in value.items()}
    array = np.atleast_2d(value)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def _write_v73(group, arrays):
    for name, array in arrays.items():
        if isinstance(array, dict):
            _write_v73(group.create_group(name), array)
            continue
        stored = np.ascontiguousarray(array.T)
        group[name] = stored.view([("real", "<f8"), ("imag", "<f8")]) if np.iscomplexobj(array) else stored
        group[name].attrs["MATLAB_class"] = np.bytes_("uint8" if array.dtype == np.uint8 else "double")
