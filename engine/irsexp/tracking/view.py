"""How MLflow's UI first shows an experiment: as a flat table of points with their means."""

import json
from collections.abc import Sequence
from urllib.parse import quote

from mlflow.entities import Experiment

FOLDER_NAME_TAG = "irsexp.folder_name"
_VIEW = "irsexp"
_VIEW_TAG = f"mlflow.sharedViewState.{_VIEW}"
_METRICS = ("mean_bps_hz", "mean", "ci_low", "ci_high", "solved", "trials")
_COLUMNS = [*(f"metrics.`{name}`" for name in _METRICS), f"tags.`{FOLDER_NAME_TAG}`"]
_NAME_COLUMN = "attributes.`Run Name`"

EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",  # otherwise the UI opens its view for chat models
    _VIEW_TAG: json.dumps(
        {
            "selectedColumns": _COLUMNS,
            "columnOrder": [_NAME_COLUMN, *_COLUMNS],
            "orderByKey": "tags.`mlflow.runName`",  # in its usual order, the UI hides the points under their parent
            "orderByAsc": True,
            "columnWidths": {_NAME_COLUMN: 380},
        }
    ),
}


def link_to(address: str, experiment: Experiment | None) -> str:
    page = f"experiments/{experiment.experiment_id}/runs" if experiment else "experiments"
    view = f"&viewStateShareKey={_VIEW}" if experiment and _VIEW_TAG in experiment.tags else ""
    return f"{address.rstrip('/')}/#/{page}?workflowType=machine_learning{view}"


def comparison_link(address: str, experiment_id: str, run_ids: Sequence[str]) -> str:
    runs, experiments = (quote(json.dumps(list(ids), separators=(",", ":"))) for ids in (run_ids, [experiment_id]))
    return f"{address.rstrip('/')}/#/compare-runs?runs={runs}&experiments={experiments}&workflowType=machine_learning"
