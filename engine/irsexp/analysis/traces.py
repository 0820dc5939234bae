"""Traces: lists that say how a result changes from one iteration to the next."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from irsexp.analysis.quantity import IS_SOLVED
from irsexp.analysis.statistics import Moments, student_interval
from irsexp.analysis.summary import MEAN
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import Reals

SETTLED_WITHIN = 0.01
_TRACES_A_RUN, _FEWEST_A_POINT, _MOST_A_POINT = 50_000, 20, 1000
_SCHEMA = {"point_id": pl.String, "iteration": pl.Int64} | dict.fromkeys(MEAN, pl.Float64)


def traced_trials(run: StoredRun) -> int:
    """Traces are long, so only trials below this number are read."""
    return min(max(_TRACES_A_RUN // max(len(run.points), 1), _FEWEST_A_POINT), _MOST_A_POINT)


def read_traces(run: StoredRun, column: pl.Expr) -> pl.DataFrame:
    """Return `point_id`, `trial` and the `trace` that the column holds."""
    rows = run.scan().filter(IS_SOLVED, pl.col("trial") < traced_trials(run))
    traces = rows.select("point_id", "trial", trace=column).collect(engine="streaming")
    trace = pl.col("trace")  # a user's solver may report anything
    return traces.filter(trace.list.len() > 0, trace.list.sum().is_finite()).sort("point_id", "trial")


def mean_traces(run: StoredRun, column: pl.Expr) -> pl.DataFrame:
    """Return the mean of each point's solved trials at each iteration. A trial that has ended stays put."""
    rows = []
    for (point_id,), traces in read_traces(run, column).group_by("point_id", maintain_order=True):
        values = _padded([trace.to_numpy() for trace in traces["trace"]])
        spreads = np.linalg.norm(values - values.mean(0), axis=0)
        moments = (Moments(len(values), *pair) for pair in zip(values.sum(0), spreads, strict=True))
        rows += [(point_id, step, *student_interval(each)) for step, each in enumerate(moments)]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def iterations_to_settle(trace: Sequence[float], within: float = SETTLED_WITHIN) -> int:
    """Return the first iteration from which a trace stays within a given share of its final value.

    >>> iterations_to_settle([1.0, 9.0, 9.95, 10.0])
    2
    """
    away = np.flatnonzero(np.abs(np.array(trace) - trace[-1]) > within * abs(trace[-1]))
    return int(away[-1]) + 1 if away.size else 0


def _padded(traces: Sequence[Reals]) -> Reals:
    values = np.empty((len(traces), max(map(len, traces))))
    for row, trace in zip(values, traces, strict=True):
        row[: len(trace)], row[len(trace) :] = trace, trace[-1]
    return values
