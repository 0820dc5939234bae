"""Sets of problems in `.npz` files."""

import os
import zipfile

import numpy as np

from irs_core.model.problem import Links, Problem

_COUNTS = ("info_users", "energy_users", "d2d_pairs")


def read_problems(path: str | os.PathLike[str]) -> list[Problem]:
    """Read `direct`, `irs_to_rx` and `tx_to_irs`, each with a leading problem axis, and the scalars of `Problem`."""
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
    scalars = {}
    for name in Problem.scalar_names():
        if data[name].size != 1 or (name in _COUNTS and data[name].item() % 1):
            raise ValueError(f"{name} must be one {'whole ' * (name in _COUNTS)}number")
        scalars[name] = int(data[name].item()) if name in _COUNTS else data[name].item()
    return [Problem(direct, to_rx, to_irs, **scalars) for direct, to_rx, to_irs in zip(*stacks, strict=True)]
