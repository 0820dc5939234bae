"""The paper's channel model: path loss times fading, and the solver's noisy estimate of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irs_core.channels.geometry import Layout, draw_layout
from irs_core.channels.scenario import Scenario
from irs_core.model.problem import Links, Problem
from irs_core.streams import Purpose, Streams, complex_normal
from irs_core.units import Complexes, Reals, ratio_from_db

_BS_ARRAY_AXIS, _SURFACE_ARRAY_AXIS = 0, 1  # the antennas lie along x, the elements along y
_BS_GROUP, _D2D_GROUP, _FIRST_SURFACE_GROUP = 0, 1, 2
_GROUP_STRIDE = 2**32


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
    layout = draw_layout(scenario, streams)
    gains = _mean_gains(scenario, layout)
    fading = _scattering(scenario, streams, Purpose.FADING)
    _add_line_of_sight(scenario, layout, fading)
    if scenario.total_elements:
        fading.tx_to_irs[:, : scenario.bs_antennas] = np.concatenate(
            [_bs_to_surface(scenario, streams.at(Purpose.BS_IRS_ANGLES, s)) for s in range(scenario.irs_surfaces)]
        )
    links = Links(*(np.sqrt(gain) * unit for gain, unit in zip(gains, fading, strict=True)))
    return Draw(scenario.problem(links), gains)


def estimate(scenario: Scenario, draw: Draw, streams: Streams) -> Problem:
    """Return what the solver sees: each link plus CN(0, csi_error × its mean gain)."""
    if scenario.csi_error == 0:
        return draw.problem
    errors = _scattering(scenario, streams, Purpose.CSI_ERROR)
    direct, irs_to_rx, tx_to_irs = (
        link + np.sqrt(scenario.csi_error * gain) * error
        for link, gain, error in zip(draw.problem.links, draw.mean_gains, errors, strict=True)
    )
    return replace(draw.problem, direct=direct, irs_to_rx=irs_to_rx, tx_to_irs=tx_to_irs)


def _scattering(scenario: Scenario, streams: Streams, purpose: Purpose) -> Links:
    """Draw CN(0, 1) entries, a stream for each node and group of ports, so that larger sizes extend a draw."""
    antennas, pairs, elements = scenario.bs_antennas, scenario.d2d_pairs, scenario.irs_elements
    receivers = _node_addresses((0, scenario.info_users), (1, scenario.energy_users), (2, pairs))
    transmitters = _node_addresses((3, antennas if purpose is Purpose.CSI_ERROR else 0), (4, pairs))
    direct = np.empty((len(receivers), antennas + pairs), np.complex128)
    at_surface = np.zeros((len(receivers) + antennas + pairs, scenario.total_elements), np.complex128)
    for row, node in enumerate(receivers):
        direct[row, :antennas] = complex_normal(streams.at(purpose, node, _BS_GROUP), antennas)
        direct[row, antennas:] = complex_normal(streams.at(purpose, node, _D2D_GROUP), pairs)
    # The true link from the antennas to a surface has no scattered part, so its rows are left out.
    rows = [*range(len(receivers)), *range(len(at_surface) - len(transmitters), len(at_surface))]
    for row, node in zip(rows, receivers + transmitters, strict=True):
        for surface in range(scenario.irs_surfaces):
            rng = streams.at(purpose, node, _FIRST_SURFACE_GROUP + surface)
            at_surface[row, surface * elements : (surface + 1) * elements] = complex_normal(rng, elements)
    return Links(direct, at_surface[: len(receivers)], at_surface[len(receivers) :].T)


def _node_addresses(*groups: tuple[int, int]) -> list[int]:
    return [group * _GROUP_STRIDE + index for group, count in groups for index in range(count)]


def _add_line_of_sight(scenario: Scenario, layout: Layout, fading: Links) -> None:
    """Make the energy users' links Rician: √(κ/(κ+1)) · array response + √(1/(κ+1)) · scattering."""
    factor = ratio_from_db(scenario.rician_factor_db)
    rows, users = slice(scenario.info_users, scenario.info_users + scenario.energy_users), layout.energy_users
    from_bs = _array_responses(users, layout.bs, _BS_ARRAY_AXIS, scenario.bs_antennas)
    from_pairs = np.ones((len(users), scenario.d2d_pairs))
    from_surfaces = _array_responses(users, layout.surfaces, _SURFACE_ARRAY_AXIS, scenario.irs_elements)
    for link, sight in ((fading.direct, np.hstack([from_bs, from_pairs])), (fading.irs_to_rx, from_surfaces)):
        link[rows] = (np.sqrt(factor) * sight + link[rows]) / np.sqrt(factor + 1)


def _array_responses(users: Reals, arrays: Reals, axis: int, size: int) -> Complexes:
    """Return exp(jπ·n·cos ψ) of half-wavelength linear arrays, side by side; ψ is measured from the array's axis."""
    offsets_m = users[:, None] - arrays
    cosine = offsets_m[..., axis] / np.maximum(np.sqrt((offsets_m**2).sum(-1)), np.finfo(float).tiny)
    responses: Complexes = np.exp(1j * np.pi * cosine[..., None] * np.arange(size))
    return responses.reshape(len(users), len(arrays) * size)


def _bs_to_surface(scenario: Scenario, rng: np.random.Generator) -> Complexes:
    """The paper's G. With its θ̄ = π − θ and φ̄ = π + φ it is G[n, m] = exp(jπ·(m − n)·sin θₙ·sin φₙ)."""
    uniform = rng.random((scenario.irs_elements, 2))
    slope = np.sin(np.pi * uniform[:, :1]) * np.sin(2 * np.pi * uniform[:, 1:])
    steps = np.arange(scenario.bs_antennas) - np.arange(scenario.irs_elements)[:, None]
    matrix: Complexes = np.exp(1j * np.pi * slope * steps)
    return matrix


def _mean_gains(scenario: Scenario, layout: Layout) -> MeanGains:
    """Loss in dB is the loss at 1 m plus 10·exponent·log10(distance)."""

    def gain(ends: Reals, origins: Reals, loss_at_1m_db: float, exponent: Reals | float) -> Reals:
        distance_m = np.maximum(np.sqrt(((ends[:, None] - origins) ** 2).sum(-1)), scenario.distance_floor_m)
        gains: Reals = ratio_from_db(-loss_at_1m_db) * distance_m**-exponent
        return gains

    receivers, loss_db = layout.receivers, scenario.reference_loss_db
    ports = np.concatenate([layout.bs.repeat(scenario.bs_antennas, 0), layout.d2d_transmitters])
    exponents = np.full((len(receivers), 1), scenario.rayleigh_exponent)
    exponents[scenario.info_users : scenario.info_users + scenario.energy_users] = scenario.rician_exponent

    direct = gain(receivers, ports, loss_db, exponents)
    direct[:, : scenario.bs_antennas] *= ratio_from_db(-scenario.direct_loss_db)
    to_surface = gain(layout.surfaces, ports, loss_db, scenario.rayleigh_exponent)
    bs_irs_loss_db = scenario.bs_irs_reference_loss_db - scenario.bs_gain_dbi - scenario.irs_gain_dbi
    to_surface[:, : scenario.bs_antennas] = (
        gain(layout.surfaces, layout.bs, bs_irs_loss_db, scenario.bs_irs_exponent) if scenario.bs_irs_path_loss else 1
    )
    from_surface = gain(receivers, layout.surfaces, loss_db, exponents)
    return MeanGains(direct, from_surface.repeat(scenario.irs_elements, 1), to_surface.repeat(scenario.irs_elements, 0))
