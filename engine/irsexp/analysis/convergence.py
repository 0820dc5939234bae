"""How the solvers' rate grows from one iteration to the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from irs_core.units import Reals
from irsexp.analysis.statistics import interval_from_moments
from irsexp.analysis.summary import IS_SOLVED

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

SETTLED_WITHIN = 0.01
_TRACES_A_RUN, _FEWEST_A_POINT, _MOST_A_POINT = 50_000, 20, 1000
_SCHEMA = {"point_id": pl.String, "iteration": pl.Int64} | dict.fromkeys(
    ["mean_bps_hz", "ci_low", "ci_high"], pl.Float64
)


def traced_trials(run: StoredRun) -> int:
    """Traces are long, so only trials below this number are read."""
    return min(max(_TRACES_A_RUN // max(len(run.points), 1), _FEWEST_A_POINT), _MOST_A_POINT)


def read_traces(run: StoredRun) -> pl.DataFrame:
    wanted = IS_SOLVED & (pl.col("trial") < traced_trials(run))
    traces = run.scan().filter(wanted).select("point_id", "trial", "trace_bps_hz").collect(engine="streaming")
    trace = pl.col("trace_bps_hz")  # a user's solver may report anything
    return traces.filter(trace.list.len() > 0, trace.list.sum().is_finite()).sort("point_id", "trial")


def mean_traces(run: StoredRun) -> pl.DataFrame:
    """Return the mean rate of each point's solved trials at each iteration; a trial that has ended keeps its rate."""
    rows = []
    for (point_id,), traces in read_traces(run).group_by("point_id", maintain_order=True):
        rates = _padded([trace.to_numpy() for trace in traces["trace_bps_hz"]])
        moments = zip(rates.mean(0), rates.var(0, ddof=min(1, len(rates) - 1)), strict=True)
        rows += [(point_id, step, *interval_from_moments(len(rates), *pair)) for step, pair in enumerate(moments)]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def iterations_to_settle(trace: Sequence[float], within: float = SETTLED_WITHIN) -> int:
    """Return the first iteration from which the rate stays within a given share of its final value.

    >>> iterations_to_settle([1.0, 9.0, 9.95, 10.0])
    2
    """
    away = np.flatnonzero(np.abs(np.array(trace) - trace[-1]) > within * abs(trace[-1]))
    return int(away[-1]) + 1 if away.size else 0


def _padded(traces: Sequence[Reals]) -> Reals:
    rates = np.empty((len(traces), max(map(len, traces))))
    for row, trace in zip(rates, traces, strict=True):
        row[: len(trace)], row[len(trace) :] = trace, trace[-1]
    return rates
