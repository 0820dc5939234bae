"""A scenario in words, so that users see whether irsexp understood their setting."""

import math
from collections.abc import Iterable

from irs_core.channels.geometry import area_center_m, area_size_m, draw_layout
from irs_core.channels.keys.needs import position_matters
from irs_core.channels.keys.placement import groups_in_area
from irs_core.channels.laws import LINK_KINDS, Law, Node
from irs_core.channels.scenario import Scenario
from irs_core.settings import flat_values
from irs_core.streams import Streams
from irsexp.notes import counted
from irsexp.text import table_lines

_MAX_LISTED_POSITIONS = 4


def node_lines(scenario: Scenario) -> list[str]:
    """Say who stands where. A position on which no link depends is left out."""
    values, layout = flat_values(scenario), draw_layout(scenario, Streams(0, 0))

    def at(node: Node, positions: Iterable[Iterable[float]]) -> str:
        return f" at {_positions(positions)}" if position_matters(values, node) else ""

    def users(node: Node, fixed: object, positions: Iterable[Iterable[float]]) -> str:
        return at(node, positions) if fixed else " in the area" if position_matters(values, node) else ""

    lines = [f"Base station{at('bs', layout.bs)}: {_antennas(scenario)}"]
    if scenario.total_elements:
        surfaces = "Surface" if scenario.irs_surfaces == 1 else f"{scenario.irs_surfaces} surfaces"
        correlation = ", with sinc correlation" if scenario.has_correlated_fading else ""
        lines.append(f"{surfaces}{at('irs', layout.surfaces)}: {_elements(scenario)}{correlation}")
    lines.append(
        counted(scenario.info_users, "information user") + users("info", scenario.info_positions_m, layout.info_users)
    )
    if scenario.energy_users:
        places = users("energy", scenario.energy_positions_m, layout.energy_users)
        lines.append(counted(scenario.energy_users, "energy user") + places)
    if scenario.d2d_pairs:
        senders = users("d2d", scenario.d2d_tx_positions_m, layout.d2d_transmitters)
        partners = users("d2d", scenario.d2d_rx_positions_m, layout.d2d_receivers)
        if scenario.d2d_rx_positions_m is None and scenario.d2d_placement == "nearby":
            partners = f" {scenario.d2d_distance_min_m:g} to {scenario.d2d_distance_max_m:g} m from them"
        places = f": transmitters{senders}, receivers{partners}" if senders else ""
        lines.append(counted(scenario.d2d_pairs, "D2D pair") + places)
    if any(position_matters(values, group) for group in groups_in_area(values)):
        centre = _positions([(*area_center_m(scenario), scenario.user_height_m)])
        lines.append(f"The area is {_area(scenario)}, with its centre at {centre}")
    return lines


def hardware_lines(scenario: Scenario) -> list[str]:
    lines = [f"Surface hardware: {_surface_hardware(scenario)}"] if scenario.total_elements else []
    if scenario.energy_users and scenario.harvester == "linear":
        lines.append(f"Harvester: linear, with the efficiency {scenario.harvest_efficiency:g}")
    elif scenario.energy_users:
        lines.append(
            f"Harvester: logistic, steepest at an input of {scenario.harvest_midpoint_w:g} W "
            f"and saturating at {scenario.harvest_saturation_w:g} W"
        )
    return lines


def link_lines(scenario: Scenario) -> list[str]:
    values = flat_values(scenario)
    laws = {link.name: link.law(values) for link in LINK_KINDS if link.exists(values)}
    rows = [[name, _loss(law), _fading(law)] for name, law in laws.items()]
    return table_lines("Links", ["link", "mean loss in dB, at d metres", "fading"], rows, 3)


def _antennas(scenario: Scenario) -> str:
    shape = f" along {scenario.bs_axis}, {scenario.bs_spacing_wavelengths:g} wavelengths apart"
    return counted(scenario.bs_antennas, "antenna") + (shape if scenario.bs_antennas > 1 else "")


def _elements(scenario: Scenario) -> str:
    elements, rows = scenario.irs_elements, scenario.irs_row_count
    if elements == 1:
        return "1 element"
    shape = f"{elements} elements along {scenario.irs_axis}"
    if scenario.irs_plane:
        shape = f"{counted(rows, 'row')} of {counted(elements // rows, 'element')} in the {scenario.irs_plane} plane"
    return f"{shape}, {scenario.irs_spacing_wavelengths:g} wavelengths apart"


def _surface_hardware(scenario: Scenario) -> str:
    surface = scenario.problem_keywords()["surface"]
    if scenario.surface == "star":
        behind = ", ".join(map(str, surface.transmitting_receivers)) or "none"
        return f"STAR, which reflects and transmits; receivers on the transmitting side: {behind}"
    if scenario.surface == "active":
        cap = "" if surface.amplitude_max is None else f", with amplitudes up to {surface.amplitude_max:g}"
        return (
            f"active, sending at most {surface.irs_power_dbm:g} dBm "
            f"and adding {surface.irs_noise_dbm:g} dBm of noise at each element{cap}"
        )
    if surface.is_ideal:
        return "passive and ideal"
    return f"passive, with an amplitude from {surface.amplitude_min:g} to 1 that depends on the phase"


def _area(scenario: Scenario) -> str:
    if scenario.area_shape == "disc":
        return f"a disc of radius {scenario.area_radius_m:g} m"
    return "a {} of {:g} x {:g} m".format(scenario.area_shape, *area_size_m(scenario))


def _positions(positions: Iterable[Iterable[float]]) -> str:
    texts = [f"[{', '.join(f'{value:g}' for value in position)}]" for position in positions]
    more = f" and {len(texts) - _MAX_LISTED_POSITIONS} more" if len(texts) > _MAX_LISTED_POSITIONS else ""
    return f"{', '.join(texts[:_MAX_LISTED_POSITIONS])} m{more}"


def _loss(law: Law) -> str:
    if law.is_absent:
        return "absent"
    distance = f" + {10 * law.exponent:g} log10(d)" if law.exponent else ""
    obstruction = f" + {law.obstruction_db:g} for the obstruction" if law.obstruction_db else ""
    return f"{law.loss_db + 0.0:g}{distance}{obstruction}"


def _fading(law: Law) -> str:
    if law.is_absent:
        return ""
    if law.random_angles:
        return "line of sight with random angles (the paper's G)"
    names = {math.inf: "line of sight alone", -math.inf: "Rayleigh"}
    return names.get(law.rician_factor_db, f"Rician, factor {law.rician_factor_db:g} dB")
