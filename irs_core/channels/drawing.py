"""One draw of a scenario's channels: mean gains, fading, and the solver's noisy estimate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.geometry import (
    LIGHT_M_PER_S,
    Area,
    Layout,
    antenna_offsets,
    areas_of,
    array_response,
    correlation_factor,
    directions,
    draw_layout,
    element_offsets,
    further_address,
    port_positions,
    receiver_offsets,
    spherical_wave,
)
from irs_core.channels.laws import BS_TO_IRS, SOURCES, Law, LinkKind, Node, laws_in_use
from irs_core.channels.scenario import Scenario
from irs_core.model.problem import Links, Problem
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes, Reals, ratio_from_db
from irsexp_base.settings import flat_values

# A stream's address is a node and a group of ports. Stored results depend on these numbers.
_INFO_NODES, _ENERGY_NODES, _D2D_RX_NODES, _ANTENNA_NODES, _D2D_TX_NODES = (kind * 2**32 for kind in range(5))
_BS_PORTS, _D2D_PORTS, _FIRST_SURFACE_PORTS = range(3)
_NEXT_ANTENNA = 2**32  # added to the ports for each further antenna of a receiver
_FIRST_NODES = {"info": _INFO_NODES, "energy": _ENERGY_NODES, "d2d": _D2D_RX_NODES}


class MeanGains(NamedTuple):
    """E|h|² of each entry of `Links`."""

    direct: Reals
    irs_to_rx: Reals
    tx_to_irs: Reals


@dataclass(frozen=True, eq=False)
class Draw:
    problem: Problem
    mean_gains: MeanGains


def draw_problem(scenario: Scenario, seed: int = 0, trial: int = 0) -> Problem:
    """Return the true channels of one trial, as a run with this seed draws them.

    >>> draw_problem(Scenario(), seed=1).direct.shape
    (7, 9)
    """
    return draw_channels(scenario, Streams(seed, trial)).problem


def draw_channels(scenario: Scenario, streams: Streams) -> Draw:
    """Draw one trial. Each entry of each link is √(its mean gain) times a fading of mean power 1."""
    propagation = propagation_of(scenario)
    layout = draw_layout(scenario, streams, propagation.areas)
    gains = mean_gains(scenario, propagation, layout)
    fading = draw_fading(scenario, propagation, layout, streams)
    links = Links(*(np.sqrt(gain) * unit for gain, unit in zip(gains, fading, strict=True)))
    return Draw(Problem(*links, **propagation.problem_keywords), gains)


def estimate(scenario: Scenario, draw: Draw, streams: Streams) -> Problem:
    """Return what the solver sees: each entry of each link is k·h + an independent CN(0, k·ε × its mean gain).

    h is the true entry, and ε is `csi_error`. The additive model has k = 1, and the MMSE model k = 1 − ε. In both, the
    error's variance is ε × the mean gain.
    """
    if scenario.csi_error == 0:
        return draw.problem
    errors = scattering(scenario, streams, Purpose.CSI_ERROR)
    kept = 1 - scenario.csi_error if scenario.csi_model == "mmse" else 1.0
    direct, irs_to_rx, tx_to_irs = (
        kept * link + np.sqrt(kept * scenario.csi_error * gain) * error
        for link, gain, error in zip(draw.problem.links, draw.mean_gains, errors, strict=True)
    )
    return replace(draw.problem, direct=direct, irs_to_rx=irs_to_rx, tx_to_irs=tx_to_irs)


class PathLoss(NamedTuple):
    """The laws from one kind of source: numbers, or columns with an entry for each row of the channel."""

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
    """What all draws of one scenario share."""

    problem_keywords: Mapping[str, Any]
    laws: dict[LinkKind, Law]  # of the links that have nodes at both ends and are not absent
    to_receivers: dict[Node, PathLoss]
    to_surface: dict[Node, PathLoss]
    areas: dict[Node, Area]
    array_offsets: dict[Node, Reals]  # (ports, 3) in wavelengths
    receiver_antennas: NDArray[np.int64]  # of each receiver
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
    groups, counts, antennas = zip(*scenario.groups.values(), strict=True)

    def by_receiver(source: Node) -> PathLoss:
        laws = np.array([PathLoss.of(LinkKind(source, group).law(values)) for group in groups])
        return PathLoss(*np.hsplit(np.repeat(laws, np.multiply(counts, antennas), axis=0), 3))

    transmitters: tuple[Node, ...] = ("bs", "d2d")
    return Propagation(
        problem_keywords=scenario.problem_keywords(),
        laws=laws_in_use(values),
        to_receivers={source: by_receiver(source) for source in SOURCES},
        to_surface={source: PathLoss.of(LinkKind(source, "irs").law(values)) for source in transmitters},
        areas=areas_of(scenario),
        array_offsets={"bs": antenna_offsets(scenario), "irs": element_offsets(scenario), **receiver_offsets(scenario)},
        receiver_antennas=np.repeat(antennas, counts),
        rows=scenario.rows,
        columns={"bs": slice(0, scenario.bs_antennas), "d2d": slice(scenario.bs_antennas, None)},
    )


def mean_gains(scenario: Scenario, propagation: Propagation, layout: Layout) -> MeanGains:
    receivers = layout.receivers.repeat(propagation.receiver_antennas, 0)
    floor_m, elements = scenario.distance_floor_m, scenario.irs_elements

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


def draw_fading(scenario: Scenario, propagation: Propagation, layout: Layout, streams: Streams) -> Links:
    """Return √(κ/(κ+1)) · line of sight + √(1/(κ+1)) · scattering for each link, where κ is its Rician factor."""
    fading = scattering(scenario, streams, Purpose.FADING, bs_to_surface=propagation.has_scattering_to_surface)
    if scenario.has_correlated_fading:
        _correlate(scenario, fading)
    for link, law in propagation.laws.items():
        if law.rician_factor_db == -math.inf:
            continue
        if law.is_spherical and scenario.carrier_hz:
            sight = _spherical_sight(propagation, layout, link, LIGHT_M_PER_S / scenario.carrier_hz)
        else:
            sight = _random_angles(scenario, streams) if law.random_angles else _plane_sight(propagation, layout, link)
        block = _block(fading, propagation, link)
        if law.rician_factor_db == math.inf:
            block[...] = sight
        else:
            factor = ratio_from_db(law.rician_factor_db)
            block[...] = (math.sqrt(factor) * sight + block) / math.sqrt(factor + 1)
    return fading


def scattering(scenario: Scenario, streams: Streams, purpose: Purpose, *, bs_to_surface: bool = True) -> Links:
    """Draw CN(0, 1) entries, a stream for each node and group of ports, so that larger sizes extend a draw."""
    antennas, pairs, surfaces = scenario.bs_antennas, scenario.d2d_pairs, scenario.irs_surfaces
    receivers = [
        ((_FIRST_NODES[name] if name in _FIRST_NODES else further_address(name)) + index, antenna * _NEXT_ANTENNA)
        for name, count, own_antennas in scenario.groups.values()
        for index in range(count)
        for antenna in range(own_antennas)
    ]
    senders = (*range(_ANTENNA_NODES, _ANTENNA_NODES + antennas), *range(_D2D_TX_NODES, _D2D_TX_NODES + pairs))
    nodes = [*receivers, *((node, 0) for node in senders)]
    # Real and imaginary parts lie side by side.
    direct = np.empty((len(receivers), 2 * (antennas + pairs)))
    at_surface = np.zeros((len(nodes), surfaces, 2 * scenario.irs_elements))
    for row, (node, shift) in enumerate(receivers):
        streams.at(purpose, node, shift + _BS_PORTS).standard_normal(out=direct[row, : 2 * antennas])
        if pairs:
            streams.at(purpose, node, shift + _D2D_PORTS).standard_normal(out=direct[row, 2 * antennas :])
    for row, (node, shift) in enumerate(nodes):
        if bs_to_surface or not _ANTENNA_NODES <= node < _D2D_TX_NODES:
            for surface in range(surfaces):
                ports = shift + _FIRST_SURFACE_PORTS + surface
                streams.at(purpose, node, ports).standard_normal(out=at_surface[row, surface])
    by_node = (math.sqrt(0.5) * at_surface).view(np.complex128).reshape(len(nodes), scenario.total_elements)
    return Links((math.sqrt(0.5) * direct).view(np.complex128), by_node[: len(receivers)], by_node[len(receivers) :].T)


def _correlate(scenario: Scenario, fading: Links) -> None:
    """Replace each node's independent fading z across a surface, (N,), with L·z. Two surfaces stay independent."""
    factor, elements = correlation_factor(scenario), scenario.irs_elements
    for by_element in (fading.irs_to_rx.T, fading.tx_to_irs):
        for start in range(0, scenario.total_elements, elements):
            parts = np.ascontiguousarray(by_element[start : start + elements]).view(float)
            by_element[start : start + elements] = (factor @ parts).view(np.complex128)


