"""What MLflow is told of a run folder: a parent run, and a child for each point."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from mlflow.entities import Run as MlflowRun

from irsexp.analysis.caveats import code_mark
from irsexp.analysis.keys import point_name, table_keys, values_of
from irsexp.analysis.quantity import Choice, Quantity, choose
from irsexp.analysis.standing import COLUMNS, PointStanding
from irsexp.analysis.statistics import Interval
from irsexp.analysis.summary import MEAN, summarize
from irsexp.analysis.tables import in_any_size, limits_text, number
from irsexp.errors import InputError
from irsexp.grid.loading import read_plot
from irsexp.grid.plot import Plot
from irsexp.grid.toml_text import read_text
from irsexp.notes import command_line
from irsexp.presenter import presenter_of
from irsexp.store.reading import StoredRun
from irsexp.text import printable, value_text
from irsexp.tracking.destination import Destination
from irsexp.tracking.entries import PARENT_TAG, POINT_TAG, ROWS_TAG, MirroredRun, can_become, identity_tags
from irsexp.tracking.view import (
    COLOUR_TAG,
    FAMILY_TAG,
    FOLDER_NAME_TAG,
    IN_DBM,
    METRIC_TAG,
    PLOTTED,
    RESULT_TAG,
    colours,
    x_key,
)
from irsexp_tasks.columns import SCHEME, SECONDS

_REPLAY_TAG = "irsexp.replay"
_PALE_GREY = "#CCCCCC"  # a parent is in the chart's legend, and must not pass for a scheme
_MOST_RESULTS = 50
_MAX_STEPS = 101
_STATUSES = {"running": "RUNNING", "finished": "FINISHED", "interrupted": "KILLED", "failed": "FAILED"}
# These come and go with the grid's `[plot]` and `[precision]`, or with further trials.
_OPTIONAL = (*(f"{PLOTTED}.{column}" for column in (*MEAN, "counted")), *COLUMNS, "events")


def plot_of(run: StoredRun) -> Plot:
    """Return the `[plot]` that `irsexp plot` would use now. That command reports one that is wrong."""
    launch, file = run.manifest.launches[-1], run.grid_file
    with suppress(InputError):
        if file and file.is_file() and read_text(file) != launch.grid_text:
            from irsexp.figures.request import PlotRequest  # Matplotlib, which is slow to import

            return PlotRequest.of(run).grid
        return read_plot(launch.grid_text, run.folder, launch.overrides)
    return Plot()


def other_means(run: StoredRun) -> dict[str, dict[str, float | None]]:
    """Return, by point, the means that a user may want beside the summary, and what the grid's `[plot]` chooses."""
    numbers = [metric for metric in run.metrics.values() if metric.kind in ("number", "share")]
    main = presenter_of(run).main_results
    results = [metric for metric in numbers if metric.own or metric.name in main][:_MOST_RESULTS]
    quantities: dict[str, Quantity] = {}
    with suppress(InputError):  # `irsexp plot` reports a choice that does not fit the run
        plot = plot_of(run)
        choice = Choice(plot.metric[0] if plot.metric else None, plot.below, bool(plot.db), bool(plot.median))
        if choice != Choice():
            quantities[PLOTTED] = choose(choice, run)
    for metric in results:
        name = re.sub(r"[^\w\- ]", "_", metric.name)
        while name in quantities:
            name += "_"
        quantities[name] = choose(Choice(metric.name), run)
    means: dict[str, dict[str, float | None]] = defaultdict(dict)
    for name, quantity in quantities.items():
        with suppress(InputError):
            frame = summarize(run, quantity).frame.filter(pl.col("counted") > 0)
            if name in main:  # one that is fixed by design, such as a budget used in full, keeps its released limits
                frame = frame.with_columns(pl.col(MEAN[1:]).fill_null(pl.when(pl.col("counted") > 1).then("mean")))
            for row in frame.select("point_id", *MEAN, "counted").iter_rows(named=True):
                means[row.pop("point_id")].update({f"{name}.{column}": value for column, value in row.items()})
    return means


