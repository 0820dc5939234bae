"""Reads the links of a `[channels]` table together, since each one's shape bears on the others'."""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.axes import LinkAxes, Reading, selected_text
from irs_core.channels.files.formats.nodes import ContentError, Numbers, Shape, joined, shape_text
from irs_core.channels.files.formats.opening import SUFFIXES, bare_name
from irs_core.channels.files.gathering import Chooser, OpenFiles, StoredArray, Variable, gather, is_count
from irs_core.channels.files.links import End, Link, link_named
from irs_core.channels.files.paths import FileSet
from irs_core.channels.files.table import Block, ChannelsTable, ImaginaryPart, LinkFile, PathGain, indices_of
from irs_core.units import Complexes, Reals, db_from_ratio, power_of, ratio_from_db
from irsexp_base.settings import Fault, InputFaults

_CHUNK_ENTRIES = 2**18

_OTHER_SIGN = {"loss_db": "gain_db", "gain_db": "loss_db"}

_RADIANS_IN = {"rad": 1.0, "deg": math.pi / 180}

_AS_POWER: dict[str, Callable[[Reals], Reals]] = {
    "power": lambda numbers: numbers,
    "amplitude": lambda numbers: numbers**2,
    "gain_db": lambda numbers: 10 ** (numbers / 10),
    "loss_db": lambda numbers: 10 ** (numbers / -10),
}


@dataclass(frozen=True, eq=False)
class StoredLink:
    """One link's draws. Workers share the arrays, so conjugation and gains are applied to each draw, not stored."""

    fading: NDArray[Any]  # contiguous; a cascaded link has the elements between receiver and transmitter
    fading_power: Reals  # the mean of |fading|² over trials, antennas and elements; no trial axis
    path_gain: Reals  # the axes of `fading`; any of them may have length 1
    gain_db: float
    conjugate: bool
    draw_count: int | None  # None if the link is the same in every trial
    origin: str
    file_names: tuple[str, ...]
    gain_suspect: str | None = None  # what to mend if the path gain is to blame for a link that is too strong
    seems_real_part: bool = False
    user_antennas: int | None = None  # of each receiver, if the file has an axis for them
    fingerprint: str = ""

    def draws(self, trials: slice, gain_db: float | None = None) -> Complexes:
        """Return h = fading·√(gain·path gain). The trial axis has length 1 if the link is the same in all."""
        fading = np.asarray(_of_trials(self.fading, trials), np.complex128)
        draws: Complexes = (fading.conj() if self.conjugate else fading) * np.sqrt(self._gain(trials, gain_db))
        return draws

    def mean_gains(self, trials: slice, gain_db: float | None = None) -> Reals:
        """Return E|h|² = gain·path gain·fading power."""
        return self._gain(trials, gain_db) * self.fading_power

    def overall_gain(self, gain_db: float | None = None) -> float:
        """Return the mean of E|h|² over all trials and entries."""
        return self._factor(gain_db) * float((self.path_gain.mean(0) * self.fading_power).mean())

    def with_fingerprint(self) -> Self:
        """Hash the numbers, not the file, whose header holds the time at which it was saved."""
        shape = (max(len(self.fading), len(self.path_gain)), *self.fading.shape[1:])
        digest = hashlib.blake2b(repr(shape).encode(), digest_size=8)
        for trials in trial_chunks(shape[0], self.fading[0].size):
            digest.update(np.ascontiguousarray(self.draws(trials)).data)
        return replace(self, fingerprint=digest.hexdigest())

    def _gain(self, trials: slice, gain_db: float | None) -> Reals:
        gain: Reals = self._factor(gain_db) * _of_trials(self.path_gain, trials)
        return gain

    def _factor(self, gain_db: float | None) -> float:
        return ratio_from_db(self.gain_db if gain_db is None else gain_db)


