"""Where everybody stands in one trial."""

from dataclasses import dataclass

import numpy as np

from irs_core.channels.scenario import Scenario
from irs_core.streams import Purpose, Streams
from irs_core.units import Reals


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


def draw_layout(scenario: Scenario, streams: Streams) -> Layout:
    """Place each group from its own stream, so that more users leave the others where they were."""
    counts = (scenario.info_users, scenario.energy_users, scenario.d2d_pairs, scenario.d2d_pairs)
    info, energy, senders, partners = (
        streams.at(Purpose.POSITION, group).random((count, 2)) for group, count in enumerate(counts)
    )
    transmitters = _in_square(scenario, senders)
    nearby = scenario.d2d_placement == "nearby"
    return Layout(
        bs=np.array([scenario.bs_position_m]),
        surfaces=np.array(scenario.irs_positions_m)[: scenario.irs_surfaces],
        info_users=_in_square(scenario, info),
        energy_users=_in_square(scenario, energy),
        d2d_transmitters=transmitters,
        d2d_receivers=transmitters + _offsets(scenario, partners) if nearby else _in_square(scenario, partners),
    )


def _in_square(scenario: Scenario, uniform: Reals) -> Reals:
    positions = np.full((len(uniform), 3), scenario.user_height_m)
    positions[:, :2] = scenario.area_center_m + (uniform - 0.5) * scenario.area_side_m
    return positions


def _offsets(scenario: Scenario, uniform: Reals) -> Reals:
    """Uniform in distance and direction; a receiver may so stand just outside the square."""
    spread_m = scenario.d2d_distance_max_m - scenario.d2d_distance_min_m
    distance_m, angle = scenario.d2d_distance_min_m + spread_m * uniform[:, 0], 2 * np.pi * uniform[:, 1]
    offsets = np.zeros((len(uniform), 3))
    offsets[:, 0], offsets[:, 1] = distance_m * np.cos(angle), distance_m * np.sin(angle)
    return offsets
