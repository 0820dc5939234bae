"""How far each point's numbers can be trusted: missing trials, a missed precision, heavy tails and missed constraints.

Tables and figures both take their words from here.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import polars as pl

from irsexp.analysis.caveats import named_points, objectives_behind, unlike_objectives
from irsexp.analysis.compare import example_baseline
from irsexp.analysis.precision import precise_points
from irsexp.analysis.quantity import has_solver
from irsexp.analysis.summary import ON_THRESHOLD, Summary
from irsexp.notes import counted
from irsexp.text import printable, value_text
from irsexp_base.trial import TOLERANCE

MISSED = "missed"  # the companion that is 1 where a design misses a constraint on the true channel
COLUMNS = ("wanted", "few_carry_mean", "precise")  # that a summary gains


class Caveat(NamedTuple):
    """A doubt about the numbers."""

    warning: str
    remark: str  # the same in a few words, for a figure; empty if a figure shows it in another way


class PointStanding(NamedTuple):
    trials: int
    wanted: int
    few_carry_mean: bool
    precise: bool | None  # None without `[precision]`
    missed_share: float | None  # of the solved trials; None where it was not asked for

    @property
    def is_short(self) -> bool:
        return self.trials < self.wanted

    @property
    def is_imprecise(self) -> bool:
        """Whether it has all its trials, and they were not enough."""
        return self.precise is False and 0 < self.wanted == self.trials

    @property
    def remark(self) -> str:
        """The words in its row of a table."""
        words = {
            f"{self.trials} of {self.wanted} trials": self.is_short,
            "not precise": self.is_imprecise,
            "heavy tail": self.few_carry_mean,
        }
        return ", ".join(word for word, applies in words.items() if applies)


@dataclass(frozen=True)
class Standing:
    summary: Summary
    points: Mapping[str, PointStanding]  # by id, in the summary's order

    @classmethod
    def of(cls, summary: Summary) -> Self:
        records, precise = summary.run.manifest.records(), precise_points(summary.run, summary.points)
        points = {}
        for point, tally in zip(summary.points, summary.tallies, strict=True):
            trials, missed, is_precise = int(tally.outcomes.sum()), tally.moments[MISSED], precise.get(point.point_id)
            points[point.point_id] = PointStanding(
                trials,
                wanted=trials if is_precise else max(trials, records[point.point_id].trials),
                few_carry_mean=summary.quantity.is_carried_by_few(tally.moments["value"]),
                precise=is_precise,
                missed_share=missed.mean if missed.count else None,
            )
        return cls(summary, points)

    @property
    def columns(self) -> list[pl.Series]:
        columns = [pl.Series(name, [getattr(each, name) for each in self.points.values()]) for name in COLUMNS]
        return [column for column in columns if column.null_count() < len(column)]

    def of_trials(self) -> list[Caveat]:
        """Return the doubts that hold for any metric."""
        return [*self._short(), *self._imprecise(), *self._missed()]

    def of_estimates(self) -> list[Caveat]:
        """Return the doubts about the summary's own quantity."""
        return [*self._unlike_objectives(), *self._heavy_tails(), *self._on_threshold()]

    def of_rankings(self) -> list[Caveat]:
        """Warn where the means are over different trials, and nothing can stand for an unsolved one."""
        summary, run = self.summary, self.summary.run
        unsolved = {tally.unsolved_sum for tally in summary.tallies if tally.moments["value"].count}
        if len(unsolved) < 2 or summary.quantity.unsolved_value is not None or not has_solver(run):
            return []
        warning = (
            f"The points solved different trials, so do not rank their {summary.quantity.statistic}s. "
            f"Use `irsexp compare` with --baseline KEY=VALUE{example_baseline(run)}."
        )
        return [Caveat(printable(warning), "")]

    def _where(self, applies: Callable[[PointStanding], object]) -> str:
        found = [point for point in self.summary.points if applies(self.points[point.point_id])]
        return named_points(self.summary.run, found) if found else ""

    def _short(self) -> Sequence[Caveat]:
        if not (where := self._where(lambda point: point.is_short)):
            return []
        run, points = self.summary.run, self.points.values()
        most = "up to " if any(point.precise is not None for point in points) else ""
        amount = f"{sum(each.trials for each in points):,} of {most}{sum(each.wanted for each in points):,} trials"
        is_running = run.manifest.launches[-1].state == "running"
        remedy = "Its launch is still running." if is_running else "Launch the grid again to run the rest."
        warning = f"{printable(str(run.folder))} is incomplete at {where}: only {amount} are stored. {remedy}"
        return [Caveat(warning, f"Incomplete: {amount}")]

    def _imprecise(self) -> Sequence[Caveat]:
        if not (where := self._where(lambda point: point.is_imprecise)):
            return []
        warning = (
            f"The target of [precision] was not reached at {where} of {printable(str(self.summary.run.folder))}. "
            "Launch the grid again, with a higher --trials if all have run."
        )
        count = sum(point.is_imprecise for point in self.points.values())
        return [Caveat(warning, f"Precision not reached at {counted(count, 'point')}")]

    def _missed(self) -> Sequence[Caveat]:
        if not (where := self._where(lambda point: point.missed_share)):
            return []
        most = f"up to {percent_text(max(point.missed_share or 0 for point in self.points.values()))} %"
        warning = (
            f"Designs miss their constraints on the true channel at {where} of "
            f"{printable(str(self.summary.run.folder))}, in {most} of the solved trials. "
            "A gain or a saving there may come from those misses."
        )
        return [Caveat(warning, f"Designs miss their constraints in {most} of trials")]

    def _unlike_objectives(self) -> Sequence[Caveat]:
        objectives = objectives_behind(self.summary.quantity, self.summary.run)
        if not (names := unlike_objectives(map(objectives.get, self.points))):
            return []
        warning = f"These values are of objectives with different units or directions, so do not rank them: {names}."
        return [Caveat(warning, "The objectives differ in unit or direction")]

    def _heavy_tails(self) -> Sequence[Caveat]:
        if not (where := self._where(lambda point: point.few_carry_mean)):
            return []
        warning = (
            f"A few trials carry the mean {self.summary.quantity.name} at {where}, "
            "so its interval cannot be trusted. Use --median."
        )
        return [Caveat(warning, "A few trials carry the mean: see --median")]

    def _on_threshold(self) -> Sequence[Caveat]:
        if not (count := round(sum(tally.moments[ON_THRESHOLD].total for tally in self.summary.tallies))):
            return []
        warning = (
            f"Not counted as below: {counted(count, 'value')} under {value_text(self.summary.quantity.below)} by less "
            f"than {TOLERANCE:g} of it, which is taken for rounding."
        )
        return [Caveat(warning, "")]


def percent_text(share: float) -> str:
    """Write a share in per cent. One that is above 0 never reads as 0.

    >>> percent_text(1), percent_text(0.1234), percent_text(0.00002), percent_text(0)
    ('100', '12.3', '0.002', '0')
    """
    return f"{100 * share:.3g}"
