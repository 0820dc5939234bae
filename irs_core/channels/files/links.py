"""The named links, and the block of a `Problem` that each fills."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.laws import antennas_key, count_key, link_kinds
from irs_core.channels.scenario import Scenario
from irs_core.model.receivers import BUILT_IN_GROUPS
from irs_core.units import Reals

CASCADE_SOURCE = "bs_via_irs"


@dataclass(frozen=True)
class End:
    """The nodes at one end of a link."""

    node: str
    axis: str
    noun: str
    is_array: bool = False  # its ports stand together, and so share a mean gain

    @property
    def size_key(self) -> str:
        return "irs_elements" if self == IRS else count_key(self.node)

    @property
    def antennas_key(self) -> str | None:
        """The key that gives each receiver several antennas, if there is one."""
        return None if self in (BS, IRS, ENERGY, D2D) else antennas_key(self.node)

    def count(self, scenario: Scenario) -> int:
        if self.is_array:
            return scenario.total_elements if self == IRS else scenario.bs_antennas
        return scenario.groups[self.node].count

    def antennas(self, scenario: Scenario) -> int:
        return 1 if self.is_array else scenario.groups[self.node].antennas

    def ports(self, scenario: Scenario) -> int:
        return self.count(scenario) * self.antennas(scenario)


BS = End("bs", "antenna", "antennas", is_array=True)
IRS = End("irs", "element", "elements", is_array=True)
INFO = End("info", "user", "information users")
ENERGY = End("energy", "user", "energy users")
D2D = End("d2d", "pair", "D2D pairs")
BUILT_IN_ENDS = {end.node: end for end in (BS, IRS, INFO, ENERGY, D2D)}


@dataclass(frozen=True)
class Link:
    """A matrix with a row for each receiving antenna and a column for each transmitter.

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
        return self.receiver.ports(scenario), self.transmitter.ports(scenario)

    @property
    def axis_names(self) -> tuple[str, ...]:
        if self.receiver == self.transmitter:
            return "receiver", "transmitter"
        return tuple(end.axis for end in self.ends)

    def pooled(self, gains: Reals) -> Reals:
        """Average a matrix of gains over the base station's antennas and the elements, keeping receivers apart."""
        axes = tuple(axis for axis, end in enumerate(self.ends) if end.is_array)
        return np.broadcast_to(gains.mean(axes, keepdims=True), gains.shape)


@cache
def link_named(name: str) -> Link:
    source, target = name.split("_to_", 1)
    receiver = BUILT_IN_ENDS.get(target) or End(target, "user", f"receivers of the group {target}")
    return Link(receiver, BS, is_cascaded=True) if source == CASCADE_SOURCE else Link(receiver, BUILT_IN_ENDS[source])


def links_to(groups: Iterable[str] = BUILT_IN_GROUPS) -> dict[str, Link]:
    """Return the links of a network with these groups of receivers, without the cascaded ones."""
    return _links_to(tuple(groups))


@cache
def _links_to(groups: tuple[str, ...]) -> dict[str, Link]:
    return {kind.name: link_named(kind.name) for kind in link_kinds(groups)}


def is_cascade(name: str) -> bool:
    return name.startswith(CASCADE_SOURCE)


def hop_after(cascade_name: str) -> str:
    """Return `irs_to_info` for `bs_via_irs_to_info`."""
    return cascade_name.removeprefix("bs_via_")


def blocks_of(scenario: Scenario, matrices: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Return each link as a view into `direct`, `irs_to_rx` or `tx_to_irs`."""
    direct, irs_to_rx, tx_to_irs = matrices
    rows, columns = scenario.rows, {"bs": slice(scenario.bs_antennas), "d2d": slice(scenario.bs_antennas, None)}

    def block(target: str, source: str) -> NDArray[Any]:
        if target == "irs":
            return tx_to_irs[:, columns[source]]
        return irs_to_rx[rows[target]] if source == "irs" else direct[rows[target], columns[source]]

    return {name: block(link.receiver.node, link.transmitter.node) for name, link in links_to(rows).items()}


def matrix_shapes(scenario: Scenario) -> tuple[tuple[int, int], ...]:
    rows, ports, elements = scenario.row_count, scenario.bs_antennas + scenario.d2d_pairs, scenario.total_elements
    return (rows, ports), (rows, elements), (elements, ports)


def assemble(scenario: Scenario, blocks: Mapping[str, NDArray[Any]], dtype: type) -> list[NDArray[Any]]:
    """Return `direct`, `irs_to_rx` and `tx_to_irs`. A block is broadcast to its link's shape; one left out is 0."""
    matrices: list[NDArray[Any]] = [np.zeros(shape, dtype) for shape in matrix_shapes(scenario)]
    views = blocks_of(scenario, matrices)
    for name, block in blocks.items():
        views[name][...] = block
    return matrices
