"""The trials that went wrong, grouped by cause."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from irsexp.analysis.summary import IS_SOLVED

if TYPE_CHECKING:
    from irsexp.run import Run

_NUMBER = r"[-−]?\b\d+(\.\d+)?([eE][-+]?\d+)?\b"


class Cause(NamedTuple):
    status: str
    trials: int
    points: int
    example_id: str
    example_message: str


def failure_causes(run: Run) -> list[Cause]:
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
