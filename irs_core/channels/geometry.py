"""Where everybody stands in one trial, and where each antenna and element lies in its array."""

import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from irs_core.channels.keys import Position
from irs_core.channels.laws import Node
from irs_core.channels.scenario import Scenario
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes, Reals

_INFO_STREAM, _ENERGY_STREAM, _D2D_TX_STREAM, _D2D_RX_STREAM = range(4)

# The sinc matrix of a dense surface is singular to rounding. This share of independent fading makes it definite.
_INDEPENDENT_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class Layout:
    """Positions in metres, one [x, y, z] a row."""

    bs: Reals
    surfaces: Reals
    info_users: Reals
    energy_users: Reals
    d2d_transmitters: Reals
    d2d_receivers: Reals

    @property
    def receivers(self) -> Reals:
        return np.concatenate([self.info_users, self.energy_users, self.d2d_receivers])

    def sources(self, node: Node) -> Reals:
        return {"bs": self.bs, "irs": self.surfaces, "d2d": self.d2d_transmitters}[node]

    def targets(self, node: Node) -> Reals:
        groups = {"irs": self.surfaces, "info": self.info_users, "energy": self.energy_users, "d2d": self.d2d_receivers}
        return groups[node]


def draw_layout(scenario: Scenario, streams: Streams) -> Layout:
    """Place each group from its own stream, so that more users leave the others where they were."""

    def uniform(stream: int, count: int) -> Reals:
        return streams.at(Purpose.POSITION, stream).random((count, 2))

    def place(stream: int, count: int, fixed: tuple[Position, ...] | None) -> Reals:
        if fixed is None and count:
            return _in_area(scenario, uniform(stream, count))
        return np.array(fixed or (), float).reshape(-1, 3)[:count]

    pairs = scenario.d2d_pairs
    info = place(_INFO_STREAM, scenario.info_users, scenario.info_positions_m)
    energy = place(_ENERGY_STREAM, scenario.energy_users, scenario.energy_positions_m)
    senders = place(_D2D_TX_STREAM, pairs, scenario.d2d_tx_positions_m)
    if pairs and scenario.d2d_rx_positions_m is None and scenario.d2d_placement == "nearby":
        partners = senders + _partner_offsets(scenario, uniform(_D2D_RX_STREAM, pairs))
    else:
        partners = place(_D2D_RX_STREAM, pairs, scenario.d2d_rx_positions_m)
    return Layout(
        bs=np.array([scenario.bs_position_m]),
        surfaces=surface_positions_m(scenario),
        info_users=_move_first(info, scenario.info_x_m, scenario.info_y_m, scenario.info_z_m),
        energy_users=_move_first(energy, scenario.energy_x_m, scenario.energy_y_m, scenario.energy_z_m),
        d2d_transmitters=senders,
        d2d_receivers=partners,
    )


def surface_positions_m(scenario: Scenario) -> Reals:
    positions = np.array(scenario.irs_positions_m)[: scenario.irs_surfaces]
    return _move_first(positions, scenario.irs_x_m, scenario.irs_y_m, scenario.irs_z_m)


def area_center_m(scenario: Scenario) -> tuple[float, float]:
    x_m, y_m = scenario.area_center_m
    return (
        x_m if scenario.area_x_m is None else scenario.area_x_m,
        y_m if scenario.area_y_m is None else scenario.area_y_m,
    )


def area_size_m(scenario: Scenario) -> tuple[float, float]:
    """Return the lengths along x and y of an area that is a square or a rectangle."""
    return scenario.area_size_m if scenario.area_shape == "rectangle" else (scenario.area_side_m, scenario.area_side_m)


def _move_first(positions: Reals, *coordinates_m: float | None) -> Reals:
    for axis, coordinate_m in enumerate(coordinates_m):
        if coordinate_m is not None:
            positions[:1, axis] = coordinate_m
    return positions


def _in_area(scenario: Scenario, uniform: Reals) -> Reals:
    """Turn uniform (u, v), (count, 2), into positions in m, (count, 3), that are uniform over the area.

    In a rectangle the offset from the centre is (u − ½, v − ½) times its sides. In a disc it has the length radius·√u
    and the angle 2πv.
    """
    if scenario.area_shape == "disc":
        offsets_m = _level_offsets(scenario.area_radius_m * np.sqrt(uniform[:, 0]), uniform[:, 1])[:, :2]
    else:
        offsets_m = (uniform - 0.5) * area_size_m(scenario)
    positions = np.full((len(uniform), 3), scenario.user_height_m)
    positions[:, :2] = area_center_m(scenario) + offsets_m
    return positions