def parent_entry(run: StoredRun, destination: Destination, parent_id: str = "") -> MirroredRun:
    """Without its id, it has only what a launch's first update needs."""
    launches, folder = run.manifest.launches, run.folder.resolve()
    last = launches[-1]
    tags = identity_tags(run, destination) | {
        "irsexp.state": last.state,
        "irsexp.launches": ", ".join(launch.state for launch in launches[-100:]),
        "irsexp.version": last.versions.get("irsexp", ""),
    }
    name = run.name if folder.name == run.name else f"{run.name} ({folder.name})"
    entry = MirroredRun(name, _STATUSES[last.state], launches[0].started, last.ended, tags, {"seed": str(run.seed)})
    if not parent_id:
        return entry
    return replace(entry, tags=tags | {FAMILY_TAG: parent_id, COLOUR_TAG: _PALE_GREY}, note=_description(run))


def _description(run: StoredRun) -> str:
    """Return Markdown. A user's text stands only in a line of code, where it has no meaning."""
    replay = next(iter(_replay_commands(run).values()), None)
    return (
        (f"Run one trial again, and check it against its stored row:\n\n    {replay}\n\n" if replay else "")
        + "The tab **Artifacts** has `grid.toml`: the study as it ran, with its `--set` and `--trials`. To run all "
        "of it again, save that file beside your code, and give:\n\n"
        f"    {command_line('launch', 'grid.toml', '--out', 'again')}"
    )


def _replay_commands(run: StoredRun) -> dict[str, str]:
    """Return, by point, the command that replays its first stored trial."""
    present, folder = run.inventory().present, run.folder.resolve()
    return {
        point.point_id: printable(command_line("replay", folder, point.trial_id(int(trials.argmax()))))
        for point in run.points
        if (trials := present.get(point.point_id)) is not None and trials.any()
    }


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
    further, replays = cache(lambda: other_means(run)), _replay_commands(run)
    x = x_key(run, plot_of(run))
    curves = [values_of(point, [name for name in run.swept if name != x]) for point in run.points]
    colour_of = colours(curves)
    for point, record, row, look in zip(run.points, run.manifest.points, rows, curves, strict=True):
        whole = row["trials"] >= record.trials or last.state == "finished"
        if not whole and (last.state == "running" or not row["trials"]):
            continue
        tags = {PARENT_TAG: parent_id, POINT_TAG: point.point_id, FOLDER_NAME_TAG: folder_name}
        tags[FAMILY_TAG] = parent_id
        tags |= {ROWS_TAG: record.since} if record.since else {}
        tags |= {f"irsexp.{mark}": "; ".join(record.changes)} if (mark := code_mark(record)) else {}
        tags |= {_REPLAY_TAG: replays[point.point_id]} if point.point_id in replays else {}
        quantity = Quantity(run.manifest.metric(record.objective) or SECONDS)
        # Whatever the objective, one set of names holds its numbers.
        row |= {usual: row[name] for usual, name in presenter.own_names.items() if row.get(name) is not None}
        tags |= {METRIC_TAG: quantity.metric.name, RESULT_TAG: _result_text(row, quantity), COLOUR_TAG: colour_of[look]}
        values = row | further().get(point.point_id, {})
        if quantity.db_offset:
            values[IN_DBM] = Interval(row["mean"]).in_db(quantity.db_offset).mean
        metrics = {key: float(value) for key, value in values.items() if value is not None and math.isfinite(value)}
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
            metrics=metrics,
            absent={*values, *_OPTIONAL} - metrics.keys(),
        )
        curve, known = presenter.trace_name(record.objective), stored.get(point.point_id)
        traced = known is not None and curve in known.data.metrics and can_become(known, entry)
        if whole and curve and not traced and (trace := traces()[0].get(point.point_id)):
            tags["irsexp.convergence_trials"] = str(min(row["trials"], traces()[1]))
            entry = replace(entry, curves={curve: _thinned(trace)})
        yield entry


def _result_text(row: Mapping[str, Any], quantity: Quantity) -> str:
    """Write the mean and its interval as text, with few enough digits to be read at a glance."""
    interval = Interval(*map(row.get, MEAN))
    form = in_any_size([interval.mean]).replace("3e", "2e")
    words = [number(interval.mean, form), quantity.unit, "" if interval.high is None else limits_text(interval, form)]
    remark = PointStanding(row["trials"], row["wanted"], row["few_carry_mean"], row.get("precise"), None).remark
    return ", ".join(filter(None, ["no value" if interval.mean is None else " ".join(filter(None, words)), remark]))


def _thinned(trace: list[float]) -> dict[int, float]:
    steps = np.unique(np.linspace(0, len(trace) - 1, _MAX_STEPS).round().astype(int))
    return {int(step): trace[step] for step in steps}
