"""Which trials a run folder already holds. It takes a byte a trial, and reads one part at a time."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from irs_core.units import Reals
from irsexp.store.parts import scan_parts, set_aside, sound_parts_for_writing
from irsexp_tasks.batch import FAILED_STATUSES


@dataclass
class Stored:
    """One point's stored trials, indexed by trial number."""

    present: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, np.bool_))
    rates_bps_hz: Reals = field(default_factory=lambda: np.zeros(0))  # NaN unless solved; kept only on request
    has_result: bool = False  # whether any trial has ended without failing

    def has_any(self, trials: NDArray[np.int64]) -> bool:
        return bool(self.present[trials[trials < len(self.present)]].any())

    def mark(self, trials: NDArray[np.int64]) -> None:
        if (lack := trials.max(initial=-1) + 1 - len(self.present)) > 0:
            self.present = np.pad(self.present, (0, lack))
        self.present[trials] = True

    def keep_rates(self, trials: NDArray[np.int64], rates_bps_hz: Reals) -> None:
        if (lack := trials.max(initial=-1) + 1 - len(self.rates_bps_hz)) > 0:
            room = max(lack, len(self.rates_bps_hz) // 2)
            self.rates_bps_hz = np.pad(self.rates_bps_hz, (0, room), constant_values=np.nan)
        self.rates_bps_hz[trials] = rates_bps_hz


@dataclass
class Ledger:
    points: dict[str, Stored] = field(default_factory=dict)
    to_retry: dict[str, Path] = field(default_factory=dict)  # the part of each trial id that counts as missing


def read_ledger(folder: Path, seed: int, retry: Collection[str] = (), keep_rates: bool = False) -> Ledger:
    """Read every part, setting aside any that is damaged or does not belong. The caller holds the lock."""
    ledger = Ledger()
    retried: list[tuple[Stored, NDArray[np.int64]]] = []
    for part in sound_parts_for_writing(folder):
        rows = scan_parts([part]).select("trial_id", "point_id", "trial", "seed", "status", "min_rate_bps_hz").collect()
        by_point = rows.group_by("point_id").agg(
            "trial",
            rates=pl.col("min_rate_bps_hz").fill_null(np.nan),
            again=pl.col("trial").filter(pl.col("status").is_in(list(retry))),
            has_result=~pl.col("status").is_in(FAILED_STATUSES).all(),
        )
        groups = [
            (ledger.points.setdefault(point_id, Stored()), np.array(trials), rates, again, has_result)
            for point_id, trials, rates, again, has_result in by_point.iter_rows()
        ]
        if (rows["seed"] != seed).any():
            set_aside(folder, part.path, f"holds trials of another seed than this run's, {seed}")
        elif rows["trial_id"].is_duplicated().any() or any(stored.has_any(trials) for stored, trials, *_ in groups):
            set_aside(folder, part.path, "repeats trials that are stored already (`irsexp merge` joins runs)")
        else:
            for stored, trials, rates, again, has_result in groups:
                stored.mark(trials)
                stored.has_result |= has_result
                if keep_rates:
                    stored.keep_rates(trials, np.array(rates))
                if again:
                    retried.append((stored, np.array(again)))
            ledger.to_retry |= dict.fromkeys(rows.filter(pl.col("status").is_in(list(retry)))["trial_id"], part.path)
    for stored, trials in retried:
        stored.present[trials] = False
    return ledger
