"""The trials that went wrong, grouped by cause."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from irsexp.analysis.summary import IS_SOLVED
from irsexp.notes import counted, warn
from irsexp_tasks.columns import FAILED_STATUSES

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

_NUMBER = r"[-−]?\b\d+(\.\d+)?([eE][-+]?\d+)?\b"


class Cause(NamedTuple):
    status: str
    trials: int
    points: int
    example_id: str
    example_message: str


def failure_causes(run: StoredRun) -> list[Cause]:
    """Group unsolved trials, and solved ones that stopped early, by status and message; the commonest come first.

    Messages that differ only in their numbers have one cause.
    """
    message = pl.col("message").fill_null("")
    causes = (
        run.scan()
        .filter(~IS_SOLVED | ~pl.col("converged"))
        .group_by("status", cause=message.str.replace_all(_NUMBER, "#"))
        .agg(trials=pl.len(), points=pl.col("point_id").n_unique(), example=(pl.col("trial_id") + " " + message).min())
        .sort(["trials", "status", "cause"], descending=[True, False, False])
        .select("status", "trials", "points", "example")
        .collect(engine="streaming")
    )
    return [Cause(status, trials, points, *example.split(" ", 1)) for status, trials, points, example in causes.rows()]


def warn_of_failed_trials(*runs: StoredRun | None) -> None:
    """Errors and timeouts count as outage, although they say nothing about the network."""
    for run in filter(None, runs):
        failed = run.scan().filter(pl.col("status").is_in(FAILED_STATUSES))
        causes = failed.group_by("status").agg(pl.len(), pl.col("trial_id", "message").sort_by("trial_id").first())
        for status, count, trial_id, message in causes.sort("status").collect().iter_rows():
            warn(
                f"{counted(count, 'trial')} ended as {status} in {run.folder}. Such trials count as unsolved until "
                f"`launch --retry` runs them again. In {trial_id}: {message}"
            )
