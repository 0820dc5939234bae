"""Paired differences and gains: which point is compared with which, and by how much it differs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from irsexp.analysis.caveats import change_warnings, left_out_pair_warnings, objectives_behind, unlike_objectives
from irsexp.analysis.keys import distinct_values, key_columns, names_a_method, table_keys, values_of
from irsexp.analysis.quantity import Block, Quantity, is_unsolved, read_window, windows
from irsexp.analysis.selection import PointFilter, matching, resolve, settings_text
from irsexp.analysis.statistics import (
    PairedMoments,
    median_interval,
    median_ratio_interval,
    ratio_interval,
    share_difference_interval,
    share_ratio_interval,
    student_interval,
)
from irsexp.analysis.summary import quantity_columns
from irsexp.errors import InputError
from irsexp.notes import quoted
from irsexp.store.reading import StoredRun
from irsexp.text import value_text
from irsexp_tasks.columns import SCHEME, Reals
from irsexp_tasks.point import Point

DIFFERENCE = ("difference", "ci_low", "ci_high")
GAIN = ("gain_percent", "gain_ci_low", "gain_ci_high")
DIFFERENCE_WITH_OUTAGE = ("difference_with_outage", "ci_low_with_outage", "ci_high_with_outage")
GAIN_WITH_OUTAGE = ("gain_with_outage_percent", "gain_ci_low_with_outage", "gain_ci_high_with_outage")
_SCHEMA = (
    dict.fromkeys(["trials", "both_solved", "counted", "counted_with_outage"], pl.Int64)
    | dict.fromkeys([*DIFFERENCE, *GAIN, *DIFFERENCE_WITH_OUTAGE, *GAIN_WITH_OUTAGE], pl.Float64)
    | {"mean": pl.Float64, "baseline_mean": pl.Float64, "more_is_better": pl.Boolean}
    | dict.fromkeys(["point_id", "baseline_point_id"], pl.String)
)


class Pair(NamedTuple):
    point: Point
    baseline: Point


@dataclass(frozen=True)
class Pairing:
    run: StoredRun
    other: StoredRun | None  # the run of the baseline points, if it is another
    pairs: list[Pair]
    baseline: dict[str, Any]  # the settings that every baseline point has and that set it apart
    unpaired: int  # points left out for want of a partner

    @property
    def by_run(self) -> dict[StoredRun, list[Point]]:
        """The points on both sides, each once."""
        points: dict[StoredRun, dict[Point, None]] = {}
        for side, run in enumerate((self.run, self.other or self.run)):
            points.setdefault(run, {}).update(dict.fromkeys(pair[side] for pair in self.pairs))
        return {run: list(each) for run, each in points.items()}


def pair_points(run: StoredRun, baseline: PointFilter, other: StoredRun | None = None) -> Pairing:
    """Give each point of `run` the baseline point that agrees with it in every other swept key.

    The baseline points are those of `other`, or else of `run` itself, that have the `baseline` settings.
    """
    source = other or run
    chosen = resolve(baseline, source.points, "--baseline", source.keys)
    if other is None and not chosen:
        raise InputError(f"Say what to compare with: --baseline KEY=VALUE{example_baseline(run)}, or a second run.")
    candidates = matching(source.points, chosen)
    own_baseline = set() if other else set(candidates)
    points = [point for point in run.points if point not in own_baseline]
    if not points:
        raise InputError(
            f"--baseline: every point has {settings_text(chosen)}. Choose a swept key{example_baseline(run)}."
        )

    apart = chosen | _set_apart(points, candidates)
    names = [name for name in dict.fromkeys([*run.swept, *source.swept]) if name not in apart]
    partners = {values_of(point, names): point for point in candidates}
    pairs = [Pair(point, partners[values]) for point in points if (values := values_of(point, names)) in partners]
    if not pairs:
        raise InputError(
            f"No point has the same values as a baseline point for {', '.join(names)}. "
            "Choose the baseline's value of one of these keys with --baseline KEY=VALUE."
        )
    if apart.get(SCHEME.name):  # the label stands for the keys that schemes set
        apart = {name: value for name, value in apart.items() if name in chosen or name in (SCHEME.name, *source.swept)}
    return Pairing(run, other, pairs, apart, len(points) - len(pairs))


def example_baseline(run: StoredRun) -> str:
    if not run.swept:
        return ""
    name = ([name for name in run.swept if names_a_method(run.keys[name])] or run.swept)[-1]
    return f" (such as {quoted(f'{name}={value_text(run.points[-1].parameters[name])}')})"


def _set_apart(points: Sequence[Point], candidates: Sequence[Point]) -> dict[str, Any]:
    """Find the keys whose one baseline value no other point has, as on a zipped axis. They cannot be matched."""
    values = {key: distinct_values(candidates, key) for key in {**candidates[0].parameters, **points[0].parameters}}
    return {key: found[0] for key, found in values.items() if len(found) == 1 and not matching(points, {key: found[0]})}


@dataclass
class PairTally:
    """The trials that both points of a pair ran."""

    trials: int = 0
    both_solved: int = 0
    counted: PairedMoments = PairedMoments()  # noqa: RUF009
    with_outage: PairedMoments = PairedMoments()  # noqa: RUF009


@dataclass(frozen=True)
class Comparison:
    pairing: Pairing
    quantity: Quantity
    tallies: Sequence[PairTally]

    @cached_property
    def frame(self) -> pl.DataFrame:
        """One row a compared point. The gain is above 0 where the point is the better one, or else the higher."""
        quantity, pairs = self.quantity, self.pairing.pairs
        rows = [
            (
                *(tally.trials, tally.both_solved, tally.counted.values.count, tally.with_outage.values.count),
                *self._contrast(tally.counted),
                *self._contrast(tally.with_outage, only_stand_ins=not tally.both_solved),
                *(quantity.interval(side).mean for side in (tally.counted.values, tally.counted.baseline)),
                *(quantity.more_is_better, pair.point.point_id, pair.baseline.point_id),
            )
            for pair, tally in zip(pairs, self.tallies, strict=True)
        ]
        keys = key_columns([pair.point for pair in pairs], table_keys(self.pairing.run))
        statistics = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
        return pl.DataFrame([*keys, *quantity_columns(quantity, len(rows)), *statistics])

    def warnings(self) -> list[str]:
        changes = [text for run, points in self.pairing.by_run.items() for text in change_warnings(run, points)]
        return [*left_out_pair_warnings(self.frame, self.quantity), *changes]

    def _contrast(self, pairs: PairedMoments, only_stand_ins: bool = False) -> tuple[float | None, ...]:
        """Return the difference and the gain, each with its limits. In dB, the difference is the ratio of the means."""
        if self.quantity.counts_events:
            only = round(pairs.values.total) - pairs.both, round(pairs.baseline.total) - pairs.both
            difference = share_difference_interval(*only, pairs.values.count)
            ratio = share_ratio_interval(*only, pairs.both)
        elif self.quantity.median:  # of each trial's difference, and of each trial's ratio
            values, baseline = pairs.values.values, pairs.baseline.values
            difference, ratio = median_interval(values - baseline), median_ratio_interval(values, baseline)
        else:
            difference, ratio = student_interval(pairs.difference), ratio_interval(pairs)
        if not only_stand_ins:
            difference = difference.if_it_has_width()
            # Sides that vary in proportion follow a rule, and programs rely on the limits of their gain.
            ratio = ratio if ratio.mean and difference.high is not None else ratio.if_it_has_width()
        gain = ratio.as_percent_change(-1 if self.quantity.more_is_better is False else 1)
        return *(ratio.in_db() if self.quantity.db else difference), *gain


def compare(pairing: Pairing, quantity: Quantity) -> Comparison:
    """Take each point's value minus its baseline's, trial by trial."""
    own, others = (objectives_behind(quantity, run) for run in (pairing.run, pairing.other or pairing.run))
    for point, baseline in pairing.pairs if own else ():
        if names := unlike_objectives([own.get(point.point_id), others.get(baseline.point_id)]):
            raise InputError(
                f"objectives with different units or directions cannot be compared: {names}. "
                "Let both statements report one result with model.report, and choose it with --metric."
            )
    tallies = [PairTally() for _ in pairing.pairs]
    for index, ours, theirs in _paired_blocks(pairing, quantity):
        tally = tallies[index]
        quantity.check_sign(ours["value"])
        quantity.check_sign(theirs["value"])
        tally.trials += len(ours["trial"])
        tally.both_solved += int((~is_unsolved(ours) & ~is_unsolved(theirs)).sum())
        tally.counted += _where_both_count(ours["value"], theirs["value"], quantity)
        if quantity.unsolved_value is not None:
            tally.with_outage += _where_both_count(quantity.with_outage(ours), quantity.with_outage(theirs), quantity)
    return Comparison(pairing, quantity, tallies)


def _where_both_count(values: Reals, baseline: Reals, quantity: Quantity) -> PairedMoments:
    kept = ~np.isnan(values) & ~np.isnan(baseline)
    return PairedMoments.of(values[kept], baseline[kept], keep=quantity.median)


def _paired_blocks(pairing: Pairing, quantity: Quantity) -> Iterator[tuple[int, Block, Block]]:
    """Yield a pair's index, and each side's rows of the trials that both have."""
    runs, extents = (pairing.run, pairing.other or pairing.run), pairing.run.extents()
    for indices, trials in windows([extents.get(pair.point.point_id, 0) for pair in pairing.pairs]):
        ours, theirs = (
            read_window(run, [pairing.pairs[index][side].point_id for index in indices], trials, quantity.columns)
            for side, run in enumerate(runs)
        )
        for index in indices:
            a, b = ours[pairing.pairs[index].point.point_id], theirs[pairing.pairs[index].baseline.point_id]
            _, in_a, in_b = np.intersect1d(a["trial"], b["trial"], assume_unique=True, return_indices=True)
            yield index, {name: a[name][in_a] for name in a}, {name: b[name][in_b] for name in b}
