"""The columns of a run's Parquet files."""

from typing import Any, NamedTuple

import pyarrow as pa

from irsexp_tasks.point import PARAMETERS

Row = dict[str, Any]


class Column(NamedTuple):
    type: pa.DataType
    description: str


_FLOATS = pa.list_(pa.float64())

IDENTITY_COLUMNS = {
    "trial_id": Column(pa.string(), "`point_id`, a hyphen and `trial`. `replay` takes it."),
    "point_id": Column(pa.string(), "A hash of the point's resolved parameters."),
    "trial": Column(pa.int64(), "0, 1, …; a trial number has the same channels at every point."),
    "seed": Column(pa.int64(), "The grid's seed."),
}
RESULT_COLUMNS = {
    "status": Column(pa.string(), "`ok`, `infeasible`, `no_feasible_point`, `error` or `timeout`."),
    "message": Column(pa.string(), "Why a trial is not `ok`, or why its solver stopped early."),
    "min_rate_bps_hz": Column(pa.float64(), "The worst information user's rate on the true channel. Null unless `ok`."),
    "upper_bound_bps_hz": Column(pa.float64(), "No design exceeds this rate on the channel that the solver saw."),
    "max_violation": Column(pa.float64(), "The largest relative constraint violation on the channel the solver saw."),
    "converged": Column(pa.bool_(), "False if the solver stopped early."),
    "iterations": Column(pa.int64(), "Rounds of `alternating`; steps of `joint` over all its starts."),
    "seconds": Column(pa.float64(), "The whole trial: draw, solve, evaluation and bounds."),
    "info_rates_bps_hz": Column(_FLOATS, "Each information user's rate on the true channel."),
    "d2d_rates_bps_hz": Column(_FLOATS, "Each pair's rate on the true channel."),
    "harvested_dbm": Column(_FLOATS, "Each energy user's harvest on the true channel."),
    "time_split": Column(_FLOATS, "Information time, energy time and, under OTA, D2D time."),
    "designed_rate_bps_hz": Column(pa.float64(), "The worst user's rate on the channel that the solver saw."),
    "energy_outage": Column(pa.bool_(), "Whether an energy user misses its threshold on the true channel."),
    "d2d_outage": Column(pa.bool_(), "Whether a pair misses its threshold on the true channel."),
    "trace_bps_hz": Column(pa.list_(pa.float32()), "The solver's rate at its start and after each iteration."),
    "channel_digest": Column(pa.string(), "A fingerprint of the true channels."),
}


def _arrow_type(default: object) -> pa.DataType:
    if isinstance(default, tuple):
        return pa.list_(_arrow_type(default[0]))
    return pa.scalar(default).type


SCHEMA = pa.schema(
    [(name, column.type) for name, column in IDENTITY_COLUMNS.items()]
    + [(name, _arrow_type(field.default)) for name, field in PARAMETERS.items()]
    + [(name, column.type) for name, column in RESULT_COLUMNS.items()]
)
