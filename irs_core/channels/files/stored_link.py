"""One link, read from its file into the order (trial, receiver, transmitter)."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.formats import StoredArray, read_array, shape_text
from irs_core.channels.files.links import D2D, Link
from irs_core.channels.files.table import LinkFile, PathGain
from irs_core.units import Complexes, Reals, power_of, ratio_from_db

_TRIAL, _RECEIVER, _TRANSMITTER = range(3)


@dataclass(frozen=True, eq=False)
class StoredLink:
    draws: Complexes  # (trial, receiver, transmitter)
    mean_gains: Reals  # the same axes; any of them may have length 1
    draw_count: int | None  # None if the link is the same in every trial
    origin: str
    file_names: tuple[str, ...]

    def fingerprint(self) -> str:
        """A hash of the numbers, not of the file, whose header holds the time at which it was saved."""
        digest = hashlib.blake2b(repr(self.draws.shape).encode(), digest_size=8)
        digest.update(self.draws.data)
        return digest.hexdigest()


def read_link(link: Link, setting: LinkFile, folder: Path) -> StoredLink:
    stored = read_array(locate(folder, setting.file), setting.variable)
    if setting.axes is None:
        raise ValueError(f"add axes, to say in which order {stored.origin} runs over {_choices(link)}")
    fading = np.asarray(_oriented(stored, setting.axes, link), np.complex128)
    fading = fading.conj() if setting.conjugate else fading
    gain: Reals = np.full((1, 1, 1), ratio_from_db(setting.gain_db))
    files, has_trials = [setting.file], "trial" in setting.axes
    if setting.path_gain:
        gain = gain * _path_gain(
            link, setting.path_gain, locate(folder, setting.path_gain.file or setting.file), fading
        )
        files.append(setting.path_gain.file or setting.file)
        has_trials |= "trial" in setting.path_gain.axes
    draws = np.ascontiguousarray(fading * np.sqrt(gain))
    return StoredLink(
        draws,
        gain * link.pooled(power_of(fading).mean(0)),
        len(draws) if has_trials else None,
        f"{stored.origin}, read as {' × '.join(setting.axes) or 'one number'}",
        tuple(dict.fromkeys(Path(file).name for file in files)),
    )


def locate(folder: Path, file: str) -> Path:
    return folder / (Path.home() / file[2:] if file.startswith("~/") else file)


def _path_gain(link: Link, setting: PathGain, path: Path, fading: Complexes) -> Reals:
    """Return the power gain, in a shape that multiplies the fading."""
    stored = read_array(path, setting.variable)
    values = _oriented(stored, setting.axes, link)
    if np.iscomplex(values).any() or (setting.unit in ("power", "amplitude") and (values.real < 0).any()):
        raise ValueError(f"path_gain: {stored.origin} is complex or negative, so it is no {setting.unit}")
    fits = [length in (1, needed) for length, needed in zip(values.shape, fading.shape, strict=True)]
    if not (all(fits[1:]) and (fits[_TRIAL] or len(fading) == 1)):
        raise ValueError(
            f"path_gain: {stored.origin} gives {shape_text(values.shape)} and the link {shape_text(fading.shape)}, "
            f"as trial × {' × '.join(link.axis_names)}; mend its axes"
        )
    numbers = values.real.astype(np.float64)
    with np.errstate(over="ignore"):
        if setting.unit.endswith("_db"):
            gain: Reals = 10 ** (numbers / (10 if setting.unit == "gain_db" else -10))
        else:
            gain = numbers**2 if setting.unit == "amplitude" else numbers
    if not np.isfinite(gain).all():
        raise ValueError(f"path_gain: {stored.origin} reaches {np.abs(numbers).max():g}; check its unit")
    return gain


def _oriented(stored: StoredArray, axes: tuple[str, ...], link: Link) -> NDArray[Any]:
    """Reorder the axes, adding those that were left out with length 1."""
    _check_finite(stored)
    roles = [_role(axis, link, stored) for axis in axes]
    if len(set(roles)) != len(roles):
        raise ValueError(f"axes names one axis twice; {stored.origin} may run over {_choices(link)}")
    left_out = [role for role in (_TRIAL, _RECEIVER, _TRANSMITTER) if role not in roles]
    values = stored.values.reshape(*_fitted_shape(stored, axes, link), *[1] * len(left_out))
    return values.transpose(np.argsort(roles + left_out))


def _role(axis: str, link: Link, stored: StoredArray) -> int:
    roles = {"trial": _TRIAL, "receiver": _RECEIVER, "transmitter": _TRANSMITTER}
    roles |= zip(link.axis_names, (_RECEIVER, _TRANSMITTER), strict=True)
    if link.receiver is D2D and link.transmitter is not D2D:
        roles["user"] = _RECEIVER
    if axis not in roles:
        raise ValueError(f"this link has no axis {axis!r}; {stored.origin} may run over {_choices(link)}")
    return roles[axis]


def _fitted_shape(stored: StoredArray, axes: tuple[str, ...], link: Link) -> list[int]:
    """MATLAB drops trailing axes of length 1, and gives a vector two axes."""
    shape = list(stored.values.shape)
    while len(shape) > len(axes) and 1 in shape:
        del shape[len(shape) - 1 - shape[::-1].index(1)]
    if stored.from_matlab:
        shape += [1] * (len(axes) - len(shape))
    if len(shape) != len(axes):
        raise ValueError(
            f"axes names {len(axes)}, but {stored.origin} has {stored.values.ndim}; "
            f"name each of its axes, from {_choices(link)}"
        )
    return shape


def _check_finite(stored: StoredArray) -> None:
    bad = ~np.isfinite(stored.values)
    if bad.any():
        first = [int(index) + stored.from_matlab for index in np.unravel_index(bad.argmax(), bad.shape)]
        place = f"({', '.join(map(str, first))})" if stored.from_matlab else str(first)
        raise ValueError(f"{stored.origin} is NaN or infinite in {bad.sum()} entries, first at {place}; mend the file")


def _choices(link: Link) -> str:
    return '"{}", "{}" and "trial"'.format(*link.axis_names)