def _block(links: Links, propagation: Propagation, link: LinkKind) -> Complexes:
    if link.target == "irs":
        return links.tx_to_irs[:, propagation.columns[link.source]]
    if link.source == "irs":
        return links.irs_to_rx[propagation.rows[link.target]]
    return links.direct[propagation.rows[link.target], propagation.columns[link.source]]


def _plane_sight(propagation: Propagation, layout: Layout, link: LinkKind) -> Complexes:
    """Return a_target(−u) · a_source(u)ᵀ, (receiving ports, sending ports), where u points from source to target.

    A single antenna has the response 1. No phase is added for the length of the path.
    """
    offsets, origins_m, ends_m = propagation.array_offsets, layout.sources(link.source), layout.targets(link.target)
    if link.source not in offsets and link.target not in offsets:
        return np.ones((len(ends_m), len(origins_m)), np.complex128)
    towards = directions(origins_m, ends_m)
    sent = array_response(offsets[link.source], towards) if link.source in offsets else np.ones((1, 1, 1), complex)
    if link.target not in offsets:
        return sent.reshape(len(ends_m), -1)
    received = array_response(offsets[link.target], -towards)
    by_port = received.transpose(0, 2, 1)[..., None] * sent[:, None]  # (targets, their ports, sources, theirs)
    return by_port.reshape(len(ends_m) * len(offsets[link.target]), -1)


