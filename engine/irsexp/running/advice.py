"""What to tell the user beside a run's numbers."""

import polars as pl

from irs_core.solvers.solution import Status
from irsexp.analysis.summary import MEAN
from irsexp.notes import command_line
from irsexp.store.reading import StoredRun


def idle_key_lines(run: StoredRun, summary: pl.DataFrame) -> list[str]:
    """Name each swept key whose curves are exactly flat, as those of `tolerance` are under `joint`."""
    lines = []
    for key in run.swept:
        others = [other for other in run.swept if other != key] or pl.lit(0)
        curves = summary.group_by(others).agg(
            points=pl.len(), results=pl.struct(*MEAN, "solved").n_unique(), solved=pl.col("solved").sum()
        )
        compared = curves.filter(pl.col("points") > 1, pl.col("solved") > 0)
        if set(compared["results"]) == {1}:
            lines.append(f"`{key}` had no effect: points that differ only in it have exactly the same mean rate.")
    return lines


def next_command_lines(run: StoredRun) -> list[str]:
    folder = f"./{run.folder}" if str(run.folder).startswith("-") else run.folder
    commands = [command_line("plot", folder), command_line("report", folder)]
    example = run.scan().filter(pl.col("status") == Status.OK.value).select("trial_id").head(1).collect()
    commands += [command_line("replay", folder, trial_id) for trial_id in example["trial_id"]]
    if run.manifest.launches[-1].shard:
        commands.insert(0, f"{command_line('merge', folder)} OTHER_SHARDS... --out MERGED")
    return ["Next:", *(f"  {command}" for command in commands)]
