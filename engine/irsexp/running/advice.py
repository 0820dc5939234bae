"""What to tell the user when a launch has ended."""

import polars as pl

from irs_core.presets import PRESETS, departures
from irs_core.solution import Status
from irsexp.notes import command_line, counted, warn
from irsexp.run import Run
from irsexp_tasks.batch import FAILED_STATUSES


def warn_of_failed_trials(run: Run) -> None:
    failed = run.scan().filter(pl.col("status").is_in(FAILED_STATUSES))
    causes = failed.group_by("status").agg(pl.len(), pl.col("trial_id", "message").sort_by("trial_id").first())
    for status, count, trial_id, message in causes.sort("status").collect().iter_rows():
        warn(f"{counted(count, 'trial')} ended as {status}; --retry runs such trials again. In {trial_id}: {message}")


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
