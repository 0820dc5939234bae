"""The rates of single trials, point by point."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import polars as pl
from numpy.typing import NDArray

from irs_core.units import Reals
from irsexp.analysis.quantity import IS_SOLVED
from irsexp.store.reading import StoredRun


@dataclass(frozen=True, eq=False)
class Sample:
    """One value for each finished trial of a point, in trial order; NaN where the trial is unsolved."""

    trials: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    values: Reals = field(default_factory=lambda: np.empty(0))


def read_rates(run: StoredRun) -> Mapping[str, Sample]:
    """Return the sample of each point_id; it is empty for a point without trials."""
    value = pl.when(IS_SOLVED).then(pl.col("min_rate_bps_hz"))
    return samples_of(run.scan().select("point_id", "trial", value=value).collect(engine="streaming"))


def samples_of(frame: pl.DataFrame) -> Mapping[str, Sample]:
    """Split a frame of point_id, trial and value."""
    samples: defaultdict[str, Sample] = defaultdict(Sample)
    for (point_id,), rows in frame.group_by("point_id"):
        ordered = rows.select("trial", pl.col("value").cast(pl.Float64)).sort("trial")
        samples[point_id] = Sample(ordered["trial"].to_numpy(), ordered["value"].to_numpy())
    return samples


def aligned(*samples: Sample) -> Reals:
    """Return the values of the trials that every sample has: a row for each sample, a column for each trial."""
    shared = reduce(lambda a, b: np.intersect1d(a, b, assume_unique=True), (sample.trials for sample in samples))
    return np.array([sample.values[np.searchsorted(sample.trials, shared)] for sample in samples])


def solved_by_all(values: Reals) -> Reals:
    return values[:, ~np.isnan(values).any(axis=0)]


def with_outage(values: Reals) -> Reals:
    return np.nan_to_num(values, nan=0.0)
