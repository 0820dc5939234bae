"""The named links, and the block of a `Problem` that each fills."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.laws import LINK_KINDS
from irs_core.channels.scenario import Scenario
from irs_core.units import Reals


@dataclass(frozen=True)
class End:
    """The nodes at one end of a link."""

    size_key: str
    axis: str
    noun: str
    is_array: bool = False  # its ports stand together, and so share a mean gain

    def count(self, scenario: Scenario) -> int:
        return scenario.total_elements if self is IRS else int(getattr(scenario, self.size_key))


BS = End("bs_antennas", "antenna", "antennas", is_array=True)
IRS = End("irs_elements", "element", "elements", is_array=True)
INFO = End("info_users", "user", "information users")
ENERGY = End("energy_users", "user", "energy users")
D2D = End("d2d_pairs", "pair", "D2D pairs")
ENDS = {"bs": BS, "irs": IRS, "info": INFO, "energy": ENERGY, "d2d": D2D}


@dataclass(frozen=True)
class Link:
    """A matrix with a row for each receiver and a column for each transmitter.

    A cascaded link has an axis for the elements between those two.
    """

    receiver: End
    transmitter: End
    is_cascaded: bool = False

    @property
    def ends(self) -> tuple[End, ...]:
        """The nodes along each axis."""
        return (self.receiver, IRS, self.transmitter) if self.is_cascaded else (self.receiver, self.transmitter)

    def shape(self, scenario: Scenario) -> tuple[int, int]:
        return self.receiver.count(scenario), self.transmitter.count(scenario)

    @property
    def axis_names(self) -> tuple[str, ...]:
        if self.receiver is self.transmitter:
            return "receiver", "transmitter"
        return tuple(end.axis for end in self.ends)

    def pooled(self, gains: Reals) -> Reals:
        """Average a matrix of gains over the antennas and the elements, keeping each user and pair apart."""
        axes = tuple(axis for axis, end in enumerate(self.ends) if end.is_array)
        return np.broadcast_to(gains.mean(axes, keepdims=True), gains.shape)


LINKS = {kind.name: Link(ENDS[kind.target], ENDS[kind.source]) for kind in LINK_KINDS}
CASCADES = {f"bs_via_irs_to_{target}": Link(ENDS[target], BS, is_cascaded=True) for target in ("info", "energy")}
FILE_LINKS = LINKS | CASCADES


def hop_after(cascade_name: str) -> str:
    """Return `irs_to_info` for `bs_via_irs_to_info`."""
    return cascade_name.removeprefix("bs_via_")


def blocks_of(scenario: Scenario, matrices: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Return each link as a view into `direct`, `irs_to_rx` or `tx_to_irs`."""
    direct, irs_to_rx, tx_to_irs = matrices
    rows, columns = _slices(scenario, INFO, ENERGY, D2D), _slices(scenario, BS, D2D)

    def block(link: Link) -> NDArray[Any]:
        if link.receiver is IRS:
            return tx_to_irs[:, columns[link.transmitter]]
        if link.transmitter is IRS:
            return irs_to_rx[rows[link.receiver]]
        return direct[rows[link.receiver], columns[link.transmitter]]

    return {name: block(link) for name, link in LINKS.items()}


def matrix_shapes(scenario: Scenario) -> tuple[tuple[int, int], ...]:
    receivers = scenario.info_users + scenario.energy_users + scenario.d2d_pairs
    ports, elements = scenario.bs_antennas + scenario.d2d_pairs, scenario.total_elements
    return (receivers, ports), (receivers, elements), (elements, ports)


def assemble(scenario: Scenario, blocks: Mapping[str, NDArray[Any]], dtype: type) -> list[NDArray[Any]]:
    """Return `direct`, `irs_to_rx` and `tx_to_irs`. A block is broadcast to its link's shape; one left out is 0."""
    matrices: list[NDArray[Any]] = [np.zeros(shape, dtype) for shape in matrix_shapes(scenario)]
    views = blocks_of(scenario, matrices)
    for name, block in blocks.items():
        views[name][...] = block
    return matrices


def _slices(scenario: Scenario, *ends: End) -> dict[End, slice]:
    edges = [0, *accumulate(end.count(scenario) for end in ends)]
    return {end: slice(start, stop) for end, (start, stop) in zip(ends, pairwise(edges), strict=True)}
