"""Making one MLflow run say what it should, by writing only what differs. So a second sync writes nothing."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag, ViewType
from mlflow.entities import Run as Stored

ROWS_TAG = "irsexp.rows_since"  # the launch that began a point's present rows
_NAME_TAG = "mlflow.runName"
_MAX_NAME, _MAX_VALUE, _PAGE = 240, 6000, 1000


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


def find_entries(client: MlflowClient, experiment_id: str, query: str, key_tag: str) -> dict[str, Stored]:
    """Return the matching runs by a tag. A twin, left by a request that timed out and yet arrived, is deleted."""
    found: dict[str, Stored] = {}
    for stored in list(_search(client, experiment_id, query)):
        key = stored.data.tags.get(key_tag)
        if key is not None and found.setdefault(key, stored) is not stored:
            client.delete_run(stored.info.run_id)
    return found


def restore_deleted(client: MlflowClient, experiment_id: str, query: str) -> Stored | None:
    """Bring back a matching run that was deleted in the UI, which leaves its children in place."""
    if (deleted := next(_search(client, experiment_id, query, ViewType.DELETED_ONLY), None)) is None:
        return None
    client.restore_run(deleted.info.run_id)
    return client.get_run(deleted.info.run_id)


def _search(client: MlflowClient, experiment_id: str, query: str, view: int = ViewType.ACTIVE_ONLY) -> Iterator[Stored]:
    token = None
    while True:
        page = client.search_runs([experiment_id], query, view, max_results=_PAGE, page_token=token)
        yield from page
        if not (token := page.token):
            return


def write_entry(client: MlflowClient, experiment_id: str, entry: MirroredRun, stored: Stored | None) -> Stored:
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


def can_become(stored: Stored, entry: MirroredRun) -> bool:
    """MLflow cannot change a param or take a metric back. So a renamed or recomputed point gets a new run."""
    same_params = all(
        stored.data.params.get(key, value) in (value, value[:_MAX_VALUE]) for key, value in entry.params.items()
    )
    return same_params and stored.data.tags.get(ROWS_TAG, "") == entry.tags.get(ROWS_TAG, "")


def _milliseconds(moment: datetime) -> int:
    return int(moment.timestamp() * 1000)
