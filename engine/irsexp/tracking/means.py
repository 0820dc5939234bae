"""The mean of each of a run's results, under names that MLflow accepts."""

import re
from collections import defaultdict
from contextlib import suppress

import polars as pl

from irs_core.model.objectives import OBJECTIVES
from irsexp.analysis.quantity import Choice, Quantity, choose
from irsexp.analysis.summary import MEAN, summarize
from irsexp.errors import InputError
from irsexp.grid.plot_reading import read_plot
from irsexp.store.reading import StoredRun

_MOST_RESULTS = 50
_OBJECTIVE_COLUMNS = [objective.column for objective in OBJECTIVES.values()]


def other_means(run: StoredRun) -> dict[str, dict[str, float | None]]:
    """Return, by point, the means that a user may want beside the summary, and what the grid's `[plot]` chooses."""
    numbers = [metric for metric in run.metrics.values() if metric.kind in ("number", "share")]
    results = [metric for metric in numbers if metric.own or metric.name in _OBJECTIVE_COLUMNS][:_MOST_RESULTS]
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
