"""Named scenarios: what each changes in the defaults, and how it departs from the paper."""

from collections.abc import Mapping, Sequence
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

DEPARTURE_REASONS = {
    "energy_min_dbm": "no draw can deliver the printed 0 dBm",
    "bs_irs_path_loss": "the paper's formula for G leaves it out, which is a gain that no passive surface has",
    "d2d_placement": "pairs whose ends are placed independently are mostly infeasible",
}


def departures(preset: str, points: Sequence[Mapping[str, object]]) -> list[str]:
    """Return a line for each key in which a preset differs from the printed paper, if some point keeps that value."""
    from irs_core.channels.scenario import Scenario  # the scenario module reads PRESETS

    ours, printed = (Scenario.model_validate({"preset": name}).model_dump() for name in (preset, "paper-literal"))
    return [
        f"{key} = {_as_toml(value)}, not {_as_toml(printed[key])}"
        + (f": {DEPARTURE_REASONS[key]}" if key in DEPARTURE_REASONS else "")
        for key, value in ours.items()
        if key != "preset" and value != printed[key]
        if any(point["preset"] == preset and point[key] == value for point in points)
    ]


def _as_toml(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) else f"{value:g}"
