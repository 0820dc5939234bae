"""The ways in which the names in `axes` can fit what a file holds.

An array has levels: the files of a pattern, any cell or struct arrays, and at last the numbers. Each level takes the
next names. An axis of length 1 needs no name, which is why there can be more than one way.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

from irs_core.channels.files.formats.nodes import MAX_AXES, Cell, Node, Numbers, Shape

TRIAL, REAL_IMAG = "trial", "real_imag"
_MAX_LEVELS = 8


@dataclass(frozen=True)
class Level:
    shape: Shape
    names: tuple[str | None, ...]  # for each axis
    lengths: Shape  # for each name that this level takes, including trailing axes that MATLAB dropped

    def kept(self, select: Mapping[str, int]) -> list[range]:
        """The indices that are read along each axis."""
        return [
            range(select[name], select[name] + 1) if name and name in select else range(length)
            for name, length in zip(self.names, self.shape, strict=True)
        ]


@dataclass(frozen=True)
class Reading:
    axes: tuple[str, ...]
    levels: tuple[Level, ...]
    is_usual: bool  # a row or column of cells is one axis unless all axes are named; so is each wildcard

    @property
    def lengths(self) -> Shape:
        return tuple(length for level in self.levels for length in level.lengths)

    def __str__(self) -> str:
        return " × ".join(f"{length} {name}" for length, name in zip(self.lengths, self.axes, strict=True))


class AxesFitter:
    def __init__(self, axes: tuple[str, ...], select: Mapping[str, int]) -> None:
        self._axes = axes
        self._select = select
        self.obstacles: list[str] = []  # why a way that had the right number of axes failed
        self.dead_ends: list[Node] = []  # what stood in place of numbers

    def readings(self, file_shapes: list[Shape], node_at: Callable[[Shape, Shape], Node]) -> list[Reading]:
        """`node_at(shape, index)` gives the variable in one of the files."""
        found: dict[Shape, Reading] = {}
        for shape in file_shapes:
            for level in self._levels(shape, 0, len(shape)):
                first = node_at(shape, self._first_index(level))
                for reading in self._continued(first, (level,), is_usual=shape == file_shapes[0]):
                    if reading.is_usual or reading.lengths not in found:
                        found[reading.lengths] = reading
        return list(found.values())

    def _continued(self, node: Node, outer: tuple[Level, ...], is_usual: bool) -> Iterator[Reading]:
        taken = sum(len(level.lengths) for level in outer)
        left = len(self._axes) - taken
        if isinstance(node, Numbers) and 0 not in node.shape:
            if left <= len(node.shape) or node.from_matlab:
                for level in self._levels(node.shape, taken, left):
                    levels = (*outer, level)
                    names_each_axis = all(each.lengths == each.shape for each in levels[1:])
                    yield Reading(self._axes, levels, is_usual or (len(outer) > 1 and names_each_axis))
        elif isinstance(node, Cell) and 0 not in node.shape and len(outer) < _MAX_LEVELS:
            long_axes = sum(length > 1 for length in node.shape)
            for count in range(long_axes, len(node.shape) + 1):
                for level in self._levels(node.shape, taken, count):
                    item = node.item(self._first_index(level))
                    yield from self._continued(item, (*outer, level), is_usual and count <= max(long_axes, 1))
        else:
            self.dead_ends.append(node)

    def _levels(self, shape: Shape, taken: int, count: int) -> Iterator[Level]:
        """Give `count` names to a shape, leaving out axes of length 1 or adding some at the end."""
        names = self._axes[taken : taken + count]
        if len(names) < count or len(shape) > MAX_AXES:
            return
        ones = [axis for axis, length in enumerate(shape) if length == 1]
        seen = set()
        for unnamed in combinations(ones, max(len(shape) - count, 0)):
            named = [axis for axis in range(len(shape)) if axis not in unnamed]
            lengths = (*(shape[axis] for axis in named), *[1] * (count - len(named)))
            if lengths not in seen and self._allows(names, lengths):
                name_of = dict(zip(named, names, strict=False))
                yield Level(shape, tuple(name_of.get(axis) for axis in range(len(shape))), lengths)
            seen.add(lengths)

    def _allows(self, names: tuple[str, ...], lengths: Shape) -> bool:
        for name, length in zip(names, lengths, strict=True):
            if self._select.get(name, 0) >= length:
                self.obstacles.append(
                    f"select asks for {name} = {self._select[name]}, but that axis has length {length}, "
                    "and select counts from 0"
                )
                return False
            if name == REAL_IMAG and length != 2:
                self.obstacles.append(f"the axis {REAL_IMAG} must have length 2, not {length}")
                return False
        return True

    def _first_index(self, level: Level) -> Shape:
        return tuple(indices[0] for indices in level.kept(self._select))