def _partner_offsets(scenario: Scenario, uniform: Reals) -> Reals:
    """Return each D2D receiver's offset from its transmitter, uniform in distance and direction, even off the area."""
    spread_m = scenario.d2d_distance_max_m - scenario.d2d_distance_min_m
    return _level_offsets(scenario.d2d_distance_min_m + spread_m * uniform[:, 0], uniform[:, 1])


def _level_offsets(distance_m: Reals, turns: Reals) -> Reals:
    """Return distance·(cos 2πu, sin 2πu, 0) in m, (count, 3), for the `turns` u."""
    angle, offsets = 2 * np.pi * turns, np.zeros((len(turns), 3))
    offsets[:, 0], offsets[:, 1] = distance_m * np.cos(angle), distance_m * np.sin(angle)
    return offsets


def antenna_offsets(scenario: Scenario) -> Reals:
    """Return each antenna's offset from the first, (M, 3), in wavelengths."""
    return _port_offsets(scenario.bs_antennas, scenario.bs_axis, 1, scenario.bs_spacing_wavelengths)


def element_offsets(scenario: Scenario) -> Reals:
    """Return each element's offset from the first of its surface, (N, 3), in wavelengths."""
    axes = scenario.irs_plane or scenario.irs_axis
    rows = scenario.irs_rows if scenario.irs_plane else 1
    return _port_offsets(scenario.irs_elements, axes, rows, scenario.irs_spacing_wavelengths)


def _port_offsets(count: int, axes: str, rows: int | None, spacing: float) -> Reals:
    """Number the ports so that a smaller array is the start of a larger one.

    With a given number of rows they go column by column. A square (`rows` is None) grows from its corner: the k × k
    square gains the column k, and then the row k.
    """
    index = np.arange(count)
    if rows is None:
        side = np.sqrt(index).astype(int)
        beyond = index - side**2
        column, row = np.where(beyond < side, side, beyond - side), np.minimum(beyond, side)
    else:
        column, row = np.divmod(index, rows)
    offsets = np.zeros((count, 3))
    for axis, steps in zip(axes, (column, row), strict=False):
        offsets[:, "xyz".index(axis)] = spacing * steps
    return offsets


def directions(origins_m: Reals, ends_m: Reals) -> Reals:
    """Return the unit vector from each origin to each end, (ends, origins, 3); it is 0 where the two coincide."""
    offsets_m = ends_m[:, None] - origins_m
    units: Reals = offsets_m / np.maximum(np.sqrt((offsets_m**2).sum(-1, keepdims=True)), sys.float_info.min)
    return units


def array_response(offsets: Reals, towards: Reals) -> Complexes:
    """Return a[n] = exp(j·2π·rₙ·u), (..., ports), for offsets rₙ in wavelengths and unit vectors u, (..., 3)."""
    response: Complexes = np.exp(1j * ((2 * np.pi * towards) @ offsets.T))
    return response


def correlation_factor(scenario: Scenario) -> Reals:
    """Return the lower triangular L, (N, N), with L·Lᵀ = R and R[m, n] = sinc(2·|rₘ − rₙ|), for r in wavelengths.

    As L is triangular, the fading L·z of the first elements does not depend on how many follow.
    """
    return _sinc_factor(element_offsets(scenario).tobytes())


@lru_cache(maxsize=4)
def _sinc_factor(packed_offsets: bytes) -> Reals:
    """Return the Cholesky factor, (N, N), of R[m, n] = sinc(2·distance / wavelength), made slightly more diagonal."""
    coordinates = np.frombuffer(packed_offsets).reshape(-1, 3).T
    distances = np.sqrt(sum(np.subtract.outer(values, values) ** 2 for values in coordinates))
    correlation = (1 - _INDEPENDENT_SHARE) * np.sinc(2 * distances)
    np.fill_diagonal(correlation, 1)
    return np.asarray(np.linalg.cholesky(correlation), float)
