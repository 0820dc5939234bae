"""The network of one point of a grid, and the presets that it can start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import model_validator

from irs_core.channels.keys import LinkGains, PropagationKeys
from irs_core.model.keys import ModelKeys
from irs_core.model.problem import Links, Problem


@dataclass(frozen=True)
class Preset:
    summary: str
    values: Mapping[str, object]


PRESETS = {
    "paper": Preset("the paper's Table I, changed only where it cannot give the paper's results", {}),
    "paper-literal": Preset(
        "everything as printed; no draw can reach the energy threshold",
        {"energy_min_dbm": 0.0, "bs_irs_path_loss": True, "d2d_placement": "independent"},
    ),
    "hotspot": Preset(
        "users beside a large passive surface, with the base station obstructed",
        {
            "irs_elements": 128,
            "irs_positions_m": ((0.0, 60.0, 3.0),),
            "area_center_m": (10.0, 60.0),
            "area_side_m": 16.0,
            "bs_power_dbm": 30.0,
            "bs_irs_path_loss": True,
            "direct_loss_db": 30.0,
            "energy_min_dbm": -90.0,
            "d2d_distance_min_m": 1.0,
            "d2d_distance_max_m": 3.0,
        },
    ),
}


class Scenario(ModelKeys, PropagationKeys):
    """The keys of a grid's `[scenario]`. One that is left out takes its preset's value; the default preset is `paper`.

    >>> Scenario(preset="hotspot", bs_antennas=4).irs_elements
    128
    >>> Scenario(links={"bs_to_info": {"exponent": 3.5}}).links.bs_to_info.exponent
    3.5
    """

    channels: LinkGains = LinkGains()

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, given: Any) -> Any:
        name = given.get("preset") if isinstance(given, dict) else None
        return {**PRESETS[name].values, **given} if isinstance(name, str) and name in PRESETS else given

    def problem(self, links: Links) -> Problem:
        """Join channels with this scenario's users, budgets and thresholds."""
        return Problem(*links, **self.problem_keywords())
