"""What to tell the user when a launch has ended."""

import polars as pl

from irs_core.presets import PRESETS, departures
from irs_core.solution import Status
from irsexp.notes import command_line
from irsexp.run import Run


def departure_lines(run: Run) -> list[str]:
    lines = []
    for preset in dict.fromkeys(point.scenario.preset for point in run.points):
        changes = departures(preset)
        lines.append(f"Preset {preset}: {PRESETS[preset].summary}.{' It departs from the paper in:' * bool(changes)}")
        lines += [f"  {change}" for change in changes]
    return lines


def next_command_lines(run: Run) -> list[str]:
    folder = f"./{run.folder}" if str(run.folder).startswith("-") else run.folder
    commands = [command_line("plot", folder), command_line("report", folder)]
    example = run.scan().filter(pl.col("status") == Status.OK.value).select("trial_id").head(1).collect()
    commands += [command_line("replay", folder, trial_id) for trial_id in example["trial_id"]]
    if run.manifest.launches[-1].shard:
        commands.insert(0, f"{command_line('merge', folder)} OTHER_SHARDS... --out MERGED")
    return ["Next:", *(f"  {command}" for command in commands)]
