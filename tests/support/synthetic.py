"""Runs whose trials are made up, so that the right answer is known."""

from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl

from irsexp_tasks.columns import SCHEMA
from irsexp_tasks.point import Point

_EMPTY = pl.from_arrow(SCHEMA.empty_table())


@dataclass
class SyntheticRun:
    """What the analysis reads of a `Run`."""

    points: tuple
    swept: tuple
    rows: pl.DataFrame
    name: str = "synthetic"
    seed: int = 1
    folder: Path = Path("synthetic")
    manifest: SimpleNamespace = field(default_factory=lambda: SimpleNamespace(attachments={}, swept=[]))

    def scan(self):
        return self.rows.lazy()


def sweep(**axes):
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def synthetic_run(settings, rates, **details):
    """`rates(parameters)` gives a point's rate for each trial, with NaN for an unsolved one."""
    points = tuple(Point.from_parameters(each) for each in settings)
    swept = tuple(key for key in settings[0] if len({point.parameters[key] for point in points}) > 1)
    rows = [_rows(point, np.asarray(rates(point.parameters), dtype=float)) for point in points]
    return SyntheticRun(points, swept, pl.concat([_EMPTY, *rows], how="diagonal_relaxed"), **details)


def _rows(point, rates):
    rate = pl.col("min_rate_bps_hz")
    return pl.DataFrame(
        {"trial": np.arange(len(rates)), "min_rate_bps_hz": pl.Series(rates).fill_nan(None)}
    ).with_columns(
        point_id=pl.lit(point.point_id),
        status=pl.when(rate.is_null()).then(pl.lit("no_feasible_point")).otherwise(pl.lit("ok")),
        designed_rate_bps_hz=rate,
        upper_bound_bps_hz=rate * 1.25,
        converged=rate.is_not_null(),
        iterations=pl.lit(3),
        trace_bps_hz=pl.when(rate.is_not_null()).then(
            pl.concat_list(rate / 2, rate * 0.9, rate).cast(pl.List(pl.Float32))
        ),
        channel_digest=pl.col("trial").cast(pl.String),
    )
