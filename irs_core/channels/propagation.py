"""What all draws of one scenario share, and the mean gains that follow from a layout."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from irs_core.channels.arrays import antenna_offsets, element_offsets
from irs_core.channels.geometry import Layout
from irs_core.channels.laws import BS_TO_IRS, RECEIVERS, SOURCES, Law, LinkKind, Node, laws_in_use, node_count
from irs_core.channels.scenario import Scenario
from irs_core.settings import flat_values
from irs_core.units import Reals, ratio_from_db


class MeanGains(NamedTuple):
    """E|h|² of each entry of `Links`."""

    direct: Reals
    irs_to_rx: Reals
    tx_to_irs: Reals


class PathLoss(NamedTuple):
    """The laws from one kind of source: numbers, or columns with a row for each receiver."""

    gain_at_1m: Reals | float
    exponent: Reals | float
    obstruction: Reals | float

    @classmethod
    def of(cls, law: Law) -> "PathLoss":
        return cls(ratio_from_db(-law.loss_db), law.exponent, ratio_from_db(-law.obstruction_db))

    def gains(self, origins_m: Reals, ends_m: Reals, floor_m: float, copies: int = 1) -> Reals:
        """Return gain_at_1m · max(d, floor)^−exponent · obstruction, (ends, origins × copies), for distances d in m."""
        distance_m = np.maximum(np.sqrt(((ends_m[:, None] - origins_m) ** 2).sum(-1)), floor_m)
        gains: Reals = self.gain_at_1m * distance_m.repeat(copies, 1) ** -self.exponent * self.obstruction
        return gains


@dataclass(frozen=True, eq=False)
class Propagation:
    problem_keywords: Mapping[str, Any]
    laws: dict[LinkKind, Law]  # of the links that have nodes at both ends and are not absent
    to_receivers: dict[Node, PathLoss]
    to_surface: dict[Node, PathLoss]
    array_offsets: dict[Node, Reals]  # (ports, 3) in wavelengths
    rows: dict[Node, slice]  # of each group of receivers in `direct` and `irs_to_rx`
    columns: dict[Node, slice]  # of each group of transmitters in `direct` and `tx_to_irs`

    @property
    def has_scattering_to_surface(self) -> bool:
        return BS_TO_IRS in self.laws and self.laws[BS_TO_IRS].is_scattered


class _Same:
    """A cache key for one very object. Hashing a scenario's values takes a tenth of a draw."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def __hash__(self) -> int:
        return id(self.scenario)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.scenario is self.scenario


def propagation_of(scenario: Scenario) -> Propagation:
    return _of_object(_Same(scenario))


@lru_cache(maxsize=64)
def _of_object(key: _Same) -> Propagation:
    return _of_values(key.scenario)


@lru_cache(maxsize=64)
def _of_values(scenario: Scenario) -> Propagation:
    values = flat_values(scenario)
    counts = [node_count(values, group) for group in RECEIVERS]
    edges = np.cumsum([0, *counts]).tolist()

    def by_receiver(source: Node) -> PathLoss:
        table = np.repeat([PathLoss.of(LinkKind(source, group).law(values)) for group in RECEIVERS], counts, axis=0)
        return PathLoss(*np.hsplit(table, 3))

    transmitters: tuple[Node, ...] = ("bs", "d2d")
    return Propagation(
        problem_keywords=scenario.problem_keywords(),
        laws=laws_in_use(values),
        to_receivers={source: by_receiver(source) for source in SOURCES},
        to_surface={source: PathLoss.of(LinkKind(source, "irs").law(values)) for source in transmitters},
        array_offsets={"bs": antenna_offsets(scenario), "irs": element_offsets(scenario)},
        rows={group: slice(edges[index], edges[index + 1]) for index, group in enumerate(RECEIVERS)},
        columns={"bs": slice(0, scenario.bs_antennas), "d2d": slice(scenario.bs_antennas, None)},
    )


def mean_gains(scenario: Scenario, propagation: Propagation, layout: Layout) -> MeanGains:
    receivers, floor_m, elements = layout.receivers, scenario.distance_floor_m, scenario.irs_elements

    def from_transmitters(laws: dict[Node, PathLoss], ends_m: Reals) -> Reals:
        gains = laws["bs"].gains(layout.bs, ends_m, floor_m, copies=scenario.bs_antennas)
        if not scenario.d2d_pairs:
            return gains
        return np.concatenate([gains, laws["d2d"].gains(layout.d2d_transmitters, ends_m, floor_m)], axis=1)

    return MeanGains(
        direct=from_transmitters(propagation.to_receivers, receivers),
        irs_to_rx=propagation.to_receivers["irs"].gains(layout.surfaces, receivers, floor_m).repeat(elements, 1),
        tx_to_irs=from_transmitters(propagation.to_surface, layout.surfaces).repeat(elements, 0),
    )
