"""Reads one link: its array, and any imaginary part and path gain that are stored apart."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.axes import LinkAxes
from irs_core.channels.files.formats.nodes import ContentError, Numbers, Shape, joined, shape_text
from irs_core.channels.files.formats.opening import SUFFIXES, bare_name
from irs_core.channels.files.gathering import OpenFiles, StoredArray
from irs_core.channels.files.links import End, Link
from irs_core.channels.files.stored_link import StoredLink, fading_power
from irs_core.channels.files.table import ImaginaryPart, LinkFile, PathGain
from irs_core.channels.files.variables import Chooser, Variable, is_count
from irs_core.units import Reals, db_from_ratio

_OTHER_SIGN = {"loss_db": "gain_db", "gain_db": "loss_db"}


class LinkReader:
    """Looks at the files when it is made. Then `plan` settles the axes, and after `gather`, `finish` gives the link."""

    def __init__(self, link: Link, setting: LinkFile, open_files: OpenFiles) -> None:
        self._link, self._setting = link, setting
        self.array = StoredArray(open_files, setting.file, setting.variable, _may_be_links)
        self.axes = LinkAxes(link, setting.axes or (), setting.select)
        if setting.axes is None:
            raise ContentError(f"add axes, to say in which order {self.array.origin} runs over {self.axes.choices}")
        self.readings = self.array.fit(self.axes)
        self._imaginary = self._path_gain = None
        if setting.imaginary is not None:
            self._imaginary = self._find_imaginary(setting.imaginary, open_files)
        if gain := setting.path_gain:
            self._path_gain = StoredArray(open_files, gain.file or setting.file, gain.variable, _may_be_gains(gain))
            self._gain_axes = LinkAxes(link, gain.axes, gain.select)

    def _find_imaginary(self, given: ImaginaryPart | str, open_files: OpenFiles) -> StoredArray:
        """A name is a variable of the link's own file, or else another file."""

        def choose(variables: list[Variable]) -> list[Variable]:
            return [each for each in variables if each.name == self._setting.variable] or _may_be_links(variables)

        if isinstance(given, ImaginaryPart):
            return StoredArray(open_files, given.file or self._setting.file, given.variable, choose)
        try:
            return StoredArray(open_files, self._setting.file, given, choose)
        except ContentError:
            if bare_name(given).suffix.lower() not in SUFFIXES:
                raise
        return StoredArray(open_files, given, None, choose)

    @property
    def arrays(self) -> list[StoredArray]:
        return [array for array in (self.array, self._imaginary, self._path_gain) if array]

    def trial_shapes(self) -> list[tuple[StoredArray, Shape]]:
        """The trial axes of each array that has some."""
        axes = [self._gain_axes if array is self._path_gain else self.axes for array in self.arrays]
        return [
            (array, each.trial_shape(array.reading))
            for array, each in zip(self.arrays, axes, strict=True)
            if each.has_trials
        ]

    def plan(self, sizes: Mapping[End, int], draw_count: int | None) -> None:
        """`sizes` and `draw_count` come from the links that can be read in only one way."""

        def agrees(shape: Shape) -> bool:
            return all(sizes.get(end, length) == length for end, length in zip(self._link.ends, shape[1:], strict=True))

        reading = self.axes.choose(self.readings, self.array.origin, agrees, draw_count)
        self.array.plan(reading)
        if imaginary := self._imaginary:
            if imaginary.origin == self.array.origin and imaginary.files == self.array.files:
                raise ContentError(
                    f"imaginary names the array that holds the real parts: {imaginary.origin}. "
                    "Name the array with the imaginary parts"
                )
            alike = [each for each in imaginary.fit(self.axes) if each.lengths == reading.lengths]
            if not alike:
                raise ContentError(f"imaginary: {imaginary.origin} must have the shape of {self.array.origin}")
            imaginary.plan(alike[0])
        if self._path_gain:
            self._plan_path_gain(self._path_gain, self.axes.shape(reading), draw_count)

    def _plan_path_gain(self, array: StoredArray, link_shape: Shape, draw_count: int | None) -> None:
        def multiplies(shape: Shape) -> bool:
            fits = [length in (1, needed) for length, needed in zip(shape, link_shape, strict=True)]
            return all(fits[1:]) and (fits[0] or link_shape[0] == 1)

        reading = self._gain_axes.choose(array.fit(self._gain_axes), array.origin, multiplies, draw_count)
        if not multiplies(shape := self._gain_axes.shape(reading)):
            raise ContentError(
                f"path_gain: {array.origin} gives {shape_text(shape)} and the link {shape_text(link_shape)}, "
                f"as trial × {' × '.join(self._link.axis_names)}. Correct its axes"
            )
        array.plan(reading)

    def finish(self) -> StoredLink:
        setting, fading = self._setting, self.array.take(self.axes)
        if self._imaginary:
            imaginary = self._imaginary.take(self.axes)
            if "c" in (fading.dtype.kind, imaginary.dtype.kind):
                raise ContentError(f"imaginary: {self.array.origin} or its other part is complex already")
            fading = joined(fading, imaginary)
        path_gain, suspect = np.ones([1] * fading.ndim), None
        has_trials = self.axes.has_trials
        if self._path_gain and setting.path_gain:
            unit = setting.path_gain.unit
            path_gain = _power_gain(self._path_gain.take(self._gain_axes), unit, self._path_gain.origin)
            suspect = _suspect(path_gain, unit, self._path_gain.origin)
            has_trials |= self._gain_axes.has_trials
        if not np.isfinite(power := fading_power(fading, self._link)).all():
            raise ContentError(
                f"{self.array.origin} holds numbers that are too large to be a channel. Correct the file"
            )
        picked = "".join(f", with {name} = {index}" for name, index in setting.select.items())
        return StoredLink(
            # A read-only array is a view of the file, which may change while the run goes on.
            fading=np.require(fading, fading.dtype.newbyteorder("="), ["C_CONTIGUOUS", "WRITEABLE"]),
            fading_power=power,
            path_gain=np.array(path_gain, order="C"),
            gain_db=setting.gain_db,
            conjugate=setting.conjugate,
            draw_count=max(len(fading), len(path_gain)) if has_trials else None,
            origin=f"{self.array.origin}, read as {' × '.join(self.axes.names) or 'one number'}{picked}",
            file_names=tuple(dict.fromkeys(array.files.name for array in self.arrays)),
            gain_suspect=suspect,
            seems_real_part=fading.dtype.kind == "f" and bool(fading.min() < 0),
        ).with_fingerprint()


