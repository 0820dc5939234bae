"""Channels drawn by a user's function."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.drawing import Draw, MeanGains
from irs_core.channels.files.formats.nodes import shape_text
from irs_core.channels.files.links import assemble, blocks_of, is_cascade, link_named, links_to, matrix_shapes
from irs_core.channels.files.plausibility import LinkLevel, level_warnings
from irs_core.channels.keys import file_key, gain_key
from irs_core.channels.scenario import Scenario
from irs_core.model.problem import Links, Problem
from irs_core.streams import Purpose, Streams, own_generator
from irs_core.units import Reals, power_of, ratio_from_db
from irsexp_base.global_random import Caller, seed_globals
from irsexp_base.settings import Fault, InputFaults
from irsexp_base.user_function import UserFunction

EXTRAS = ("rng", "seed", "trial")
MEAN_GAIN_DRAWS = 256
_MEAN_GAINS = "mean_gains"


def generate(function: UserFunction, scenario: Scenario, seed: int, trial: int) -> Draw:
    """Draw one trial. Mean gains that the function does not state are NaN, unless a CSI error needs them measured."""
    result = _call(function, scenario, seed, trial)
    links = _links(result, scenario)
    if isinstance(result, Mapping) and _MEAN_GAINS in result:
        gains = _stated_gains(result, scenario)
    elif scenario.csi_error:
        gains = _measured_gains(function, scenario, seed)
    else:
        gains = MeanGains(*(np.full(shape, np.nan) for shape in matrix_shapes(scenario)))
    if given_db := scenario.channels.given_db:
        by_link = {name: np.array(ratio_from_db(given_db.get(name, 0))) for name in links_to(scenario.groups)}
        factors = assemble(scenario, by_link, float)
        links = Links(*(matrix * np.sqrt(factor) for matrix, factor in zip(links, factors, strict=True)))
        gains = MeanGains(*(gain * factor for gain, factor in zip(gains, factors, strict=True)))
    return Draw(scenario.problem(links), gains)


def check(scenario: Scenario) -> None:
    message = "a generator gives no cascaded link. Set the gain of the link to the surface, or of the link from it"
    faults = [Fault((gain_key(name),), message) for name in scenario.channels.given_db if is_cascade(name)]
    message = "a generator reads no file of irsexp's. Give your function an option that names the file"
    faults += [Fault((file_key(name),), message) for name in scenario.channels.given_files]
    if faults:
        raise InputFaults(*faults)


def warnings(draw: Draw, scenario: Scenario) -> list[str]:
    """Say what is hard to believe about one of a generator's draws."""
    blocks = blocks_of(scenario, draw.problem.links)
    levels = {name: LinkLevel(float(power_of(block).mean())) for name, block in blocks.items() if block.size}
    return level_warnings(
        levels, scenario, "the generator returns amplitudes with their path loss, not divided by the noise"
    )


def _call(function: UserFunction, scenario: Scenario, seed: int, trial: int) -> object:
    rng = own_generator(Streams(seed, trial), Purpose.USER_CHANNELS)
    seed_globals(Caller.GENERATOR, seed, trial)
    return function(scenario, {"rng": lambda: rng, "seed": lambda: seed, "trial": lambda: trial})


def _links(result: object, scenario: Scenario) -> Links:
    """Accept the named links, or the three stacked matrices as a `Problem`, a tuple or a dictionary."""
    if isinstance(result, Mapping) and "direct" not in result:
        return Links(*assemble(scenario, _named_links(result, scenario), np.complex128))
    if isinstance(result, Problem):
        result = result.links
    elif isinstance(result, Mapping):
        result = [result.get(name) for name in Links._fields]
    if not isinstance(result, tuple | list) or len(result) != len(Links._fields):
        raise TypeError(f"the generator returned {type(result).__name__}; return a dictionary of links, or a Problem")
    return Links(*map(_matrix, Links._fields, result, matrix_shapes(scenario)))


def _named_links(result: Mapping[str, object], scenario: Scenario) -> dict[str, NDArray[Any]]:
    links = links_to(scenario.groups)
    if unknown := [str(name) for name in result if name not in (*links, _MEAN_GAINS)]:
        raise ValueError(f"the generator returned {', '.join(unknown)}; the links are {', '.join(links)}")
    needed = {name: shape for name, link in links.items() if 0 not in (shape := link.shape(scenario))}
    if missing := [name for name in needed if name not in result]:
        raise ValueError(f"the generator left out {', '.join(missing)}; return each as a matrix, or None if absent")
    return {name: _matrix(name, result[name], shape) for name, shape in needed.items() if result[name] is not None}


def _matrix(name: str, value: object, shape: tuple[int, int]) -> NDArray[Any]:
    if np.ma.is_masked(value):
        raise ValueError(f"the generator's {name} has masked entries. Give them values, as with `.filled(0)`")
    matrix = np.asarray(value, np.complex128)
    if matrix.ndim < 2 and 1 in shape and matrix.size == max(shape):
        matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        found, needed = shape_text(matrix.shape), shape_text(shape)
        raise ValueError(f"the generator's {name} is {found}; it must be {needed}, receivers by transmitters")
    if not np.isfinite(matrix).all():
        raise ValueError(f"the generator's {name} holds NaN or infinity")
    return matrix


def _stated_gains(result: Mapping[str, Any], scenario: Scenario) -> MeanGains:
    if "direct" in result:
        raise ValueError(f"{_MEAN_GAINS} goes with named links, such as bs_to_info")
    gains = {}
    for name in _named_links(result, scenario):
        shape = link_named(name).shape(scenario)
        try:
            gains[name] = np.broadcast_to(np.asarray(result[_MEAN_GAINS][name], float), shape)
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"the generator's {_MEAN_GAINS} needs {name}: a number, or an array that fits") from None
        if not (gains[name] >= 0).all():
            raise ValueError(f"the generator's {_MEAN_GAINS} of {name} must be power ratios, not dB")
    return MeanGains(*assemble(scenario, gains, np.float64))


@lru_cache(maxsize=64)
def _measured_gains(function: UserFunction, scenario: Scenario, seed: int) -> MeanGains:
    """Average over the first trials, so that every worker finds the same numbers."""
    totals: list[Reals] = [np.zeros(shape) for shape in matrix_shapes(scenario)]
    for trial in range(MEAN_GAIN_DRAWS):
        for total, matrix in zip(totals, _links(_call(function, scenario, seed, trial), scenario), strict=True):
            total += power_of(matrix) / MEAN_GAIN_DRAWS
    blocks = blocks_of(scenario, totals)
    pooled = {name: link_named(name).pooled(block) for name, block in blocks.items() if block.size}
    return MeanGains(*assemble(scenario, pooled, np.float64))
