"""How a preset departs from the paper as printed, in words for the user."""

from collections.abc import Sequence

from irs_core.channels.scenario import PRESETS, Scenario
from irsexp.analysis.keys import distinct_values
from irsexp.grid.problems import as_toml
from irsexp_base.settings import Values, flat_values, needs_of
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task

_MOST_DEPARTURES = 3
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
        f"{key} = {as_toml(value)}, not {as_toml(printed[key])}"
        + (f": {DEPARTURE_REASONS[key]}" if key in DEPARTURE_REASONS else "")
        for key, value in ours.items()
        if key != "preset" and value != printed[key] and is_used(key)
    ]


def departure_lines(task: Task, points: Sequence[Point]) -> list[str]:
    if task.inputs.channels is not None:
        return []
    lines = []
    for preset in distinct_values(points, "preset"):
        changes = departures(preset, [point.parameters for point in points])
        if changes:
            lines.append(f"Preset {preset}: {PRESETS[preset].summary}. It departs from the paper in:")
        else:
            lines.append(f"Preset {preset} gives the keys that the grid leaves out: {PRESETS[preset].summary}.")
        lines += [f"  {change}" for change in changes]
    return lines


def preset_lines(task: Task, points: Sequence[Point]) -> list[str]:
    """Name the departures in a sentence. `irsexp check` gives their reasons."""
    values = [line.strip().partition(", not ")[0] for line in departure_lines(task, points) if line.startswith(" ")]
    shown = ", ".join(list(dict.fromkeys(values))[:_MOST_DEPARTURES]) + (
        ", ..." if len(values) > _MOST_DEPARTURES else ""
    )
    return [f"The preset has {shown}, which is not what the paper says. `irsexp check` says why."] if values else []
