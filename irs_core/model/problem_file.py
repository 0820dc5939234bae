"""Sets of problems in `.npz` files."""

import os
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.model.keys import GROUP_ENTRIES, OPTIONAL_NAMES, check_all_used, keywords_from
from irs_core.model.problem import Links, Problem

_COUNTS = ("info_users", "energy_users", "d2d_pairs", "user_antennas")
_LISTS = ("user_weights", "transmitting_receivers", *GROUP_ENTRIES[1:])
_NAMES = ("surface", "harvester", "star_mode")


def read_problems(path: str | os.PathLike[str]) -> list[Problem]:
    """Return the problems in a NumPy `.npz` file.

    The file holds `direct`, `irs_to_rx` and `tx_to_irs`, each with a leading axis over the problems. It also holds the
    numbers of users, the budgets and the thresholds of a `Problem`, which all its problems share.

    It may hold the data of the objectives too, such as `user_weights`. For other hardware, add `surface` or `harvester`
    as a name, such as "active", and that class's arguments as entries of their own. Further groups of receivers are the
    lists `receiver_names`, `receiver_counts` and `receiver_antennas`. Other entries are not read.
    """
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            if not zipfile.is_zipfile(file):
                raise ValueError("not an .npz file; save it with numpy.savez")
            file.seek(0)
            return _problems_in(np.load(file, allow_pickle=False))
    except (ValueError, TypeError, zipfile.BadZipFile) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _problems_in(data: np.lib.npyio.NpzFile) -> list[Problem]:
    if missing := [name for name in (*Links._fields, *Problem.scalar_names()) if name not in data]:
        raise ValueError(f"add {', '.join(missing)}; the file holds {', '.join(data.files) or 'nothing'}")
    stacks = [data[name] for name in Links._fields]
    if any(stack.ndim != 3 or len(stack) != len(stacks[0]) for stack in stacks):
        raise ValueError(f"{', '.join(Links._fields)} must each have three axes, the first over the same problems")
    entries = {name: _entry(name, data[name]) for name in (*Problem.scalar_names(), *OPTIONAL_NAMES) if name in data}
    check_all_used(entries)
    keywords = keywords_from(entries | {"receivers": _groups_in(data)})
    return [Problem(direct, to_rx, to_irs, **keywords) for direct, to_rx, to_irs in zip(*stacks, strict=True)]


def _groups_in(data: np.lib.npyio.NpzFile) -> list[tuple[Any, ...]]:
    names, *sizes = GROUP_ENTRIES
    lists = [data[names].ravel().tolist() if names in data else ()]
    lists += [_entry(name, data[name]) if name in data else () for name in sizes]
    if len(set(map(len, lists))) > 1:
        raise ValueError(f"{', '.join(GROUP_ENTRIES)} must each have one entry for each further group")
    return list(zip(*lists, strict=True))


def _entry(name: str, stored: NDArray[Any]) -> Any:
    if name in _NAMES:
        if stored.size != 1 or stored.dtype.kind != "U":
            raise ValueError(f"{name} must be one name")
        return stored.item()
    is_real = stored.dtype.kind in "biuf"
    if name in _LISTS:
        if not is_real or stored.size not in (0, max(stored.shape, default=1)):
            raise ValueError(f"{name} must be one list of numbers, which all the problems share")
        return tuple(stored.ravel().tolist())
    if name in _COUNTS:
        if not is_real or stored.size != 1 or stored.item() % 1:
            raise ValueError(f"{name} must be one whole number")
        return int(stored.item())
    if not is_real or stored.size != 1:
        raise ValueError(f"{name} must be one number")
    return stored.item()
