"""How a preset departs from the paper as printed."""

from collections.abc import Sequence

from irs_core.channels.scenario import Scenario
from irsexp_base.settings import Values, flat_values, needs_of

DEPARTURE_REASONS = {
    "energy_min_dbm": "no draw can deliver the printed 0 dBm",
    "bs_irs_path_loss": "the paper's formula for G leaves it out, which is a gain that no passive surface has",
    "d2d_placement": "pairs whose ends are placed independently are mostly infeasible",
}


def departures(preset: str, points: Sequence[Values]) -> list[str]:
    """Return a line for each key in which a preset differs from the printed paper, if some point uses that value."""
    ours, printed = (flat_values(Scenario.model_validate({"preset": name})) for name in (preset, "paper-literal"))
    # A run that was stored before a key existed has that key's default.
    points = [{**ours, **point} for point in points if point["preset"] == preset]

    def is_used(key: str) -> bool:
        needs = needs_of(Scenario.model_fields[key])
        return any(point[key] == ours[key] and all(need.is_met(point) for need in needs) for point in points)

    return [
        f"{key} = {_as_toml(value)}, not {_as_toml(printed[key])}"
        + (f": {DEPARTURE_REASONS[key]}" if key in DEPARTURE_REASONS else "")
        for key, value in ours.items()
        if key != "preset" and value != printed[key] and is_used(key)
    ]


def _as_toml(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) else f"{value:g}"