def _spherical_sight(propagation: Propagation, layout: Layout, link: LinkKind, wavelength_m: float) -> Complexes:
    """Return exp(−j·2π·d / λ) for the distance d between each two ports. A position is the centre of its array."""
    offsets = propagation.array_offsets
    return spherical_wave(
        port_positions(layout.sources(link.source) / wavelength_m, offsets.get(link.source)),
        port_positions(layout.targets(link.target) / wavelength_m, offsets.get(link.target)),
    )


def _random_angles(scenario: Scenario, streams: Streams) -> Complexes:
    """Return the paper's G, (N, M), for each surface: G[n, m] = exp(jπ·(m − n)·sin θₙ·sin φₙ).

    θₙ is uniform in (0, π) and φₙ in (0, 2π). The paper's other two angles are π − θₙ and π + φₙ.
    """
    elements = scenario.irs_elements
    uniform = np.concatenate(
        [streams.at(Purpose.BS_IRS_ANGLES, surface).random((elements, 2)) for surface in range(scenario.irs_surfaces)]
    )
    slope = np.sin(np.pi * uniform[:, :1]) * np.sin(2 * np.pi * uniform[:, 1:])
    steps = np.arange(scenario.bs_antennas) - np.arange(len(uniform))[:, None] % elements
    matrix: Complexes = np.exp(1j * np.pi * slope * steps)
    return matrix
