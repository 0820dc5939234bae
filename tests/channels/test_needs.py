"""A key whose needs are unmet changes nothing, and one whose needs are met changes the problem."""

import math

import numpy as np
import pytest

from irs_core import Scenario, draw_problem
from irs_core.channels.drawing import draw_channels, estimate
from irs_core.channels.group_keys import ArrayTable, GroupTable
from irs_core.channels.keys import LinkTable, LinkTables, PropagationKeys
from irs_core.channels.laws import link_kinds
from irs_core.streams import Streams
from irsexp_base.settings import flat_values, needs_of
from irsexp_tasks.keys import nested

LINK_NAMES = [link.name for link in link_kinds()]
FIELDS = {name: field for name, field in PropagationKeys.model_fields.items() if name not in ("links", "preset")} | {
    f"links.{name}.{key}": field for name in LINK_NAMES for key, field in LinkTable.model_fields.items()
}
GROUP_FIELDS = {
    f"{table}.{key}": field
    for table, kind in (("receivers.info", ArrayTable), ("receivers.eve", GroupTable), ("links.irs_to_eve", LinkTable))
    for key, field in kind.model_fields.items()
}
# Two values of each key that is not a plain number.
CHOICES = {
    "irs_elements": (4, 16),
    "wavefront": ("plane", "spherical"),
    "carrier_hz": (1e9, 2e9),
    "axis": ("x", "y"),
    "irs_surfaces": (0, 1),
    "irs_rows": (1, 2),
    "irs_plane": ("xy", "yz"),
    "irs_axis": ("x", "y"),
    "bs_axis": ("x", "y"),
    "irs_correlation": ("none", "sinc"),
    "area_shape": ("square", "disc"),
    "d2d_placement": ("nearby", "independent"),
    "d2d_distance_max_m": (10, 20),
    "distance_floor_m": (1, 500),
    "harvest_efficiency": (0.3, 0.6),
    "area_center_m": ((1, 2), (3, 4)),
    "area_size_m": ((1, 2), (3, 4)),
    "bs_position_m": ((1, 2, 3), (4, 5, 7)),
}


def two_values(key):
    if key.endswith("positions_m"):
        return [(1, 9, 3)], [(14, 5, 7)]
    return (False, True) if key.endswith(("absent", "path_loss")) else CHOICES.get(key.split(".")[-1], (1, 2))


def on_every_link(**keys):
    return {f"links.{name}.{key}": value for name in LINK_NAMES for key, value in keys.items()}


ALONE = {"energy_users": 0, "d2d_pairs": 0}
FIXED = {f"{group}_positions_m": [(5 * n, 7, n)] for n, group in enumerate(("info", "energy", "d2d_tx", "d2d_rx"))}
SETTINGS = {
    "defaults": {},
    "hotspot": {"preset": "hotspot", "irs_elements": 4},
    "information users alone": ALONE,
    "no elements": {"irs_elements": 0},
    "no surfaces": {"irs_surfaces": 0},
    "one antenna and element": {"bs_antennas": 1, "irs_elements": 1},
    "total noise": {"noise_dbm": -90, **ALONE},
    "disc": {"area_shape": "disc", "area_x_m": 1, "area_y_m": 2, "d2d_placement": "independent", "csi_error": 0.1},
    "rectangle": {"area_shape": "rectangle", "irs_x_m": 1, "irs_y_m": 2, "irs_z_m": 3},
    "fixed places": FIXED,
    "fixed senders": {**FIXED, "d2d_rx_positions_m": None, "d2d_placement": "independent"},
    "own laws": on_every_link(reference_loss_db=31, exponent=2.5, rician_factor_db=-math.inf),
    "own exponents": on_every_link(exponent=2.5),
    "own gains": on_every_link(gain_db=-50, rician_factor_db=-math.inf),
    "sight alone": {**on_every_link(gain_db=-50, rician_factor_db=math.inf), "irs_spacing_wavelengths": 0.3},
    "blocked": {**ALONE, "links.bs_to_info.absent": True},
    "no feed": {"links.bs_to_irs.absent": True, "bs_irs_path_loss": True},
    "planar": {**ALONE, "irs_elements": 4, "irs_plane": "yz"},
    "correlated line": {**ALONE, "irs_correlation": "sinc", "irs_spacing_wavelengths": 0.3},
    "own areas": {
        **ALONE,
        "receivers.info.area_shape": "disc",
        "receivers.info.area_center_m": (3, 4),
        "receivers.eve.area_shape": "rectangle",
        "receivers.eve.area_center_m": (9, 4),
    },
    "arrays of receivers": {
        **ALONE,
        **on_every_link(gain_db=-50, rician_factor_db=3),
        "bs_antennas": 1,
        "irs_elements": 1,
        "user_antennas": 2,
        "receivers.eve.positions_m": [(1, 2, 3), (3, 2, 1)],
    },
    "spherical": {
        **ALONE,
        **on_every_link(gain_db=-50),
        "carrier_hz": 1e9,
        "links.bs_to_irs.wavefront": "spherical",
        "receivers.eve.antennas": 2,
    },
}


