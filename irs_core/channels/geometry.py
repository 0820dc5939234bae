"""Where everybody stands in one trial, and where each antenna and element lies in its array."""

import hashlib
import sys
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from irs_core.channels.keys import Position, area_setting
from irs_core.channels.laws import Node
from irs_core.channels.scenario import Scenario
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes, Reals
from irsexp_base.settings import flat_values

LIGHT_M_PER_S = 299_792_458.0
_INFO_STREAM, _ENERGY_STREAM, _D2D_TX_STREAM, _D2D_RX_STREAM = range(4)

# The sinc matrix of a dense surface is singular to rounding. This share of independent fading makes it definite.
_INDEPENDENT_SHARE = 1e-8


@cache
def further_address(group: Node) -> int:
    """Return the first of a further group's 2¹⁶ stream addresses. It follows from the name, whatever the other groups.

    Stored results depend on it. Its highest bit keeps it apart from the addresses of the built-in nodes.
    """
    return 2**63 | int.from_bytes(hashlib.blake2b(group.encode(), digest_size=6).digest()) << 16


@dataclass(frozen=True, eq=False)
class Layout:
    """Positions in metres, one [x, y, z] a row."""

    bs: Reals
    surfaces: Reals
    d2d_transmitters: Reals
    groups: dict[Node, Reals]  # the receivers, in the order of their rows

    @property
    def receivers(self) -> Reals:
        return np.concatenate(list(self.groups.values()))

    def sources(self, node: Node) -> Reals:
        return {"bs": self.bs, "irs": self.surfaces, "d2d": self.d2d_transmitters}[node]

    def targets(self, node: Node) -> Reals:
        return self.surfaces if node == "irs" else self.groups[node]


class Area(NamedTuple):
    """The level area in which a group's receivers stand at random."""

    shape: str
    center_m: tuple[float, float]
    size_m: tuple[float, float]  # along x and y; for a disc, its diameter twice
    height_m: float

    def positions_m(self, uniform: Reals) -> Reals:
        """Turn uniform (u, v), (count, 2), into positions, (count, 3), that are uniform over the area.

        In a rectangle the offset from the centre is (u − ½, v − ½) times its sides. In a disc it has the length
        radius·√u and the angle 2πv.
        """
        if self.shape == "disc":
            offsets_m = _level_offsets(self.size_m[0] / 2 * np.sqrt(uniform[:, 0]), uniform[:, 1])[:, :2]
        else:
            offsets_m = (uniform - 0.5) * self.size_m
        positions = np.full((len(uniform), 3), self.height_m)
        positions[:, :2] = self.center_m + offsets_m
        return positions


def areas_of(scenario: Scenario) -> dict[Node, Area]:
    values = flat_values(scenario)

    def area(group: Node) -> Area:
        keys = ("shape", "center_m", "x_m", "y_m", "side_m", "size_m", "radius_m")
        shape, center_m, x_m, y_m, side_m, size_m, radius_m = (
            area_setting(values, group, f"area_{key}") for key in keys
        )
        center_m = (center_m[0] if x_m is None else x_m, center_m[1] if y_m is None else y_m)
        sizes_m = {"square": (side_m, side_m), "rectangle": size_m, "disc": (2 * radius_m, 2 * radius_m)}
        return Area(shape, center_m, sizes_m[shape], area_setting(values, group, "user_height_m"))

    return {group: area(group) for group in scenario.groups}


def draw_layout(scenario: Scenario, streams: Streams, areas: dict[Node, Area] | None = None) -> Layout:
    """Place each group from its own stream, so that more users leave the others where they were.

    `areas` is `areas_of(scenario)`, which a caller with many draws keeps.
    """
    area_of = areas or areas_of(scenario)

    def uniform(stream: int, count: int) -> Reals:
        return streams.at(Purpose.POSITION, stream).random((count, 2))

    def place(group: Node, stream: int, count: int, fixed: tuple[Position, ...] | None) -> Reals:
        if fixed is None and count:
            return area_of[group].positions_m(uniform(stream, count))
        return np.array(fixed or (), float).reshape(-1, 3)[:count]

    pairs = scenario.d2d_pairs
    info = place("info", _INFO_STREAM, scenario.info_users, scenario.info_positions_m)
    energy = place("energy", _ENERGY_STREAM, scenario.energy_users, scenario.energy_positions_m)
    senders = place("d2d", _D2D_TX_STREAM, pairs, scenario.d2d_tx_positions_m)
    if pairs and scenario.d2d_rx_positions_m is None and scenario.d2d_placement == "nearby":
        partners = senders + _partner_offsets(scenario, uniform(_D2D_RX_STREAM, pairs))
    else:
        partners = place("d2d", _D2D_RX_STREAM, pairs, scenario.d2d_rx_positions_m)
    groups = {
        "info": _move_first(info, scenario.info_x_m, scenario.info_y_m, scenario.info_z_m),
        "energy": _move_first(energy, scenario.energy_x_m, scenario.energy_y_m, scenario.energy_z_m),
        "d2d": partners,
    }
    for name, table in scenario.receivers.further.items():
        positions = place(name, further_address(name), table.count, table.positions_m)
        groups[name] = _move_first(positions, table.x_m, table.y_m, table.z_m)
    return Layout(np.array([scenario.bs_position_m]), surface_positions_m(scenario), senders, groups)


def surface_positions_m(scenario: Scenario) -> Reals:
    positions = np.array(scenario.irs_positions_m)[: scenario.irs_surfaces]
    return _move_first(positions, scenario.irs_x_m, scenario.irs_y_m, scenario.irs_z_m)


def _move_first(positions: Reals, *coordinates_m: float | None) -> Reals:
    for axis, coordinate_m in enumerate(coordinates_m):
        if coordinate_m is not None:
            positions[:1, axis] = coordinate_m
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


def receiver_offsets(scenario: Scenario) -> dict[Node, Reals]:
    """Return each antenna's offset from a receiver's first, (A, 3), in wavelengths, for the groups with A > 1."""
    tables = dict(scenario.receivers)
    return {
        name: _port_offsets(antennas, tables[name].axis, 1, tables[name].spacing_wavelengths)
        for name, _, antennas in scenario.groups.values()
        if antennas > 1
    }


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


def port_positions(centers: Reals, offsets: Reals | None) -> Reals:
    """Return the ports of arrays with these centres, (arrays × ports, 3). All lengths are in wavelengths."""
    if offsets is None:
        return centers
    ports: Reals = (centers[:, None] + (offsets - offsets.mean(0))).reshape(-1, 3)
    return ports


def spherical_wave(origins: Reals, ends: Reals) -> Complexes:
    """Return exp(−j·2π·d), (ends, origins), for the distance d between each two ports in wavelengths."""
    wave: Complexes = np.exp(-2j * np.pi * np.sqrt(((ends[:, None] - origins) ** 2).sum(-1)))
    return wave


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
