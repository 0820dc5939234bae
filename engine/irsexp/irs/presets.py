"""The settings that a user did not write: which are in use, and how a preset departs from the paper as printed."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from irs_core.channels.keys import PropagationKeys
from irs_core.channels.scenario import PRESETS, Scenario
from irs_core.model.problem import Problem
from irs_core.solvers.registry import SOLVERS
from irsexp.analysis.keys import distinct_values
from irsexp.grid.problems import as_toml
from irsexp.store.reading import StoredRun
from irsexp_base.settings import Values, flat_values, needs_of
from irsexp_tasks.catalog import default_task
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task

_OF_ANY_CHANNELS = {*Problem.scalar_names(), "bs_antennas", "irs_elements", "csi_error", "csi_model"}
DEPARTURE_REASONS = {
    "energy_min_dbm": "no draw can deliver the printed 0 dBm",
    "bs_irs_path_loss": "the paper's formula for G leaves it out, which is a gain that no passive surface has",
    "d2d_placement": "pairs whose ends are placed independently are mostly infeasible",
}


def departures(preset: str, points: Sequence[Values]) -> list[str]:
    """Return a line for each key in which a preset differs from the printed paper, if some point uses that value."""
    if preset != "paper":  # no other preset both claims to be the paper's network and departs from it
        return []
    ours, printed = (flat_values(Scenario.model_validate({"preset": name})) for name in (preset, "paper-literal"))
    # A run that was stored before a key existed has that key's default.
    points = [{**ours, **point} for point in points if point["preset"] == preset]
    # A user's statement may read any key, but without energy users it does not follow the paper's threshold.
    points = [point | {"objective": ""} if ":" in str(point.get("objective")) else point for point in points]

    def is_used(key: str) -> bool:
        needs = needs_of(Scenario.model_fields[key])
        return any(point[key] == ours[key] and all(need.is_met(point) for need in needs) for point in points)

    return [
        f"{key} = {as_toml(value)}, not {as_toml(printed[key])}: {DEPARTURE_REASONS[key]}"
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
    if not values:
        return []
    return [f"The preset `paper` has {', '.join(values)}, unlike the paper that it follows. `irsexp check` says why."]


def settings_in_use(run: StoredRun) -> dict[str, list[Any]]:
    """Return the keys that have an effect, with their values. A default that switches something off is left out,
    unless it departs from the paper.
    """
    task, given = default_task(), {*run.manifest.given, *run.manifest.scheme_keys, *run.swept}
    not_drawn = PropagationKeys.model_fields.keys() - _OF_ANY_CHANNELS if run.inputs.channel_source() else set()

    def has_effect(name: str, point: Point) -> bool:
        values = {key: value for key, value in point.parameters.items() if value is not None}
        if run.keys[name].table == "method" and name not in given and values["solver"] not in SOLVERS:
            return name in ("objective", "phases")  # a user's solver may read any key, and seldom does
        with suppress(KeyError):  # a key of the user's own, or a need of a solver that this task does not have
            return name in values and not task.unmet_needs(name, Point(point.point_id, values), given)
        return name in values

    used = {}
    for name, key in run.keys.items():
        values = distinct_values([point for point in run.points if has_effect(name, point)], name)
        is_off = values == [key.default] and not key.default and name not in DEPARTURE_REASONS
        is_implied = name in not_drawn or (not_drawn and name.startswith("links.")) or is_off
        if values and name != "preset" and (name in given or not is_implied):
            used[name] = values
    return used
