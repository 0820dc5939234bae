"""What a launch must know of the stored trials. It takes a byte a trial, and reads one part at a time."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from irsexp.store.manifest import Manifest
from irsexp.store.parts import Census, Scanner, Trials
from irsexp_tasks.columns import FAILED_STATUSES, Reals


@dataclass
class Stored:
    """One point's stored trials, indexed by trial number."""

    present: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, np.bool_))
    values: Reals = field(default_factory=lambda: np.zeros(0))  # for a precision target; NaN where there is none
    has_result: bool = False  # whether any trial has ended without failing

    def keep_values(self, trials: Trials, values: Reals) -> None:
        if (lack := trials.max(initial=-1) + 1 - len(self.values)) > 0:
            self.values = np.pad(self.values, (0, max(lack, len(self.values) // 2)), constant_values=np.nan)
        self.values[trials] = values


@dataclass
class Ledger:
    points: dict[str, Stored] = field(default_factory=dict)
    to_retry: dict[str, Path] = field(default_factory=dict)  # the part of each trial id that counts as missing


def read_ledger(
    census: Census,
    manifest: Manifest,
    retry: Collection[str] = (),
    values_of: Callable[[str, pl.DataFrame], Reals] | None = None,
) -> Ledger:
    """Trials with a status in `retry` count as missing. `values_of` takes a point's id and some of its rows."""
    ledger = Ledger({point_id: Stored(present.copy()) for point_id, present in census.present.items()})
    scanner = Scanner(manifest)
    numbers = [metric.name for metric in manifest.metrics if values_of and metric.kind in ("number", "share")]
    for counted in census.parts:
        rows = scanner.scan([counted]).select("point_id", "trial", "status", *numbers).collect()
        for point_id in rows.filter(~pl.col("status").is_in(FAILED_STATUSES))["point_id"].unique():
            ledger.points[point_id].has_result = True
        for point_id, trial in rows.filter(pl.col("status").is_in(list(retry))).select("point_id", "trial").iter_rows():
            ledger.points[point_id].present[trial] = False
            ledger.to_retry[f"{point_id}-{trial}"] = counted.part.path
        if values_of:
            for (point_id,), own in rows.group_by("point_id"):
                ledger.points[point_id].keep_values(own["trial"].to_numpy(), values_of(point_id, own))
    return ledger
