"""The ways in which the names in `axes` can fit what a file holds, and which of them to take.

An array has levels: the files of a pattern, any cell or struct arrays, and at last the numbers. Each level takes the
next names. An axis of length 1 needs no name, which is why there can be more than one way.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats.nodes import MAX_AXES, Cell, ContentError, Node, Numbers, Shape, joined
from irs_core.channels.files.links import D2D, Link
from irs_core.channels.files.paths import suggestion

TRIAL, REAL_IMAG, USER_ANTENNA = "trial", "real_imag", "user_antenna"
_MAX_LEVELS = 8

Select = Mapping[str, int | range]  # one index, which removes the axis, or a block, which keeps it


def _as_range(selected: int | range) -> range:
    return selected if isinstance(selected, range) else range(selected, selected + 1)


def selected_text(selected: int | range) -> str:
    return f"{selected[0]} to {selected[-1]}" if isinstance(selected, range) else str(selected)


@dataclass(frozen=True)
class Level:
    shape: Shape
    names: tuple[str | None, ...]  # for each axis
    lengths: Shape  # for each name that this level takes, including trailing axes that MATLAB dropped

    def kept(self, select: Select) -> list[range]:
        """The indices that are read along each axis."""
        return [
            _as_range(select[name]) if name and name in select else range(length)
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
    def __init__(self, axes: tuple[str, ...], select: Select) -> None:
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
            if _as_range(self._select.get(name, 0)).stop > length:
                self.obstacles.append(
                    f"select asks for {name} = {selected_text(self._select[name])}, but that axis has length "
                    f"{length}, and select counts from 0"
                )
                return False
            if name == REAL_IMAG and length != 2:
                self.obstacles.append(f"the axis {REAL_IMAG} must have length 2, not {length}")
                return False
        return True

    def _first_index(self, level: Level) -> Shape:
        return tuple(indices[0] for indices in level.kept(self._select))


@dataclass(frozen=True)
class LinkAxes:
    link: Link
    names: tuple[str, ...]
    select: Select

    @property
    def choices(self) -> str:
        return ", ".join(f'"{name}"' for name in self.link.axis_names) + f' and "{TRIAL}"'

    @property
    def has_trials(self) -> bool:
        return TRIAL in self._kept

    @property
    def _kept(self) -> list[str]:
        return [name for name in self.names if not isinstance(self.select.get(name), int)]

    @property
    def _positions(self) -> dict[str, int]:
        """Where each name's axis goes: the trials first, and the two parts of a number last."""
        last = len(self.link.ends)
        positions = {TRIAL: 0, "receiver": 1, "transmitter": last, REAL_IMAG: last + 1}
        positions |= {name: place for place, name in enumerate(self.link.axis_names, 1)}
        if self.link.receiver == D2D != self.link.transmitter:
            positions["user"] = 1
        if self.link.receiver.antennas_key:
            positions[USER_ANTENNA] = 1
        return positions

    def check(self, origin: str) -> None:
        positions = self._positions
        if len(self.names) > MAX_AXES:
            raise ContentError(f"axes has more than {MAX_AXES} names; {origin} may run over {self.choices}")
        if stray := [name for name in self.select if self.names.count(name) != 1]:
            raise ContentError(f"select has {stray[0]!r}, so axes must name that axis of {origin} once")
        if isinstance(self.select.get(REAL_IMAG), range):
            raise ContentError(f"select cannot take a block of the axis {REAL_IMAG}: remove it")
        if unknown := [name for name in self._kept if name not in positions]:
            raise ContentError(
                f"this link has no axis {unknown[0]!r}; {origin} may run over {self.choices}."
                f"{suggestion(unknown[0], positions)} Along any other axis, pick one index with "
                f"select = {{ {unknown[0]} = 0 }}"
            )
        taken = [positions[name] for name in self._kept if name not in (TRIAL, USER_ANTENNA)]
        if len(set(taken)) != len(taken) or self._kept.count(USER_ANTENNA) > 1:
            raise ContentError(f"axes names one axis twice; {origin} may run over {self.choices}")

    def trial_shape(self, reading: Reading) -> Shape:
        return tuple(length for name, length in self.kept_lengths(reading) if name == TRIAL and length > 1)

    def shape(self, reading: Reading) -> Shape:
        """Return the lengths of (trial, receiver, transmitter)."""
        positions = self._positions
        return tuple(
            math.prod(length for name, length in self.kept_lengths(reading) if positions[name] == place)
            for place in range(len(self.link.ends) + 1)
        )

    def kept_lengths(self, reading: Reading) -> list[tuple[str, int]]:
        """The axes that remain after `select`, with their lengths."""
        selected = (
            (name, self.select.get(name, range(length)))
            for name, length in zip(self.names, reading.lengths, strict=True)
        )
        return [(name, len(indices)) for name, indices in selected if isinstance(indices, range)]

    def user_antennas(self, reading: Reading) -> int | None:
        """Return the length of the axis of a receiver's antennas, if it is named."""
        return dict(self.kept_lengths(reading)).get(USER_ANTENNA)

    def oriented(self, values: NDArray[Any], reading: Reading, origin: str) -> NDArray[Any]:
        """Reorder to (trial, receiver, transmitter). Of several trial axes, the first varies slowest.

        A receiver's antennas become neighbouring rows.
        """
        positions = self._positions
        values = values.reshape([length for _, length in self.kept_lengths(reading)])
        places = [positions[name] + (name == USER_ANTENNA) / 2 for name in self._kept]
        values = values.transpose(np.argsort(places, kind="stable"))
        if REAL_IMAG in self._kept:
            if values.dtype.kind == "c":
                raise ContentError(f"{origin} is complex already, so none of its axes is {REAL_IMAG}")
            values = joined(values[..., 0], values[..., 1])
        return values.reshape(self.shape(reading))

    def choose(
        self, readings: list[Reading], origin: str, fits: Callable[[Shape], bool], draw_count: int | None
    ) -> Reading:
        """Return the one reading whose shape `fits`. `draw_count` is that of the other links, if they have one."""
        possible = [each for each in readings if fits(self.shape(each))] or readings
        usual = [each for each in possible if each.is_usual]
        in_step = [each for each in possible if self.shape(each)[0] == draw_count]
        if usual and (not in_step or any(each in usual for each in in_step)):
            possible = usual
        if len({(self.shape(each), self._long_axes(each)) for each in possible}) == 1:
            return possible[0]
        ways = "; or ".join(f"as {each}, for which write axes = {self._long_axes(each)}" for each in possible)
        raise ContentError(f"{origin} fits these axes in more than one way: {ways}")

    def _long_axes(self, reading: Reading) -> str:
        """Write `axes` without the axes of length 1, so that only this reading fits."""
        named = zip(self.names, reading.lengths, strict=True)
        return "[{}]".format(", ".join(f'"{name}"' for name, length in named if length > 1 or name in self.select))
