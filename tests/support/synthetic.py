"""Runs whose trials are made up, so that the right answer is known."""

from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from irsexp.analysis.quantity import Choice
from irsexp.results import comparison_results, summary_results
from irsexp.store.manifest import Launch, Manifest, adopt_task, include
from irsexp.store.reading import StoredRun
from irsexp_tasks.catalog import default_task
from irsexp_tasks.columns import OUTCOME, Metric
from irsexp_tasks.point import Point, point_id_of


class SyntheticRun(StoredRun):
    """A real manifest, with rows in memory that a test may change."""

    def __init__(self, manifest, rows):
        super().__init__(Path("synthetic"), manifest)
        self.rows = pl.concat([pl.from_arrow(manifest.row_schema.empty_table()), *rows], how="diagonal_relaxed")

    def extents(self):
        return dict(self.rows.group_by("point_id").agg(pl.max("trial") + 1).rows())

    def _scan(self, is_wanted):
        return self.rows.lazy()


def sweep(**axes):
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def synthetic_run(settings, rates, name="synthetic", seed=1):
    """`rates(parameters)` gives a point's objective for each trial, with NaN for an unsolved one."""
    task = default_task()
    points = [task.point(each) for each in settings]
    manifest = Manifest(name=name, seed=seed, task=task.name, launches=[Launch(mode="serial")])
    adopt_task(manifest, task)
    swept = [key for key in settings[0] if len({point.parameters.get(key) for point in points}) > 1]
    manifest.scheme_keys = [key for key in swept if key.startswith("options.") and "scheme" in swept]
    include(manifest, points, [], swept)
    manifest.given = list(settings[0])
    for record, point in zip(manifest.points, points, strict=True):
        record.objective = task.objective(point)
    rows = [_rows(point, task.objective(point), np.asarray(rates(point.parameters), float)) for point in points]
    return SyntheticRun(manifest, rows)


def own_run(options, results):
    """A run of a user's task. `results(**options)` gives each column's values, and may give `status`."""
    settings = [{f"options.{name}": value for name, value in each.items()} for each in options]
    points = [Point(point_id_of(each), each) for each in settings]
    rows = [pl.DataFrame(results(**each)) for each in options]
    types = {pl.Float64: "float", pl.Boolean: "boolean"}
    own = [
        Metric(name=name, type=types[type(kind)], own=True) for name, kind in rows[0].schema.items() if kind in types
    ]
    manifest = Manifest(name="own", seed=1, task="study:trial", metrics=[*OUTCOME, *own])
    manifest.launches.append(Launch(mode="serial"))
    include(manifest, points, [], settings[0])
    rows = [
        each.with_columns(point_id=pl.lit(point.point_id), trial=pl.int_range(pl.len()))
        for each, point in zip(rows, points, strict=True)
    ]
    run = SyntheticRun(manifest, rows)
    run.rows = run.rows.with_columns(pl.col("status").fill_null("ok"))
    return run


def _rows(point, objective, values):
    value = pl.col(objective)
    trace = pl.when(value.is_not_null()).then(pl.concat_list(value / 2, value * 0.9, value).cast(pl.List(pl.Float32)))
    return pl.DataFrame({"trial": np.arange(len(values)), objective: pl.Series(values).fill_nan(None)}).with_columns(
        point_id=pl.lit(point.point_id),
        status=pl.when(value.is_null()).then(pl.lit("no_feasible_point")).otherwise(pl.lit("ok")),
        designed_rate_bps_hz=value,
        designed_objective=value,
        upper_bound_bps_hz=value * 1.25,
        objective_bound=value * (0.5 if objective == "transmit_power_w" else 1.25),
        converged=value.is_not_null(),
        iterations=pl.lit(3),
        trace_bps_hz=trace,
        objective_trace=trace,
        channel_digest=pl.col("trial").cast(pl.String),
    )


def summary_of(run, **flags):
    return summary_results(run, Choice(**flags))


def summarize(run, **flags):
    return summary_of(run, **flags).frame


def compare(run, baseline=None, other=None, **flags):
    return comparison_results(run, baseline, other, Choice(**flags)).frame
