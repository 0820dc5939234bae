"""The fading of every link, with a mean power of 1: a scattered part, and a line of sight."""

import math

import numpy as np

from irs_core.channels.arrays import array_response, correlation_factor, directions
from irs_core.channels.geometry import Layout
from irs_core.channels.laws import LinkKind
from irs_core.channels.propagation import Propagation
from irs_core.channels.scenario import Scenario
from irs_core.model.problem import Links
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes, ratio_from_db

# A stream's address is a node and a group of ports. Stored results depend on these numbers.
_INFO_NODES, _ENERGY_NODES, _D2D_RX_NODES, _ANTENNA_NODES, _D2D_TX_NODES = (kind * 2**32 for kind in range(5))
_BS_PORTS, _D2D_PORTS, _FIRST_SURFACE_PORTS = range(3)


def draw_fading(scenario: Scenario, propagation: Propagation, layout: Layout, streams: Streams) -> Links:
    """Return √(κ/(κ+1)) · line of sight + √(1/(κ+1)) · scattering for each link, where κ is its Rician factor."""
    fading = scattering(scenario, streams, Purpose.FADING, bs_to_surface=propagation.has_scattering_to_surface)
    if scenario.has_correlated_fading:
        _correlate(scenario, fading)
    for link, law in propagation.laws.items():
        if law.rician_factor_db == -math.inf:
            continue
        sight = _random_angles(scenario, streams) if law.random_angles else _line_of_sight(propagation, layout, link)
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
        *_addresses(_INFO_NODES, scenario.info_users),
        *_addresses(_ENERGY_NODES, scenario.energy_users),
        *_addresses(_D2D_RX_NODES, pairs),
    ]
    nodes = [*receivers, *_addresses(_ANTENNA_NODES, antennas), *_addresses(_D2D_TX_NODES, pairs)]
    # Real and imaginary parts lie side by side.
    direct = np.empty((len(receivers), 2 * (antennas + pairs)))
    at_surface = np.zeros((len(nodes), surfaces, 2 * scenario.irs_elements))
    for row, node in enumerate(receivers):
        streams.at(purpose, node, _BS_PORTS).standard_normal(out=direct[row, : 2 * antennas])
        if pairs:
            streams.at(purpose, node, _D2D_PORTS).standard_normal(out=direct[row, 2 * antennas :])
    for row, node in enumerate(nodes):
        if bs_to_surface or not _ANTENNA_NODES <= node < _D2D_TX_NODES:
            for surface in range(surfaces):
                streams.at(purpose, node, _FIRST_SURFACE_PORTS + surface).standard_normal(out=at_surface[row, surface])
    by_node = (math.sqrt(0.5) * at_surface).view(np.complex128).reshape(len(nodes), scenario.total_elements)
    return Links((math.sqrt(0.5) * direct).view(np.complex128), by_node[: len(receivers)], by_node[len(receivers) :].T)


def _addresses(first: int, count: int) -> range:
    return range(first, first + count)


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


def _line_of_sight(propagation: Propagation, layout: Layout, link: LinkKind) -> Complexes:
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
    by_port = received.transpose(0, 2, 1)[..., None] * sent[:, None]  # (surfaces, elements, sources, their ports)
    return by_port.reshape(len(ends_m) * len(offsets[link.target]), -1)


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