def trial_chunks(count: int, entries_per_trial: int) -> Iterator[slice]:
    step = max(_CHUNK_ENTRIES // entries_per_trial, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def fading_power(fading: NDArray[Any], link: Link) -> Reals:
    """Return |fading|², averaged over the trials and then over the antennas and the elements.

    The last bit of a sum depends on the layout in memory, and stored runs with a CSI error depend on that bit. So the
    pieces keep the layout in which the file was read, and each holds all trials of at least two entries.
    """
    power = np.empty_like(fading[0], np.float64)
    axis = int(np.argmax(power.shape))
    count = max(min(fading.size // _CHUNK_ENTRIES, power.shape[axis] // 2), 1)
    pieces = zip(np.array_split(power, count, axis), np.array_split(fading, count, axis + 1), strict=True)
    with np.errstate(over="ignore"):
        for target, piece in pieces:
            target[...] = power_of(np.asarray(piece, np.complex128)).mean(0)
    return np.ascontiguousarray(link.pooled(power))


def _of_trials(stack: NDArray[Any], trials: slice) -> NDArray[Any]:
    return stack[trials] if len(stack) > 1 else stack


def read_links(table: ChannelsTable, folder: Path) -> dict[str, StoredLink]:
    """Read every link that has a file. Raise an `InputFaults` with the faults of all links at once."""
    faults: dict[str, Fault] = {}
    readers: dict[str, LinkReader] = {}
    links = {}

    @contextmanager
    def reporting(name: str) -> Iterator[None]:
        try:
            yield
        except ContentError as error:
            faults[name] = Fault(("channels", name), str(error))
            readers.pop(name, None)

    with OpenFiles(folder) as open_files:
        for name, setting in table.links.items():
            if isinstance(setting, LinkFile):
                with reporting(name):
                    readers[name] = LinkReader(link_named(name), setting, open_files)
        sizes, draw_count = _settled(readers)
        for name, reader in list(readers.items()):
            with reporting(name):
                reader.plan(sizes, draw_count)
        trials = [(name, *each) for name, reader in readers.items() for each in reader.trial_shapes()]
        for (_, one, one_shape), (name, other, other_shape) in combinations(trials, 2):
            with reporting(name):
                _check_in_step(one, one_shape, other, other_shape)
        gather([array for reader in readers.values() for array in reader.arrays], open_files)
        for name, reader in list(readers.items()):
            with reporting(name):
                links[name] = reader.finish()
    if faults:
        raise InputFaults(*(faults[name] for name in table.links if name in faults))
    return links


class LinkReader:
    """Reads one link in steps: `plan` settles the axes, and after `gather`, `finish` gives the link."""

    def __init__(self, link: Link, setting: LinkFile, open_files: OpenFiles) -> None:
        self._link, self._setting = link, setting
        self.array = StoredArray(open_files, setting.file, setting.variable, _may_be_links)
        self.axes = LinkAxes(link, setting.axes or (), indices_of(setting.select))
        if setting.axes is None:
            raise ContentError(f"add axes, to say in which order {self.array.origin} runs over {self.axes.choices}")
        self.readings = self.array.fit(self.axes)
        self._imaginary = self._path_gain = None
        if setting.imaginary is not None:
            self._imaginary = self._find_imaginary(setting.imaginary, open_files)
            own = setting.imaginary.select if isinstance(setting.imaginary, ImaginaryPart) else {}
            self._imaginary_axes = replace(self.axes, select=indices_of(setting.select | own))
        if gain := setting.path_gain:
            self._path_gain = StoredArray(open_files, gain.file or setting.file, gain.variable, _may_be_gains(gain))
            self._gain_axes = LinkAxes(link, gain.axes, indices_of(gain.select))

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
            axes = self._imaginary_axes
            if imaginary.origin == self.array.origin and imaginary.files == self.array.files and axes == self.axes:
                raise ContentError(
                    f"imaginary names the array that holds the real parts: {imaginary.origin}. "
                    "Name the array with the imaginary parts"
                )
            alike = [each for each in imaginary.fit(axes) if each.lengths == reading.lengths]
            if not alike:
                raise ContentError(f"imaginary: {imaginary.origin} must have the shape of {self.array.origin}")
            if axes.kept_lengths(alike[0]) != self.axes.kept_lengths(reading):
                raise ContentError("imaginary: its select must take as many indices as that of the real parts")
            imaginary.plan(alike[0])
        if self._path_gain:
            self._plan_path_gain(self._path_gain, reading, draw_count)

    def _plan_path_gain(self, array: StoredArray, link_reading: Reading, draw_count: int | None) -> None:
        link_shape, antennas = self.axes.shape(link_reading), self.axes.user_antennas(link_reading) or 1

        def multiplies(shape: Shape, own_antennas: int = 1) -> bool:
            own = (shape[0], shape[1] // own_antennas, own_antennas, *shape[2:])
            needed = (link_shape[0], link_shape[1] // antennas, antennas, *link_shape[2:])
            fits = [length in (1, wanted) for length, wanted in zip(own, needed, strict=True)]
            return all(fits[1:]) and (fits[0] or link_shape[0] == 1)

        axes = self._gain_axes
        reading = axes.choose(array.fit(axes), array.origin, multiplies, draw_count)
        if not multiplies(shape := axes.shape(reading), axes.user_antennas(reading) or 1):
            raise ContentError(
                f"path_gain: {array.origin} gives {shape_text(shape)} and the link {shape_text(link_shape)}, "
                f"as trial × {' × '.join(self._link.axis_names)}. Correct its axes"
            )
        array.plan(reading)

    def finish(self) -> StoredLink:
        setting, fading = self._setting, self.array.take(self.axes)
        if self._imaginary:
            imaginary = self._imaginary.take(self._imaginary_axes)
            if "c" in (fading.dtype.kind, imaginary.dtype.kind):
                raise ContentError(f"imaginary: {self.array.origin} or its other part is complex already")
            fading = joined(fading, imaginary)
        fading = self._as_amplitudes(fading)
        path_gain, suspect = np.ones([1] * fading.ndim), None
        has_trials = self.axes.has_trials
        if self._path_gain and setting.path_gain:
            unit = setting.path_gain.unit
            path_gain = _power_gain(self._path_gain.take(self._gain_axes), unit, self._path_gain.origin)
            suspect = _suspect(path_gain, unit, self._path_gain.origin)
            path_gain = self._for_each_antenna(path_gain, self._path_gain.reading, fading.shape[1])
            has_trials |= self._gain_axes.has_trials
        if not np.isfinite(power := fading_power(fading, self._link)).all():
            raise ContentError(
                f"{self.array.origin} holds numbers that are too large to be a channel. Correct the file"
            )
        picked = "".join(f", with {name} = {selected_text(each)}" for name, each in self.axes.select.items())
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
            seems_real_part=fading.dtype.kind == "f" and bool(fading.min() < 0) and not setting.unit,
            user_antennas=self.axes.user_antennas(self.array.reading),
        ).with_fingerprint()

    def _as_amplitudes(self, numbers: NDArray[Any]) -> NDArray[Any]:
        unit, origin, is_complex = self._setting.unit, self.array.origin, numbers.dtype.kind == "c"
        if unit in _RADIANS_IN:
            if is_complex:
                raise ContentError(f'{origin} is complex, so it holds no phases: remove unit = "{unit}"')
            phasors: NDArray[Any] = np.exp(1j * _RADIANS_IN[unit] * numbers.astype(np.float64))
            return phasors
        if not (unit or is_complex) and any(isinstance(each, Block) for each in self._setting.select.values()):
            raise ContentError(
                f'this block of {origin} holds only real numbers. If they are phases, add unit = "rad" or "deg". If '
                "they are real parts, give the other block as imaginary = { select = ... }. If the link is real, add "
                'unit = "amplitude". In any other case, convert the file to complex numbers'
            )
        return numbers

    def _for_each_antenna(self, path_gain: Reals, reading: Reading, rows: int) -> Reals:
        """Repeat a path gain along the receivers, or along their antennas, if it has only one of those two axes."""
        if (antennas := self.axes.user_antennas(self.array.reading)) is None:
            return path_gain
        trials, _, *others = path_gain.shape
        split = path_gain.reshape(trials, -1, self._gain_axes.user_antennas(reading) or 1, *others)
        return np.broadcast_to(split, (trials, rows // antennas, antennas, *others)).reshape(trials, rows, *others)


def _may_be_links(variables: list[Variable]) -> list[Variable]:
    return [each for each in variables if not is_count(each)]


def _may_be_gains(setting: PathGain) -> Chooser:
    """A loss of 60 dB looks like a count, so a whole number is passed over only where it cannot be the gain."""

    def choose(variables: list[Variable]) -> list[Variable]:
        has_array = any(not isinstance(each.content, Numbers) or each.entries > 1 for each in variables)
        may_be_whole = setting.unit in _OTHER_SIGN and not (setting.axes and has_array)
        return variables if may_be_whole else _may_be_links(variables)

    return choose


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


def _settled(readers: dict[str, LinkReader]) -> tuple[dict[End, int], int | None]:
    """Return the sizes and the number of draws of the links that can be read in only one way."""
    sizes: dict[End, int] = {}
    counts = []
    for name, reader in readers.items():
        if len(reader.readings) == 1:
            count, *lengths = reader.axes.shape(reader.readings[0])
            sizes = dict(zip(link_named(name).ends, lengths, strict=True)) | sizes
            if reader.axes.has_trials:
                counts.append(count)
    return sizes, min(counts, default=None)


def _check_in_step(one: StoredArray, one_shape: Shape, other: StoredArray, other_shape: Shape) -> None:
    """Draw t of one array must belong to draw t of another.

    A plain array may simply hold more draws than the others. With a file missing, or with trial axes that differ,
    the draws after the first difference would be paired wrongly.
    """
    has_pattern = one.spreads_trials_over_files or other.spreads_trials_over_files
    several_axes = [shape for shape in (one_shape, other_shape) if len(shape) > 1]
    counts_differ = math.prod(one_shape) != math.prod(other_shape)
    if (counts_differ and (has_pattern or several_axes)) or (len(several_axes) == 2 and one_shape != other_shape):
        raise ContentError(
            f"its draws do not pair up with the others: {other.origin} has {shape_text(other_shape or (1,))}, "
            f"but {one.origin} has {shape_text(one_shape or (1,))}. "
            "Look for a missing or an extra file, and check the axes"
        )
    if one.spreads_trials_over_files and other.spreads_trials_over_files:
        _check_numbering(one.files, other.files)


def _check_numbering(one: FileSet, other: FileSet) -> None:
    """Two patterns may count from different numbers, but must then skip the same ones."""
    if not one.numbers or len(one.numbers) != len(other.numbers):
        return
    for position, (first, second) in enumerate(zip(one.numbers, other.numbers, strict=True)):
        if first - second != one.numbers[0] - other.numbers[0]:
            raise ContentError(
                f"{other.locations[position].name} would be paired with {one.locations[position].name}, "
                "unlike the files before them. Look for a missing or an extra file"
            )
