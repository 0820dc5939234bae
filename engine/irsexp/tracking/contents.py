"""The MLflow runs of a run folder: a parent, and a child for each point. Only what differs is written to them."""

import math
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache

import numpy as np
import polars as pl
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag, ViewType
from mlflow.entities import Run as MlflowRun

from irsexp.analysis.caveats import code_mark
from irsexp.analysis.keys import point_name, table_keys
from irsexp.analysis.quantity import Choice, Quantity, choose
from irsexp.analysis.summary import MEAN, summarize
from irsexp.errors import InputError
from irsexp.grid.loading import read_plot
from irsexp.presenter import presenter_of
from irsexp.store.reading import StoredRun
from irsexp.text import value_text
from irsexp.tracking.destination import FOLDER_NAME_TAG
from irsexp_tasks.columns import SCHEME

ROWS_TAG = "irsexp.rows_since"  # the launch that began a point's present rows
_NAME_TAG = "mlflow.runName"
_MAX_NAME, _MAX_VALUE, _PAGE = 240, 6000, 1000
_MOST_RESULTS = 50
RUN_TAG, POINT_TAG, PARENT_TAG = "irsexp.run", "irsexp.point_id", "mlflow.parentRunId"
_MAX_STEPS = 101
_STATUSES = {"running": "RUNNING", "finished": "FINISHED", "interrupted": "KILLED", "failed": "FAILED"}


@dataclass(frozen=True)
class MirroredRun:
    name: str
    status: str
    started: datetime
    ended: datetime | None
    tags: Mapping[str, str]
    params: Mapping[str, str]
    metrics: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Mapping[int, float]] = field(default_factory=dict)  # MLflow can only add to a curve


def other_means(run: StoredRun) -> dict[str, dict[str, float | None]]:
    """Return, by point, the means that a user may want beside the summary, and what the grid's `[plot]` chooses."""
    numbers = [metric for metric in run.metrics.values() if metric.kind in ("number", "share")]
    main = presenter_of(run).main_results
    results = [metric for metric in numbers if metric.own or metric.name in main][:_MOST_RESULTS]
    quantities: dict[str, Quantity] = {}
    with suppress(InputError):  # `irsexp plot` reports a choice that does not fit the run
        launch = run.manifest.launches[-1]
        plot = read_plot(launch.grid_text, run.folder, launch.overrides)
        if (
            choice := Choice(plot.metric[0] if plot.metric else None, plot.below, bool(plot.db), bool(plot.median))
        ) != Choice():
            quantities["plotted"] = choose(choice, run)
    for metric in results:
        name = re.sub(r"[^\w\- ]", "_", metric.name)
        while name in quantities:
            name += "_"
        quantities[name] = choose(Choice(metric.name), run)
    means: dict[str, dict[str, float | None]] = defaultdict(dict)
    for name, quantity in quantities.items():
        with suppress(InputError):
            frame = summarize(run, quantity).frame.filter(pl.col("counted") > 0)
            for row in frame.select("point_id", *MEAN, "counted").iter_rows(named=True):
                means[row.pop("point_id")].update({f"{name}.{column}": value for column, value in row.items()})
    return means


def run_key(run: StoredRun) -> str:
    """Return what identifies a run in MLflow: its first launch's id, which stays through resumes and moves."""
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
    run: StoredRun, summary: pl.DataFrame, parent_id: str, stored: Mapping[str, MlflowRun]
) -> Iterator[MirroredRun]:
    """Yield a run for each point that is whole or whose launch is over, since MLflow cannot remove earlier values."""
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


def find_entries(client: MlflowClient, experiment_id: str, query: str, key_tag: str) -> dict[str, MlflowRun]:
    """Return the matching runs by a tag. A twin, left by a request that timed out and yet arrived, is deleted."""
    found: dict[str, MlflowRun] = {}
    for stored in list(_search(client, experiment_id, query)):
        key = stored.data.tags.get(key_tag)
        if key is not None and found.setdefault(key, stored) is not stored:
            client.delete_run(stored.info.run_id)
    return found


def restore_deleted(client: MlflowClient, experiment_id: str, query: str) -> MlflowRun | None:
    """Bring back a matching run that was deleted in the UI, which leaves its children in place."""
    if (deleted := next(_search(client, experiment_id, query, ViewType.DELETED_ONLY), None)) is None:
        return None
    client.restore_run(deleted.info.run_id)
    return client.get_run(deleted.info.run_id)


def _search(
    client: MlflowClient, experiment_id: str, query: str, view: int = ViewType.ACTIVE_ONLY
) -> Iterator[MlflowRun]:
    token = None
    while True:
        page = client.search_runs([experiment_id], query, view, max_results=_PAGE, page_token=token)
        yield from page
        if not (token := page.token):
            return


def write_entry(client: MlflowClient, experiment_id: str, entry: MirroredRun, stored: MlflowRun | None) -> MlflowRun:
    """Create or update the run. Returns it as it was found, or as it was created."""
    name, started_ms = entry.name[:_MAX_NAME], _milliseconds(entry.started)
    tags = {**entry.tags, _NAME_TAG: name}
    if stored and not can_become(stored, entry):
        client.delete_run(stored.info.run_id)
        stored = None
    stored = stored or client.create_run(experiment_id, started_ms, tags, name)
    run_id, has, now_ms = stored.info.run_id, stored.data, int(time.time() * 1000)

    metrics = [Metric(key, value, now_ms, 0) for key, value in entry.metrics.items() if has.metrics.get(key) != value]
    for key, curve in entry.curves.items():
        metrics += [Metric(key, value, started_ms, step) for step, value in curve.items()]
    params = [Param(key, value[:_MAX_VALUE]) for key, value in entry.params.items() if key not in has.params]
    changed_tags = [RunTag(key, value) for key, value in tags.items() if has.tags.get(key) != value]
    if metrics or params or changed_tags:
        client.log_batch(run_id, metrics, params, changed_tags)

    ended_ms = _milliseconds(entry.ended) if entry.ended else None
    if entry.status == "RUNNING" and stored.info.status != "RUNNING":
        client.update_run(run_id, entry.status)
    elif entry.status != stored.info.status or ended_ms not in (None, stored.info.end_time):
        client.set_terminated(run_id, entry.status, ended_ms)
    return stored


def can_become(stored: MlflowRun, entry: MirroredRun) -> bool:
    """Say whether the stored run can be updated to `entry`. MLflow cannot change a param or take a metric back."""
    same_params = all(
        stored.data.params.get(key, value) in (value, value[:_MAX_VALUE]) for key, value in entry.params.items()
    )
    return same_params and stored.data.tags.get(ROWS_TAG, "") == entry.tags.get(ROWS_TAG, "")


def _milliseconds(moment: datetime) -> int:
    return int(moment.timestamp() * 1000)