def scenario_of(keys):
    return Scenario(**nested(keys))


def outcome(scenario):
    """Return all that a solver can use. A budget or threshold of nobody is of no use."""
    problem = estimate(scenario, draw_channels(scenario, Streams(0, 0)), Streams(0, 0))
    scalars = [problem.bs_power_dbm, problem.noise_dbm]
    scalars += [problem.d2d_power_dbm, problem.d2d_rate_min_bps_hz] * problem.d2d_pairs
    scalars += [problem.energy_min_dbm, problem.harvest_efficiency] * problem.energy_users
    return np.concatenate([scalars, *(link.ravel() for link in problem.links)]).tolist()


def is_idle(key, scenario, **method):
    values = flat_values(scenario) | method
    return any(
        not need.is_met(values) or need.unless_given in scenario.model_fields_set
        for need in needs_of((FIELDS | GROUP_FIELDS)[key], key)
    )


@pytest.mark.parametrize("name", SETTINGS)
def test_a_key_is_idle_exactly_when_its_needs_are_unmet(name):
    wrong, tried = [], 0
    for key in FIELDS | (GROUP_FIELDS if any(key.startswith("receivers") for key in SETTINGS[name]) else {}):
        first, second = two_values(key)
        if key == "irs_spacing_wavelengths":
            first, second = 0.2, 0.3
        try:
            pair = [scenario_of(SETTINGS[name] | {key: value}) for value in (first, second)]
        except ValueError:
            continue
        tried += 1
        if all(is_idle(key, scenario) for scenario in pair) != (outcome(pair[0]) == outcome(pair[1])):
            wrong.append(key)
    assert wrong == []
    assert tried > 70


def test_the_keys_of_the_surface_are_idle_when_the_method_leaves_it_out():
    scenario = Scenario(preset="hotspot")
    idle = {key for key in FIELDS if is_idle(key, scenario, phases="none") and not is_idle(key, scenario)}
    assert {"irs_elements", "irs_positions_m", "bs_gain_dbi", "links.irs_to_info.exponent"} <= idle
    assert all("irs" in key or key == "bs_gain_dbi" for key in idle)


def test_every_link_has_a_table():
    assert list(LinkTables.model_fields) == LINK_NAMES


def test_the_remedy_names_the_key_that_switches_the_gain_on():
    values = flat_values(Scenario(bs_gain_dbi=12))
    remedies = [need.remedy for need in needs_of(FIELDS["bs_gain_dbi"]) if not need.is_met(values)]
    assert remedies == ["bs_irs_path_loss = true"]
    switched_on = [draw_problem(Scenario(bs_irs_path_loss=True, bs_gain_dbi=gain)).tx_to_irs[0, 0] for gain in (2, 12)]
    assert abs(switched_on[1] / switched_on[0]) ** 2 == pytest.approx(10)
