"""The trials that went wrong, grouped by cause."""

from typing import NamedTuple

import polars as pl

from irsexp.analysis.quantity import IS_SOLVED
from irsexp.notes import counted, warn
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_tasks.columns import FAILED_STATUSES

_NUMBER = r"[-−]?\b\d+(\.\d+)?([eE][-+]?\d+)?\b"


class Cause(NamedTuple):
    status: str
    trials: int
    points: int
    example_id: str
    example_message: str


def failure_causes(run: StoredRun, stopped_early: pl.Expr | None = None) -> list[Cause]:
    """Group unsolved trials, and solved ones that `stopped_early`, by status and message; the commonest come first.

    Messages that differ only in their numbers have one cause.
    """
    message = pl.col("message").fill_null("")
    causes = (
        run.scan()
        .filter(~IS_SOLVED if stopped_early is None else ~IS_SOLVED | stopped_early)
        .group_by("status", cause=message.str.replace_all(_NUMBER, "#"))
        .agg(trials=pl.len(), points=pl.col("point_id").n_unique(), example=(pl.col("trial_id") + " " + message).min())
        .sort(["trials", "status", "cause"], descending=[True, False, False])
        .select("status", "trials", "points", "example")
        .collect(engine="streaming")
    )
    return [Cause(status, trials, points, *example.split(" ", 1)) for status, trials, points, example in causes.rows()]


def warn_of_failed_trials(*runs: StoredRun | None) -> None:
    for run in filter(None, runs):
        for warning in failed_trial_warnings(run):
            warn(warning)


def failed_trial_warnings(run: StoredRun) -> list[str]:
    """Warn of errors and timeouts, which count as unsolved although they say nothing about their point."""
    failed = run.scan().filter(pl.col("status").is_in(FAILED_STATUSES))
    causes = failed.group_by("status").agg(pl.len(), pl.col("trial_id", "message").sort_by("trial_id").first())
    return [
        f"{counted(count, 'trial')} ended as {status} in {run.folder}. Such trials count as unsolved until "
        f"`launch --retry` runs them again. In {trial_id}: {printable(message or '')}"
        for status, count, trial_id, message in causes.sort("status").collect().iter_rows()
    ]
