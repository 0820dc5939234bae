"""What the shapes of some arrays say about their links and axes. Their names are never looked at.

Every way to explain the arrays as one downlink is tried. A fact is what all of those ways agree on.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations, product
from typing import NamedTuple

from irs_core.channels.files.inventory import Holding
from irs_core.channels.files.links import FILE_LINKS
from irs_core.channels.files.readings import REAL_IMAG, TRIAL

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
    names = (*FILE_LINKS[link].axis_names, TRIAL, *(() if array.is_complex else (REAL_IMAG,)))
    return [
        Facts(link, axes)
        for axes in permutations(names, len(array.lengths))
        if REAL_IMAG not in axes or array.lengths[axes.index(REAL_IMAG)] == 2
    ]


def _is_consistent(arrays: Sequence[Holding], explanation: Sequence[Facts]) -> bool:
    """An axis that an array lacks has length 1, except that a link may be the same in every trial."""
    sizes: dict[str | None, int] = {}
    for array, (link, axes) in zip(arrays, explanation, strict=True):
        lengths: dict[str | None, int] = dict.fromkeys((*FILE_LINKS[str(link)].axis_names, REAL_IMAG), 1)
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
