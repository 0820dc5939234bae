"""How MLflow's page first shows a run: the columns of its table, its chart, and the links that open them.

A view is a tag of the experiment, in the form in which MLflow's own Share button stores one.
"""

import json
import re
from collections.abc import Collection, Hashable, Iterable
from itertools import cycle

from mlflow.entities import Experiment, Run

from irsexp.analysis.keys import distinct_values
from irsexp.grid.plot import Plot
from irsexp.store.reading import StoredRun

FOLDER_NAME_TAG, METRIC_TAG, RESULT_TAG = "irsexp.folder_name", "irsexp.metric", "irsexp.result"
FAMILY_TAG = "irsexp.family"  # a parent's id, on it and on its children, since a query has no "or"
FILES_TAG = "irsexp.figure_files"  # the main figure's come first
COLOUR_TAG = "mlflow.runColor"
PLOTTED, IN_DBM = "plotted", "mean_dbm"
TABLE_VIEW = "irsexp"
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")  # for light and dark pages
_NAME_COLUMN = "attributes.`Run Name`"
# In its usual order, the page hides the points under their parent.
_ORDER = {"orderByKey": "tags.`mlflow.runName`", "orderByAsc": True}


def view_tag(view: str) -> str:
    return f"mlflow.sharedViewState.{view}"


def _table_view() -> str:
    """MLflow writes every digit of a number, and cuts what does not fit. So a mean's column must hold its exponent."""
    widths = {_NAME_COLUMN: 300, f"tags.`{RESULT_TAG}`": 320, f"tags.`{METRIC_TAG}`": 160, "metrics.`mean`": 210}
    columns = [*widths, "metrics.`solved`", "metrics.`trials`", f"tags.`{FOLDER_NAME_TAG}`"]
    return json.dumps({"selectedColumns": columns[1:], "columnOrder": columns, "columnWidths": widths, **_ORDER})


EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",  # otherwise the UI opens its view for chat models
    view_tag(TABLE_VIEW): _table_view(),
}


def figure_links(parents: Iterable[Run]) -> str:
    """Return the line of Markdown that stands above an experiment's table and charts."""
    links = []
    for parent in parents:
        name, page = (
            re.sub(r"[^ \w]|_", lambda found: f"&#{ord(found[0])};", parent.info.run_name),
            run_link("", parent),
        )
        figure = main_figure(parent.data.tags.get(FILES_TAG, "").split())
        links += [f"[figures of {name}]({run_link('', parent, f'/artifacts/figures/{figure}')})"] if figure else []
        links += [f"[how to run {name} again]({page})"]
    return f"Open: {' · '.join(links)}"


def main_figure(files: Iterable[str]) -> str | None:
    return next((name for name in files if name.endswith(".png")), None)


def x_key(run: StoredRun, plot: Plot) -> str | None:
    """Return the swept key of the chart's x axis: that of `[plot]`, or else the number with the most values."""
    if plot.x in run.swept:
        return plot.x
    return max(
        run.swept, key=lambda name: (run.keys[name].is_numeric, len(distinct_values(run.points, name))), default=None
    )


def colours(curves: Iterable[Hashable]) -> dict[Hashable, str]:
    return dict(zip(dict.fromkeys(curves), cycle(_COLOURS)))


def family_query(parent_id: str) -> str:
    return f"tags.`{FAMILY_TAG}` = '{parent_id}'"


def chart_view(run: StoredRun, plot: Plot, parent_id: str, metrics: Collection[str]) -> str:
    """Return the view of a run's result against its sweep. `metrics` are those that its points have."""
    y = next((name for name in (f"{PLOTTED}.mean", IN_DBM, "mean_bps_hz") if name in metrics), "mean")
    chart: dict[str, object] = {"type": "BAR", "metricKey": y}
    if x := x_key(run, plot):
        chart = {"type": "SCATTER", "xaxis": {"key": x, "type": "PARAM"}, "yaxis": {"key": y, "type": "METRIC"}}
    chart |= {"uuid": "chart", "metricSectionId": "result", "runsCountToCompare": len(run.points) + 1}
    section = {"uuid": "result", "name": "Result", "display": True, "columns": 1, "cardHeight": 500}
    return json.dumps(
        {
            "searchFilter": family_query(parent_id),
            "runsHiddenMode": "SHOW_ALL",
            "compareRunCharts": [chart],
            "compareRunSections": [section],
            "isAccordionReordered": True,  # so that MLflow's own sections come after it
            **_ORDER,
        }
    )


def link_to(address: str, experiment: Experiment | None, chart: str = "") -> str:
    """Link to an experiment's table, or to the view of that name."""
    page = f"experiments/{experiment.experiment_id}/runs" if experiment else "experiments"
    view = f"&viewStateShareKey={TABLE_VIEW}" if experiment and view_tag(TABLE_VIEW) in experiment.tags else ""
    view = f"&viewStateShareKey={chart}&compareRunsMode=CHART" if chart else view
    return f"{address.rstrip('/')}/#/{page}?workflowType=machine_learning{view}"


def run_link(address: str, run: Run, tab: str = "") -> str:
    """Without an address, the link is from MLflow's own page."""
    page = f"#/experiments/{run.info.experiment_id}/runs/{run.info.run_id}{tab}?workflowType=machine_learning"
    return f"{address.rstrip('/')}/{page}" if address else page
