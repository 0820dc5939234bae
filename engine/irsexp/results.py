"""Summaries and comparisons as users get them: the general ones, with what the run's task adds."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from irsexp.analysis.caveats import change_warnings, points_of_other_shards
from irsexp.analysis.compare import Pairing, compare, pair_points
from irsexp.analysis.quantity import Choice, Quantity, choose
from irsexp.analysis.selection import PointFilter
from irsexp.analysis.standing import MISSED, Caveat, Standing
from irsexp.analysis.summary import summarize
from irsexp.analysis.tables import Results, with_standings, without_other_shards
from irsexp.errors import InputError
from irsexp.presenter import Presenter, presenter_of
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import SECONDS, Metric
from irsexp_tasks.point import Point


def summary_results(run: StoredRun, choice: Choice | None = None) -> Results:
    choice = choice or Choice()
    return _summary(run, choose(choice, run), run.points, choice == Choice())


def results_by_objective(run: StoredRun) -> list[Results]:
    """Summarise each point by what it optimises. Unlike `summary_results`, this needs no choice from the user."""
    records, groups = run.manifest.records(), dict[Metric, list[Point]]()
    for point in run.points:
        if objective := run.manifest.objective_of(records[point.point_id]):
            groups.setdefault(objective, []).append(point)
    if len(groups) <= 1:
        return [summary_results(run)]
    return [_summary(run, Quantity(objective), points, False) for objective, points in groups.items()]


def frame_by_objective(run: StoredRun) -> pl.DataFrame:
    """Return the rows of `results_by_objective` as one frame, in grid order."""
    frame = pl.concat([results.frame for results in results_by_objective(run)], how="diagonal")
    return frame.sort(pl.col("point_id").cast(pl.Enum([point.point_id for point in run.points])))


def comparison_results(
    run: StoredRun, baseline: PointFilter = None, other: StoredRun | None = None, choice: Choice | None = None
) -> Results:
    """`baseline` is "KEY=VALUE", several of those, or a mapping. With `other`, the baseline points are that run's."""
    choice = choice or Choice()
    quantity = choose(choice, run, *([other] if other else []))
    pairing = checked_pairing(run, baseline, other)
    results = presenter_of(run).comparison(compare(pairing, quantity), choice == Choice())
    standings = [_standing(each, points, quantity) for each, points in pairing.by_run.items()]
    return _named(with_standings(results, standings[0], standings[-1]))


def caveats_of(run: StoredRun, points: Sequence[Point], estimated: Sequence[Quantity] = ()) -> list[Caveat]:
    """Return the doubts about a figure of these points. `estimated` are the quantities whose intervals it shows."""
    caveats = [
        Caveat(text, f"{'Mixed or older' if '--allow-changes' in text else 'Doubtful'} trials: see `irsexp summary`")
        for text in change_warnings(run, points)
    ]
    for quantity in estimated or [Quantity(SECONDS)]:
        standing = _standing(run, points, quantity)
        caveats += [*standing.of_trials(), *(standing.of_estimates() if estimated else ())]
    return list(dict.fromkeys(caveats))


def checked_pairing(run: StoredRun, baseline: PointFilter, other: StoredRun | None = None) -> Pairing:
    """Pair each point with its baseline, and refuse two runs whose trials did not see the same draws."""
    pairing = pair_points(run, baseline, other)
    if other:
        presenter = presenter_of(run) if run.task == other.task else Presenter()
        if fault := presenter.pairing_fault(pairing, other):
            raise InputError(f"{run.folder} and {other.folder} cannot be paired: {fault}")
    return pairing


def _summary(run: StoredRun, quantity: Quantity, points: Sequence[Point], without_flags: bool) -> Results:
    results = presenter_of(run).summary(run, quantity, points, without_flags)
    return _named(without_other_shards(results, points_of_other_shards(run)))


def _standing(run: StoredRun, points: Sequence[Point], quantity: Quantity) -> Standing:
    misses = presenter_of(run).miss_columns(run, points)
    is_news = misses and quantity.metric.name not in misses
    return Standing.of(summarize(run, quantity, points, {MISSED: pl.any_horizontal(misses)} if is_news else {}))


def _named(results: Results) -> Results:
    return replace(results, frame=results.quantity.named(results.frame))
