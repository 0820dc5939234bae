"""One row of statistics for each point of a run."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from irsexp.analysis.keys import key_columns, table_keys
from irsexp.analysis.quantity import IS_SOLVED, LEFT_OUT, OUTCOMES, UNSOLVED, Quantity, blocks_of, is_unsolved
from irsexp.analysis.statistics import Interval, Moments
from irsexp.store.reading import StoredRun
from irsexp_tasks.point import Point

MEAN = ("mean", "ci_low", "ci_high")
MEAN_WITH_OUTAGE = ("mean_with_outage", "ci_low_with_outage", "ci_high_with_outage")
ON_THRESHOLD = "on_threshold"  # the companion that is 1 where only the tolerance keeps a value from being below

_SCHEMA = {
    **dict.fromkeys(["trials", "solved", "counted", "events"], pl.Int64),
    **dict.fromkeys([*MEAN, *MEAN_WITH_OUTAGE, "solved_share"], pl.Float64),
    **dict.fromkeys([*UNSOLVED, *LEFT_OUT], pl.Int64),
    "point_id": pl.String,
}


@dataclass
class Tally:
    """The trials of one point."""

    outcomes: NDArray[np.int64] = field(default_factory=lambda: np.zeros(len(OUTCOMES), np.int64))
    moments: defaultdict[str, Moments] = field(default_factory=lambda: defaultdict(Moments))  # `value`, and companions
    unsolved_sum: int = 0  # of the squared numbers of the unsolved trials, which tells two sets of them apart


@dataclass(frozen=True)
class Summary:
    run: StoredRun
    quantity: Quantity
    points: Sequence[Point]
    tallies: Sequence[Tally]

    @cached_property
    def frame(self) -> pl.DataFrame:
        """The swept keys and the statistics of each point, in grid order. What cannot be known is null."""
        rows = [self._row(point, tally) for point, tally in zip(self.points, self.tallies, strict=True)]
        statistics = pl.DataFrame(rows, schema=_SCHEMA).drop([] if self.quantity.counts_events else ["events"])
        keys = key_columns(self.points, table_keys(self.run))
        return pl.DataFrame([*keys, *quantity_columns(self.quantity, len(rows)), *statistics])

    def _row(self, point: Point, tally: Tally) -> dict[str, Any]:
        counts, sample = dict(zip(OUTCOMES, tally.outcomes.tolist(), strict=True)), tally.moments["value"]
        trials, unsolved = sum(counts.values()), sum(counts[status] for status in UNSOLVED)
        stand_in, with_outage = self.quantity.unsolved_value, Interval()
        if stand_in is not None:
            stand_ins = Moments(unsolved, unsolved * stand_in, kept=(np.broadcast_to(stand_in, unsolved),))
            with_outage = self.quantity.interval(sample + stand_ins)
            # Where nothing was solved, programs rely on the stand-in being both limits. No table shows them.
            if not sample.count and with_outage.high is None and unsolved > 1:
                with_outage = Interval(*[with_outage.mean] * 3)
        return {
            **counts,
            **dict(zip(MEAN, self.quantity.interval(sample), strict=True)),
            **dict(zip(MEAN_WITH_OUTAGE, with_outage, strict=True)),
            "trials": trials,
            "solved": trials - unsolved,
            "solved_share": (trials - unsolved) / trials if trials else None,
            "events": round(sample.total) if self.quantity.counts_events else None,
            "point_id": point.point_id,
        }


def summarize(
    run: StoredRun,
    quantity: Quantity,
    points: Sequence[Point] | None = None,
    companions: Mapping[str, pl.Expr] | None = None,
) -> Summary:
    """Count and average each point's trials. `companions` are further values, averaged over solved trials."""
    points = run.points if points is None else points
    further = {name: pl.when(IS_SOLVED).then(each.cast(pl.Float64)) for name, each in (companions or {}).items()}
    if quantity.metric.own and quantity.below is not None:
        further[ON_THRESHOLD] = pl.when(IS_SOLVED).then(_is_on_threshold(quantity).cast(pl.Float64))
    tallies = {point.point_id: Tally() for point in points}
    for point_id, block in blocks_of(run, list(tallies), quantity.columns | further):
        quantity.check_sign(block["value"])
        tallies[point_id].outcomes += np.bincount(block["outcome"], minlength=len(OUTCOMES))
        tallies[point_id].unsolved_sum += int(np.square(block["trial"][is_unsolved(block)] + 1).sum())
        for name in ("value", *further):
            keep = quantity.median and name == "value"
            tallies[point_id].moments[name] += Moments.of(block[name][np.isfinite(block[name])], keep)
    return Summary(run, quantity, points, list(tallies.values()))


def _is_on_threshold(quantity: Quantity) -> pl.Expr:
    raw = pl.col(quantity.metric.name).cast(pl.Float64)
    return (raw < quantity.below) & (quantity.value_of(raw) == 0)


def quantity_columns(quantity: Quantity, length: int) -> list[pl.Series]:
    """Return the columns that say what a frame's numbers are."""
    values = {"metric": quantity.metric.name, "below": quantity.below, "unit": quantity.unit or None}
    return [pl.Series(name, [value] * length) for name, value in values.items() if value is not None]
