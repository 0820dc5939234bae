"""Writes the text of a grid for some channel files, with a mark on each choice that their shapes leave open.

Every way to explain the arrays as one downlink is tried. A fact is what all of those ways agree on.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations, product
from pathlib import Path
from typing import NamedTuple

from irs_core.channels.files.axes import REAL_IMAG, TRIAL
from irs_core.channels.files.formats.nodes import ContentError
from irs_core.channels.files.formats.opening import SUFFIXES, bare_name, is_clutter
from irs_core.channels.files.inventory import Holding, take_inventory
from irs_core.channels.files.links import link_named
from irs_core.channels.files.table import BUILT_IN_LINKS
from irsexp.errors import InputError
from irsexp.grid.problems import as_toml
from irsexp_base.settings import OPEN_CHOICE

_DOWNLINKS = (
    ("bs_to_info",),
    ("bs_via_irs_to_info",),
    ("bs_to_irs", "irs_to_info"),
    ("bs_via_irs_to_info", "bs_to_info"),
    ("bs_to_irs", "irs_to_info", "bs_to_info"),
)


class Facts(NamedTuple):
    """Of one array. None stands for what is open."""

    link: str | None
    axes: tuple[str | None, ...]


def settle(arrays: Sequence[Holding]) -> list[Facts]:
    explanations = list(_explanations(arrays))
    if not explanations:
        trials = _common_length(arrays)
        return [Facts(None, tuple(TRIAL if each == trials else None for each in array.lengths)) for array in arrays]
    return [
        Facts(
            _agreed([each.link for each in ways]), tuple(map(_agreed, zip(*(each.axes for each in ways), strict=True)))
        )
        for ways in zip(*explanations, strict=True)
    ]


def _explanations(arrays: Sequence[Holding]) -> Iterator[tuple[Facts, ...]]:
    orders = (order for downlink in _DOWNLINKS if len(downlink) == len(arrays) for order in permutations(downlink))
    for links in orders:
        for explanation in product(*map(_ways, arrays, links)):
            if _is_consistent(arrays, explanation):
                yield explanation


def _ways(array: Holding, link: str) -> list[Facts]:
    names = (*link_named(link).axis_names, TRIAL, *(() if array.is_complex else (REAL_IMAG,)))
    return [
        Facts(link, axes)
        for axes in permutations(names, len(array.lengths))
        if REAL_IMAG not in axes or array.lengths[axes.index(REAL_IMAG)] == 2
    ]


def _is_consistent(arrays: Sequence[Holding], explanation: Sequence[Facts]) -> bool:
    """An axis that an array lacks has length 1, except that a link may be the same in every trial."""
    sizes: dict[str | None, int] = {}
    for array, (link, axes) in zip(arrays, explanation, strict=True):
        lengths: dict[str | None, int] = dict.fromkeys((*link_named(str(link)).axis_names, REAL_IMAG), 1)
        lengths |= zip(axes, array.lengths, strict=True)
        if any(sizes.setdefault(name, length) != length for name, length in lengths.items()):
            return False
    return True


def _common_length(arrays: Sequence[Holding]) -> int | None:
    """Among four or more links, only the trials can be an axis of each."""
    if len(arrays) < 4 or any(len(array.lengths) != 3 for array in arrays):
        return None
    common = set.intersection(*(set(array.lengths) for array in arrays))
    is_clear = len(common) == 1 and all(array.lengths.count(*common) == 1 for array in arrays)
    return common.pop() if is_clear else None


def _agreed(values: Sequence[str | None]) -> str | None:
    return values[0] if len(set(values)) == 1 else None


_MAX_LISTED = 40  # for each file
_TEMPLATE = """\
# The files hold:
{listing}
#
# Replace each {mark} below. irsexp cannot tell these from the shapes, and does not guess from names:
# G is the link to the surface in one paper, and the link from it in another.

trials = {trials}

[scenario]
bs_power_dbm = "{mark}"  # the transmit power for which the channels were made, such as 30
noise_dbm = "{mark}"  # the total noise power, such as -90

