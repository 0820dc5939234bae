"""What to tell the user beside a run's numbers."""

from collections.abc import Sequence

import polars as pl

from irs_core.channels.presets import PRESETS, departures
from irs_core.solvers.registry import SOLVERS
from irs_core.solvers.solution import Status
from irsexp.analysis.failures import failure_causes
from irsexp.analysis.keys import distinct_values
from irsexp.analysis.summary import MEAN
from irsexp.analysis.text import printable
from irsexp.notes import command_line, counted
from irsexp.run import Run
from irsexp_tasks.point import Point

_MOST_CAUSES = 3
_WIDE_GAP_PERCENT = 35  # above the gaps of `alternating` on the paper's default network


def departure_lines(points: Sequence[Point]) -> list[str]:
    lines = []
    for preset in distinct_values(points, "preset"):
        changes = departures(preset, [point.parameters for point in points])
        lines.append(f"Preset {preset}: {PRESETS[preset].summary}.{' It departs from the paper in:' * bool(changes)}")
        lines += [f"  {change}" for change in changes]
    return lines


def solver_lines(run: Run, summary: pl.DataFrame) -> list[str]:
    """Say where the solver, and not the network, may be the cause of a poor result."""
    solvers, lines = distinct_values(run.points, "solver"), []
    widest = max(summary["gap_percent"].drop_nulls(), default=0.0)
    if solvers == ["alternating"] and widest > _WIDE_GAP_PERCENT:
        lines.append(
            f"Rates are up to {widest:.0f}% below their upper bound, and `alternating` often stops far short there. "
            "Launch again with --set solver=joint to see what the network allows."
        )
    if not set(solvers) <= set(SOLVERS):
        causes = [cause for cause in failure_causes(run) if cause.status == Status.NO_FEASIBLE_POINT]
        lines += [
            f"{counted(cause.trials, 'trial')} ended like {cause.example_id}: {printable(cause.example_message)}"
            for cause in causes[:_MOST_CAUSES]
        ]
    return lines


def idle_key_lines(run: Run, summary: pl.DataFrame) -> list[str]:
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


def next_command_lines(run: Run) -> list[str]:
    folder = f"./{run.folder}" if str(run.folder).startswith("-") else run.folder
    commands = [command_line("plot", folder), command_line("report", folder)]
    example = run.scan().filter(pl.col("status") == Status.OK.value).select("trial_id").head(1).collect()
    commands += [command_line("replay", folder, trial_id) for trial_id in example["trial_id"]]
    if run.manifest.launches[-1].shard:
        commands.insert(0, f"{command_line('merge', folder)} OTHER_SHARDS... --out MERGED")
    return ["Next:", *(f"  {command}" for command in commands)]
