"""What a table or a figure shows of each trial, read a block at a time: a metric, or whether it is below a threshold.

A block's trial numbers are fixed. So a sum does not depend on how the rows lie in the files or on the other points,
and memory does not grow with the run.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from irsexp.analysis.statistics import Interval, Moments, median_interval, share_interval, student_interval
from irsexp.errors import InputError
from irsexp.notes import warn
from irsexp.store.reading import StoredRun
from irsexp.text import printable, value_text
from irsexp_base.trial import TOLERANCE
from irsexp_tasks.columns import OK, SECONDS, STATUSES, Metric, Reals

TRIALS_A_BLOCK = 2**16
_ROWS_AT_ONCE = 2**19

Block = dict[str, NDArray[Any]]  # `trial` and the columns asked for, of one point; a null is NaN


IS_SOLVED = pl.col("status") == OK
UNSOLVED = tuple(status for status in STATUSES if status != OK)
LEFT_OUT = ("nan", "infinite", "missing")  # solved trials whose value has no place in a mean
OUTCOMES = ("counted", *LEFT_OUT, *UNSOLVED)  # each trial is exactly one of these

_NAME_IN_DB = re.compile(r"(^|[\W_])db[mwi]?($|[\W_])", re.IGNORECASE)
_NAME_IN_WATTS = re.compile(r"(?<!_hz)(?<!_per)_w$")
_DBM_OF_A_WATT = 30.0
_MEDIAN_NAMES = {"mean": "median", "mean_with_outage": "median_with_outage", "baseline_mean": "baseline_median"}


@dataclass(frozen=True)
class Choice:
    """The flags `--metric`, `--below`, `--db` and `--median`, as the user gave them."""

    metric: str | None = None
    below: float | None = None
    db: bool = False
    median: bool = False


@dataclass(frozen=True)
class Quantity:
    metric: Metric
    below: float | None = None
    db: bool = False
    median: bool = False
    is_zero_or_one: bool = False  # whether a user's column of numbers holds nothing else, and so marks an event

    def __post_init__(self) -> None:
        if self.db and ("dB" in self.metric.unit or _NAME_IN_DB.search(self.metric.name)):
            raise InputError(f"--db: {self.metric.name} is in dB already. Remove --db.")

    @property
    def is_share(self) -> bool:
        return self.below is not None or self.metric.kind == "share"

    @property
    def counts_events(self) -> bool:
        """Whether it has the intervals of a share."""
        return self.is_share or self.is_zero_or_one

    @property
    def statistic(self) -> str:
        return "share" if self.is_share else "median" if self.median else "mean"

    def value_of(self, raw: pl.Expr) -> pl.Expr:
        """Return the metric, or 1 where it is below the threshold. A value that only rounding has put there is not."""
        if self.below is None:
            return raw
        is_rounding = (raw >= self.below - TOLERANCE * abs(self.below)) & (
            raw != raw.floor()
        )  # a whole number is exact
        return ((raw < self.below) & ~is_rounding).cast(pl.Float64)

    @property
    def more_is_better(self) -> bool | None:
        sense = self.metric.more_is_better
        return sense if sense is None or self.below is None else not sense

    @property
    def unsolved_value(self) -> float | None:
        """What an unsolved trial counts as, if anything can stand for it. It meets no limit on a cost."""
        value = self.metric.unsolved_value
        if self.below is None:
            return value
        if value is None:
            return 0.0 if self.metric.more_is_better is False else None
        return float(value < self.below)

    @property
    def unsolved_text(self) -> str:
        """Complete "An unsolved trial counts as"."""
        if self.below is not None:
            return "below" if self.unsolved_value else "not below"
        return value_text(bool(self.unsolved_value) if self.is_share else self.unsolved_value)

    @property
    def db_offset(self) -> float:
        """30 for a power in watts, which is shown in dBm, and else 0. For a user's column, the name tells the unit."""
        in_watts = self.metric.unit == "W" or (self.metric.own and _NAME_IN_WATTS.search(self.metric.name))
        return _DBM_OF_A_WATT if in_watts else 0.0

    @property
    def unit(self) -> str:
        if self.db:
            return "dBm" if self.db_offset else f"dB re 1 {self.metric.unit}" if self.metric.unit else "dB"
        return "" if self.is_share else self.metric.unit

    @property
    def name(self) -> str:
        """The words for it inside a sentence."""
        label = self.metric.label
        name = printable(label[0].lower() + label[1:] if label[1:2].islower() else label or self.metric.name)
        if self.below is not None:
            return f"share with {name} < {value_text(self.below)} {self.metric.unit}".strip()
        return f"share with {name}" if self.is_share else name

    @property
    def label(self) -> str:
        """The words for it at the start of a line. A user's column keeps its spelling."""
        return self.name[0].upper() + self.name[1:] if self.metric.label or self.is_share else self.name

    @property
    def columns(self) -> dict[str, pl.Expr]:
        """Each trial's `outcome`, as an index into `OUTCOMES`, and its `value` if that is counted."""
        raw = pl.col(self.metric.name).cast(pl.Float64)
        is_counted = IS_SOLVED & (raw.is_finite() if self.below is None else raw.is_not_nan())
        outcome = (
            pl.when(is_counted)
            .then(pl.lit("counted"))
            .when(~IS_SOLVED)
            .then("status")
            .when(raw.is_null())
            .then(pl.lit("missing"))
            .when(raw.is_nan())
            .then(pl.lit("nan"))
            .otherwise(pl.lit("infinite"))
        )
        return {
            "outcome": outcome.cast(pl.Enum(OUTCOMES), strict=False).to_physical().fill_null(0),
            "value": pl.when(is_counted).then(self.value_of(raw)),
        }

    def with_outage(self, block: Block) -> Reals:
        """Return a block's values with the stand-in for each unsolved trial. The rest of the NaNs stay."""
        stand_in = np.nan if self.unsolved_value is None else self.unsolved_value
        return np.where(is_unsolved(block), stand_in, block["value"])

    def interval(self, sample: Moments) -> Interval:
        if self.counts_events:
            interval = share_interval(round(sample.total), sample.count)
        else:
            interval = (median_interval(sample.values) if self.median else student_interval(sample)).if_it_has_width()
        return interval.in_db(self.db_offset) if self.db else interval

    def is_carried_by_few(self, sample: Moments) -> bool:
        return not (self.counts_events or self.median) and sample.is_carried_by_few

    def named(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Return a summary or a comparison whose columns say so if they hold medians."""
        return frame.rename(_MEDIAN_NAMES, strict=False) if self.median else frame

    def check_sign(self, values: Reals) -> None:
        if self.db and (values < 0).any():
            raise InputError(f"--db: {self.metric.name} has negative values, which cannot be shown in dB. Remove --db.")


def is_unsolved(block: Block) -> NDArray[np.bool_]:
    return block["outcome"] > len(LEFT_OUT)


def choose(choice: Choice, *runs: StoredRun) -> Quantity:
    """Return what the flags ask for, which every run must hold."""
    metrics = [_named(run, choice.metric) if choice.metric is not None else _default(run) for run in runs]
    if len({(metric.name, metric.kind) for metric in metrics}) > 1:
        held = " and ".join(f"{run.folder} has {each.name} ({each.kind})" for run, each in zip(runs, metrics))  # noqa: B905
        raise InputError(f"The runs' results differ: {held}. Choose one that both have with --metric.")
    metric, below = metrics[0], choice.below
    if below is not None:
        if isinstance(below, bool) or not isinstance(below, Real) or math.isnan(below):
            raise InputError(f"--below {below!r} is not a number. Give the threshold in the metric's own unit.")
        if metric.kind == "share":
            raise InputError(
                f"--below: {metric.name} is true or false, so its mean is a share already. Remove --below."
            )
        if choice.db:
            raise InputError(
                "--db with --below could mean a threshold in dB or a share in dB. "
                f"Remove --db, and give the threshold in the unit of {metric.name}."
            )
    quantity = Quantity(metric, None if below is None else float(below), choice.db, choice.median)
    if choice.median and quantity.is_share:
        raise InputError(f"--median: the {quantity.name} is one number, which has no median. Remove --median.")
    may_be_events = metric.own and quantity.statistic == "mean"
    return replace(quantity, is_zero_or_one=may_be_events and all(_is_zero_or_one(run, metric) for run in runs))


def _is_zero_or_one(run: StoredRun, metric: Metric) -> bool:
    value = pl.col(metric.name).cast(pl.Float64)
    others = run.scan().filter(IS_SOLVED, value.is_finite(), value != 0, value != 1).select(value)
    return others.head(1).collect(engine="streaming").is_empty()


def has_solver(run: StoredRun) -> bool:
    """Say whether the run's task has a solver. If not, tables must not call its trials solved."""
    return any(key.table == "method" for key in run.keys.values())


def _default(run: StoredRun) -> Metric:
    objectives = run.objectives()
    if len(objectives) > 1:
        flags = " or ".join(f"--metric {metric.name}" for metric in objectives)
        raise InputError(f"The points of {run.folder} have different objectives. Say which result to show: {flags}.")
    if not objectives:
        warn(f"no trial in {run.folder} has given a number or a boolean, so the time of a trial is shown.")
    return objectives[0] if objectives else SECONDS


def _named(run: StoredRun, name: str) -> Metric:
    usable = [metric.name for metric in run.metrics.values() if metric.kind in ("number", "share")]
    if name in usable:
        return run.metrics[name]
    if name in run.metrics:
        fault = f"{name} holds {'text' if run.metrics[name].kind == 'text' else 'lists'}, so it has no mean."
    elif name in run.keys:
        fault = f"{name} is a setting, and not a result."
    else:
        close = get_close_matches(str(name), usable, n=1)
        fault = f"{run.folder} has no result {name!r}." + (f" Did you mean {close[0]}?" if close else "")
    raise InputError(f"--metric: {fault} Choose from: {', '.join(usable)}.")


def blocks_of(run: StoredRun, point_ids: Sequence[str], columns: Mapping[str, pl.Expr]) -> Iterator[tuple[str, Block]]:
    extents = run.extents()
    for indices, trials in windows([extents.get(point_id, 0) for point_id in point_ids]):
        yield from read_window(run, [point_ids[index] for index in indices], trials, columns).items()


def windows(extents: Sequence[int]) -> Iterator[tuple[list[int], range]]:
    """Yield the indices of as many points as can be read at once, with the trial numbers of one block."""
    for first in range(0, max(extents, default=0), TRIALS_A_BLOCK):
        trials, indices, rows = range(first, first + TRIALS_A_BLOCK), list[int](), 0
        for index, extent in enumerate(extents):
            if extent > first:
                if rows >= _ROWS_AT_ONCE:
                    yield indices, trials
                    indices, rows = [], 0
                indices.append(index)
                rows += min(extent - first, TRIALS_A_BLOCK)
        yield indices, trials


def read_window(
    run: StoredRun, point_ids: Sequence[str], trials: range, columns: Mapping[str, pl.Expr]
) -> dict[str, Block]:
    point_ids = list(dict.fromkeys(point_ids))
    position = pl.col("point_id").cast(pl.Enum(point_ids), strict=False).to_physical()
    rows = run.scan_window(point_ids, trials).select("trial", position, **columns).collect(engine="streaming")
    rows = rows.sort("point_id", "trial")
    arrays = {name: rows[name].to_numpy() for name in ("trial", *columns)}
    edges = np.searchsorted(rows["point_id"].to_numpy(), np.arange(len(point_ids) + 1)).tolist()
    return {
        point_id: {name: array[start:stop] for name, array in arrays.items()}
        for point_id, start, stop in zip(point_ids, edges[:-1], edges[1:], strict=True)
    }
