"""A run's results, each beside the references that hold for its point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from irs_core.units import db_from_ratio, dbm_from_watts
from irsexp.analysis.statistics import LEVEL, Interval, mean_interval, median_interval
from irsexp.gallery.entries import SOURCE_NAMES, Entry, Panel, Reference
from irsexp.store.reading import StoredRun
from irsexp.text import MISSING, Table, value_text
from irsexp_tasks.columns import OK
from irsexp_tasks.point import Point

_STATISTICS = {"mean": mean_interval, "median": median_interval}


@dataclass(frozen=True)
class Result:
    point: Point
    estimate: Interval  # over the solved trials, in the unit of its panel
    solved: int
    trials: int
    references: tuple[Reference, ...]


@dataclass(frozen=True)
class Comparison:
    panel: Panel
    label: str
    keys: tuple[str, ...]  # those that tell the results apart, or in which they differ from the bundled grid
    results: tuple[Result, ...]


def compare_with_references(run: StoredRun, entry: Entry, bundled: Sequence[Point]) -> list[Comparison]:
    """`bundled` are the points of the unchanged grid. A panel of which the run has no point is left out."""
    comparisons = []
    for panel in entry.panels:
        if points := [point for point in run.points if has_values(point, panel.where)]:
            results = tuple(_result(run, panel, point, bundled) for point in points)
            named = (panel.x, *run.swept, *(key for key in run.keys if _is_changed(key, points, bundled)))
            keys = tuple(key for key in dict.fromkeys(named) if key not in panel.where)
            comparisons.append(Comparison(panel, _label(run, panel), keys, results))
    return comparisons


def has_values(point: Point, values: Mapping[str, Any]) -> bool:
    return all(point.parameters.get(key) == value for key, value in values.items())


def _is_changed(key: str, points: Sequence[Point], bundled: Sequence[Point]) -> bool:
    return not {point.parameters.get(key) for point in points} <= {point.parameters.get(key) for point in bundled}


def _result(run: StoredRun, panel: Panel, point: Point, bundled: Sequence[Point]) -> Result:
    trials = run.scan().filter(pl.col("point_id") == point.point_id).select("status", panel.metric).collect()
    values = trials.filter(pl.col("status") == OK)[panel.metric]
    estimate = _STATISTICS[panel.statistic](values.to_numpy())
    if panel.db:
        level = dbm_from_watts if run.metrics[panel.metric].unit == "W" else db_from_ratio
        estimate = Interval(*(None if limit is None else level(limit) for limit in estimate))
    # A reference holds for one network. Another method, such as another solver, may be measured against it.
    network = {key.name: point.parameters.get(key.name) for key in run.keys.values() if key.table != "method"}
    references = tuple(
        reference
        for reference in panel.references
        if has_values(point, reference.at) and any(has_values(each, network | reference.at) for each in bundled)
    )
    return Result(point, estimate, len(values), len(trials), references)


def _label(run: StoredRun, panel: Panel) -> str:
    metric = run.metrics[panel.metric]
    if panel.db:
        return f"{metric.label} ({'dBm' if metric.unit == 'W' else 'dB'} of the {panel.statistic})"
    return f"{metric.label} ({panel.statistic}{f', {metric.unit}' if metric.unit else ''})"


def comparison_table(comparison: Comparison) -> Table:
    rows = []
    for result in comparison.results:
        mean, low, high = (MISSING if limit is None else f"{limit:.3f}" for limit in result.estimate)
        ours = [value_text(result.point.parameters.get(key)) for key in comparison.keys]
        ours += [f"{result.solved}/{result.trials}", mean, MISSING if low == MISSING else f"{low} to {high}"]
        rows += [[*ours, *_reference_cells(reference)] for reference in result.references or (None,)]
    headers = [*comparison.keys, "solved", "irsexp", f"{LEVEL} interval", "reference", "standard\nerror", "source"]
    where = "".join(f", with {key} = {value_text(value)}" for key, value in comparison.panel.where.items())
    return Table(comparison.label + where, headers, rows, len(comparison.keys))


def _reference_cells(reference: Reference | None) -> list[str]:
    if reference is None:
        return [MISSING] * 3
    error = MISSING if reference.standard_error is None else f"{reference.standard_error:.3f}"
    return [f"{reference.value:.3f}", error, SOURCE_NAMES[reference.source]]