[channels]
# Each line is one link, and what is filled in assumes that these arrays are the links of one network.
# Delete the line of an array that is no link. The links and their axes are:
{link_names}
# In axes, {mark}_8 stands for an axis of length 8. Replace it by one of those names, by "trial" or by "real_imag".
#   The antennas of one user are "user_antenna". For a group such as [receivers.eve], write bs_to_eve and irs_to_eve.
#   Give any other axis a name of your own, and pick one index from it: select = {{ subcarrier = 0 }}.
# conjugate is true if the model of the files writes this array as h^H, and false if it writes h.
{links}

# A link that the files leave out:
# bs_to_info = "absent"
# If the channels were divided by the noise, the unit of the powers that go with them:
# noise_normalized = "mW"
# Add to a link whose path loss or imaginary parts are in another variable:
#   path_gain = {{ variable = "loss", axes = ["user"], unit = "loss_db" }}
#   imaginary = "H_im"
"""


def inventory_of(files: Sequence[Path], grid_folder: Path) -> list[Holding]:
    """Relative paths in the result start from the grid, whose folder need not exist yet."""
    try:
        holdings = take_inventory([str(file) for path in files for file in _files_at(path)], Path())
    except ContentError as error:
        raise InputError(f"--channels: {error}.") from None
    if not any(holding.lengths for holding in holdings):
        raise InputError("\n".join(["--channels: these files hold no array of numbers.", *listing(holdings)]))
    return [replace(holding, file=_path_from(grid_folder, holding.file)) for holding in holdings]


def _files_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(
        each for each in path.iterdir() if bare_name(each.name).suffix.lower() in SUFFIXES and not is_clutter(each.name)
    )


def listing(holdings: Sequence[Holding]) -> list[str]:
    lines = []
    for file in dict.fromkeys(holding.file for holding in holdings):
        arrays = {each.variable for each in holdings if each.file == file and each.lengths}
        held = sorted((each for each in holdings if each.file == file), key=lambda each: each.variable not in arrays)
        lines += [file, *(f"  {each.description}" for each in held[:_MAX_LISTED])]
        if len(held) > _MAX_LISTED:
            lines.append(f"  and {len(held) - _MAX_LISTED} more")
    return ["".join(char if char.isprintable() else "?" for char in line) for line in lines]


def grid_text(holdings: Sequence[Holding]) -> str:
    """Beside complex arrays, real ones are taken for losses, positions and the like."""
    arrays = [each for each in holdings if each.lengths and each.is_complex] or [
        each for each in holdings if each.lengths
    ]
    facts = settle(arrays)
    counts = [
        array.lengths[each.axes.index(TRIAL)] for array, each in zip(arrays, facts, strict=True) if TRIAL in each.axes
    ]
    return _TEMPLATE.format(
        mark=OPEN_CHOICE,
        listing="\n".join(f"#   {line}" for line in listing(holdings)),
        trials=min(counts) if counts else f'"{OPEN_CHOICE}"  # at most the length of the trial axis',
        link_names="\n".join(f"#   {name}: {', '.join(link_named(name).axis_names)}" for name in BUILT_IN_LINKS),
        links="\n".join(map(_link_line, range(1, len(arrays) + 1), arrays, facts)),
    )


def _link_line(number: int, array: Holding, facts: Facts) -> str:
    axes = [name or f"{OPEN_CHOICE}_{length}" for name, length in zip(facts.axes, array.lengths, strict=True)]
    select = None
    if array.item:
        axes.insert(array.item[0], "item")
        select = {"item": array.item[1]}
    keys = {"file": array.file, "variable": array.variable, "axes": axes, "select": select, "conjugate": OPEN_CHOICE}
    table = ", ".join(f"{key} = {as_toml(value)}" for key, value in keys.items() if value is not None)
    return f"{facts.link or f'{OPEN_CHOICE}_LINK_{number}'} = {{ {table} }}"


def _path_from(folder: Path, file: str) -> str:
    if Path(file).is_absolute() or file.startswith("~/"):
        return Path(file).as_posix()
    path = Path(file).parent.resolve() / Path(file).name
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.as_posix()
