"""Named scenarios: what each changes in the defaults."""

from collections.abc import Mapping
from dataclasses import dataclass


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
