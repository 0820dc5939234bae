"""When a point's mean is known well enough."""

import math

import numpy as np
import polars as pl

from irs_core.units import Reals
from irsexp.errors import InputError
from irsexp.grid import Precision
from irsexp.store.manifest import Manifest
from irsexp_tasks.columns import OK, Metric


class StoppingRule:
    """It looks its metric up late, since a user's function names its results only when it first runs."""

    def __init__(self, precision: Precision, manifest: Manifest, objective: str) -> None:
        self.min_trials = precision.min_trials
        self._precision, self._manifest, self._name = precision, manifest, precision.metric or objective

    def values(self, rows: pl.DataFrame) -> Reals:
        """Return the value of each row that the interval rests on, and NaN for the others."""
        metric = self._metric()
        if metric is None or metric.name not in rows.columns:
            return np.full(len(rows), np.nan)
        value = pl.when(pl.col("status") == OK).then(pl.col(metric.name).cast(pl.Float64)).fill_nan(None)
        if self._precision.below is not None:
            value = (value < self._precision.below).cast(pl.Float64)
        return rows.select(value.fill_null(np.nan)).to_series().to_numpy()

    def is_met(self, values: Reals, has_result: bool) -> bool:
        from irsexp.analysis.statistics import mean_interval, share_interval  # SciPy, which is slow to import

        metric, target, counted = self._metric(), self._precision, values[~np.isnan(values)]
        if metric is None and has_result and self._name:
            names = ", ".join(each.name for each in self._manifest.metrics if each.kind in ("number", "share"))
            raise InputError(f"[precision]: no trial gave the metric {self._name!r}. Choose one of: {names}.")
        if metric is None or len(counted) < self.min_trials or not np.isfinite(counted).all():
            return False
        if metric.kind == "share" or target.below is not None:
            mean, low, high = share_interval(int(counted.sum()), len(counted))
        else:
            mean, low, high = mean_interval(counted)
        if mean is None or low is None or high is None:
            return False
        if target.ci_relative is not None:
            return mean != 0 and (high - low) / 2 <= target.ci_relative * abs(mean)
        if target.db:
            return low > 0 and 10 * math.log10(high / low) / 2 <= target.half_width
        return (high - low) / 2 <= target.half_width

    def _metric(self) -> Metric | None:
        metric = self._manifest.metric(self._name)
        if metric and metric.kind not in ("number", "share"):
            raise InputError(f"[precision]: the metric {metric.name!r} has no mean. Choose a number or a boolean.")
        return metric
