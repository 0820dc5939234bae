"""Traces: lists that say how a result changes from one iteration to the next."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from irsexp.analysis.quantity import IS_SOLVED
from irsexp.analysis.statistics import Moments, student_interval
from irsexp.analysis.summary import MEAN
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import Reals
from irsexp_tasks.point import Point

SETTLED_WITHIN = 0.01
_TRACES_A_RUN, _FEWEST_A_POINT, _MOST_A_POINT = 50_000, 20, 1000
_SCHEMA = {"point_id": pl.String, "iteration": pl.Int64} | dict.fromkeys(MEAN, pl.Float64)
# A user's solver may report anything.
_IS_FINITE = pl.col("trace").list.eval(pl.element().fill_null(np.nan)).list.sum().is_finite()


def traced_trials(run: StoredRun) -> int:
    """Traces are long, so only trials below this number are read."""
    return min(max(_TRACES_A_RUN // max(len(run.points), 1), _FEWEST_A_POINT), _MOST_A_POINT)


def read_traces(run: StoredRun, column: pl.Expr) -> pl.DataFrame:
    """Return `point_id`, `trial` and the `trace` that the column holds."""
    return _traces(run, column).filter(_IS_FINITE).collect(engine="streaming").sort("point_id", "trial")


def left_out_traces(run: StoredRun, column: pl.Expr, points: Sequence[Point]) -> int:
    """Count the traces of these points that have no place in a mean."""
    is_shown = pl.col("point_id").is_in([point.point_id for point in points])
    return len(_traces(run, column).filter(is_shown, ~_IS_FINITE).select("trial").collect(engine="streaming"))


def _traces(run: StoredRun, column: pl.Expr) -> pl.LazyFrame:
    rows = run.scan().filter(IS_SOLVED, pl.col("trial") < traced_trials(run))
    return rows.select("point_id", "trial", trace=column).filter(pl.col("trace").list.len() > 0)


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
