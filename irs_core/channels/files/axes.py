"""What the names in `axes` mean for one link, and which reading of a file to take."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats.nodes import MAX_AXES, ContentError, Shape, joined
from irs_core.channels.files.links import D2D, Link
from irs_core.channels.files.paths import suggestion
from irs_core.channels.files.readings import REAL_IMAG, TRIAL, Reading


@dataclass(frozen=True)
class LinkAxes:
    link: Link
    names: tuple[str, ...]
    select: Mapping[str, int]

    @property
    def choices(self) -> str:
        return ", ".join(f'"{name}"' for name in self.link.axis_names) + f' and "{TRIAL}"'

    @property
    def has_trials(self) -> bool:
        return TRIAL in self._kept

    @property
    def _kept(self) -> list[str]:
        return [name for name in self.names if name not in self.select]

    @property
    def _positions(self) -> dict[str, int]:
        """Where each name's axis goes: the trials first, and the two parts of a number last."""
        last = len(self.link.ends)
        positions = {TRIAL: 0, "receiver": 1, "transmitter": last, REAL_IMAG: last + 1}
        positions |= {name: place for place, name in enumerate(self.link.axis_names, 1)}
        if self.link.receiver is D2D and self.link.transmitter is not D2D:
            positions["user"] = 1
        return positions

    def check(self, origin: str) -> None:
        positions = self._positions
        if len(self.names) > MAX_AXES:
            raise ContentError(f"axes has more than {MAX_AXES} names; {origin} may run over {self.choices}")
        if stray := [name for name in self.select if self.names.count(name) != 1]:
            raise ContentError(f"select has {stray[0]!r}, so axes must name that axis of {origin} once")
        if unknown := [name for name in self._kept if name not in positions]:
            raise ContentError(
                f"this link has no axis {unknown[0]!r}; {origin} may run over {self.choices}."
                f"{suggestion(unknown[0], positions)} Along any other axis, pick one index with "
                f"select = {{ {unknown[0]} = 0 }}"
            )
        taken = [positions[name] for name in self._kept if name != TRIAL]
        if len(set(taken)) != len(taken):
            raise ContentError(f"axes names one axis twice; {origin} may run over {self.choices}")

    def trial_shape(self, reading: Reading) -> Shape:
        return tuple(length for name, length in self._named(reading) if name == TRIAL and length > 1)

    def shape(self, reading: Reading) -> Shape:
        """Return the lengths of (trial, receiver, transmitter)."""
        positions = self._positions
        return tuple(
            math.prod(length for name, length in self._named(reading) if positions[name] == place)
            for place in range(len(self.link.ends) + 1)
        )

    def _named(self, reading: Reading) -> list[tuple[str, int]]:
        return [each for each in zip(self.names, reading.lengths, strict=True) if each[0] not in self.select]

    def oriented(self, values: NDArray[Any], reading: Reading, origin: str) -> NDArray[Any]:
        """Reorder to (trial, receiver, transmitter). Of several trial axes, the first varies slowest."""
        positions = self._positions
        values = values.reshape([length for _, length in self._named(reading)])
        values = values.transpose(np.argsort([positions[name] for name in self._kept], kind="stable"))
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
        """Without its axes of length 1, a reading is the only one."""
        named = zip(self.names, reading.lengths, strict=True)
        return "[{}]".format(", ".join(f'"{name}"' for name, length in named if length > 1 or name in self.select))
