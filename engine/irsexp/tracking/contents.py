"""What MLflow should say of a run: a parent for its folder, and a child for each point with its means."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
from mlflow.entities import Run as Stored

from irsexp.analysis.caveats import code_mark
from irsexp.analysis.keys import point_name, table_keys
from irsexp.analysis.quantity import Choice, Quantity, choose
from irsexp.analysis.summary import MEAN, summarize
from irsexp.errors import InputError
from irsexp.grid.loading import read_plot
from irsexp.presenter import presenter_of
from irsexp.store.reading import StoredRun
from irsexp.text import value_text
from irsexp.tracking.entries import ROWS_TAG, MirroredRun, can_become
from irsexp.tracking.view import FOLDER_NAME_TAG
from irsexp_tasks.columns import SCHEME

_MOST_RESULTS = 50


def other_means(run: StoredRun) -> dict[str, dict[str, float | None]]:
    """Return, by point, the means that a user may want beside the summary, and what the grid's `[plot]` chooses."""
    numbers = [metric for metric in run.metrics.values() if metric.kind in ("number", "share")]
    main = presenter_of(run).main_results
    results = [metric for metric in numbers if metric.own or metric.name in main][:_MOST_RESULTS]
    quantities: dict[str, Quantity] = {}
    with suppress(InputError):  # `irsexp plot` reports a choice that does not fit the run
        launch = run.manifest.launches[-1]
        plot = read_plot(launch.grid_text, run.folder, launch.overrides)
        if (choice := Choice(plot.metric, plot.below, bool(plot.db))) != Choice():
            quantities["plotted"] = choose(choice, run)
    for metric in results:
        name = re.sub(r"[^\w\- ]", "_", metric.name)
        while name in quantities:
            name += "_"
        quantities[name] = Quantity(metric)
    means: dict[str, dict[str, float | None]] = defaultdict(dict)
    for name, quantity in quantities.items():
        with suppress(InputError):
            frame = summarize(run, quantity).frame.filter(pl.col("counted") > 0)
            for row in frame.select("point_id", *MEAN, "counted").iter_rows(named=True):
                means[row.pop("point_id")].update({f"{name}.{column}": value for column, value in row.items()})
    return means


RUN_TAG, POINT_TAG, PARENT_TAG = "irsexp.run", "irsexp.point_id", "mlflow.parentRunId"
_MAX_STEPS = 101
_STATUSES = {"running": "RUNNING", "finished": "FINISHED", "interrupted": "KILLED", "failed": "FAILED"}


def run_key(run: StoredRun) -> str:
    """The first launch's id stays with a folder through resumes and moves."""
    return re.sub(r"\W", "", run.manifest.launches[0].id)  # it goes into a query


def parent_query(run: StoredRun) -> str:
    return f"tags.`{RUN_TAG}` = '{run_key(run)}'"


def children_query(parent_id: str) -> str:
    return f"tags.`{PARENT_TAG}` = '{parent_id}'"


def parent_entry(run: StoredRun) -> MirroredRun:
    launches, folder = run.manifest.launches, run.folder.resolve()
    last = launches[-1]
    tags = {
        RUN_TAG: run_key(run),
        "irsexp.folder": str(folder),
        "irsexp.state": last.state,
        "irsexp.launches": ", ".join(launch.state for launch in launches[-100:]),
        "irsexp.version": last.versions.get("irsexp", ""),
    }
    name = run.name if folder.name == run.name else f"{run.name} ({folder.name})"
    return MirroredRun(name, _STATUSES[last.state], launches[0].started, last.ended, tags, {"seed": str(run.seed)})


def child_entries(
    run: StoredRun, summary: pl.DataFrame, parent_id: str, stored: Mapping[str, Stored]
) -> Iterator[MirroredRun]:
    """A metric's earlier values cannot be removed, so a point waits until it is whole or its launch is over."""
    first, last = run.manifest.launches[0], run.manifest.launches[-1]
    folder_name = run.folder.resolve().name
    presenter = presenter_of(run)
    traces = cache(lambda: presenter.traces(run))
    rows = summary.drop([*run.keys, "point_id", "metric", "unit"], strict=False).iter_rows(named=True)
    named_by = [key for key in table_keys(run) if key.name in run.swept or key == SCHEME]
    further = cache(lambda: other_means(run))
    for point, record, row in zip(run.points, run.manifest.points, rows, strict=True):
        whole = row["trials"] >= record.trials or last.state == "finished"
        if not whole and (last.state == "running" or not row["trials"]):
            continue
        tags = {PARENT_TAG: parent_id, POINT_TAG: point.point_id, FOLDER_NAME_TAG: folder_name}
        tags |= {ROWS_TAG: record.since} if record.since else {}
        tags |= {f"irsexp.{mark}": "; ".join(record.changes)} if (mark := code_mark(record)) else {}
        values = row | further().get(point.point_id, {})
        entry = MirroredRun(
            name=point_name(point, named_by) or run.name,
            status="FAILED" if record.stopped else "FINISHED" if whole else _STATUSES[last.state],
            started=first.started,
            ended=last.ended,
            tags=tags,
            params={
                key: value_text(value)
                for key, value in {**point.parameters, "seed": run.seed}.items()
                if value is not None
            },
            metrics={key: float(value) for key, value in values.items() if value is not None and math.isfinite(value)},
        )
        curve, known = presenter.trace_name(record.objective), stored.get(point.point_id)
        traced = known is not None and curve in known.data.metrics and can_become(known, entry)
        if whole and curve and not traced and (trace := traces()[0].get(point.point_id)):
            tags["irsexp.convergence_trials"] = str(min(row["trials"], traces()[1]))
            entry = replace(entry, curves={curve: _thinned(trace)})
        yield entry


def _thinned(trace: list[float]) -> dict[int, float]:
    steps = np.unique(np.linspace(0, len(trace) - 1, _MAX_STEPS).round().astype(int))
    return {int(step): trace[step] for step in steps}