def _may_be_links(variables: list[Variable]) -> list[Variable]:
    return [each for each in variables if not is_count(each)]


def _may_be_gains(setting: PathGain) -> Chooser:
    """A loss of 60 dB looks like a count, so a whole number is passed over only where it cannot be the gain."""

    def choose(variables: list[Variable]) -> list[Variable]:
        has_array = any(not isinstance(each.content, Numbers) or each.entries > 1 for each in variables)
        may_be_whole = setting.unit in _OTHER_SIGN and not (setting.axes and has_array)
        return variables if may_be_whole else _may_be_links(variables)

    return choose


_AS_POWER: dict[str, Callable[[Reals], Reals]] = {
    "power": lambda numbers: numbers,
    "amplitude": lambda numbers: numbers**2,
    "gain_db": lambda numbers: 10 ** (numbers / 10),
    "loss_db": lambda numbers: 10 ** (numbers / -10),
}


def _power_gain(values: NDArray[Any], unit: str, origin: str) -> Reals:
    if np.iscomplex(values).any() or (unit not in _OTHER_SIGN and (values.real < 0).any()):
        raise ContentError(
            f"path_gain: {origin} is complex or negative, which unit = {unit!r} does not allow. "
            "Check the variable and the unit"
        )
    numbers = values.real.astype(np.float64)
    with np.errstate(over="ignore"):
        gain = _AS_POWER[unit](numbers)
    if not np.isfinite(gain).all():
        raise ContentError(f"path_gain: {origin} reaches {np.abs(numbers).max():g}; check its unit")
    return gain


def _suspect(path_gain: Reals, unit: str, origin: str) -> str | None:
    if (gain_db := db_from_ratio(float(path_gain.mean()))) <= 0:
        return None
    remedy = f'its unit may be "{_OTHER_SIGN[unit]}"' if unit in _OTHER_SIGN else "it may be a loss, or in dB"
    return f'With path_gain.unit = "{unit}", {origin} adds {gain_db:.1f} dB: {remedy}'
