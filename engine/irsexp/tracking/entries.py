"""Finding and writing MLflow's runs: which one stands for a folder or a point, and how it is brought up to date."""

import hashlib
import re
import socket
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import LifecycleStage, Metric, Param, RunTag, ViewType
from mlflow.entities import Run as MlflowRun
from mlflow.exceptions import MlflowException

from irsexp.errors import InputError
from irsexp.store.reading import StoredRun, open_run
from irsexp.tracking.destination import Destination
from irsexp.tracking.view import EXPERIMENT_TAGS, TABLE_VIEW, figure_links, view_tag

RUN_TAG, POINT_TAG, PARENT_TAG = "irsexp.run", "irsexp.point_id", "mlflow.parentRunId"
FOLDER_TAG = "irsexp.folder"
ROWS_TAG = "irsexp.rows_since"  # the launch that began a point's present rows
_PLACE_TAG, _MACHINE_TAG = "irsexp.place", "irsexp.machine"
_NAME_TAG, _NOTE_TAG, _NOTE_DIGEST_TAG = "mlflow.runName", "mlflow.note.content", "irsexp.note"
_PARENTS = f"tags.`{RUN_TAG}` != ''"
_MOST_LINKED = 5  # the newest runs of an experiment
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
    absent: Collection[str] = ()  # the metrics that it must not have
    note: str = ""  # its description, in Markdown


def digest_of(value: object) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=8).hexdigest()


def identity_tags(run: StoredRun, destination: Destination) -> dict[str, str]:
    """Return what tells a run folder from every other one. A copy has another place, and a new run another key."""
    return {
        RUN_TAG: _run_key(run),
        _PLACE_TAG: destination.place_of(run.folder),
        _MACHINE_TAG: digest_of(socket.gethostname()),
        FOLDER_TAG: str(run.folder.resolve()),
    }


def _run_key(run: StoredRun) -> str:
    """Return the first launch's id, which stays through resumes, moves and copies."""
    return re.sub(r"\W", "", run.manifest.launches[0].id)


def find_parents(
    destination: Destination, experiment_id: str, run: StoredRun
) -> tuple[MlflowRun | None, list[MlflowRun]]:
    """Return the folder's parent run, even if it was deleted in the UI, and those of the runs that it held before."""
    client, ours = destination.client, identity_tags(run, destination)
    # A grid may have been renamed. A server's other experiments are other people's.
    experiments = [each.experiment_id for each in client.search_experiments()] if destination.database else []
    here, moved, former = [], [], []
    for stored in _search(client, experiments or [experiment_id], _PARENTS, ViewType.ALL):
        tags = stored.data.tags
        place = tags.get(_PLACE_TAG) or destination.place_of(Path(tags.get(FOLDER_TAG, "")))  # older releases had none
        is_same_run = tags[RUN_TAG] == ours[RUN_TAG] and stored.info.experiment_id == experiment_id
        if place != ours[_PLACE_TAG]:
            moved += [stored] if is_same_run and not _holds(destination.folder_at(place), run) else []
        elif is_same_run:
            here.append(stored)
        elif destination.database or tags.get(_MACHINE_TAG) == ours[_MACHINE_TAG]:
            former.append(stored)
    parent = min([*here, *moved], key=_is_deleted, default=None)
    return parent, [each for each in (*here, *former) if each is not parent and not _is_deleted(each)]


def _holds(folder: Path, run: StoredRun) -> bool:
    """Say whether another folder has a copy of the run."""
    try:
        return not folder.samefile(run.folder) and _run_key(open_run(folder)) == _run_key(run)
    except (InputError, OSError):
        return False


def _is_deleted(stored: MlflowRun) -> bool:
    return bool(stored.info.lifecycle_stage == LifecycleStage.DELETED)


def restored(client: MlflowClient, stored: MlflowRun | None) -> MlflowRun | None:
    """Bring back a run that was deleted in the UI, which leaves its children in place."""
    if stored is None or not _is_deleted(stored):
        return stored
    client.restore_run(stored.info.run_id)
    return client.get_run(stored.info.run_id)


def _children_query(parent_id: str) -> str:
    return f"tags.`{PARENT_TAG}` = '{parent_id}'"


def find_children(client: MlflowClient, parent: MlflowRun) -> dict[str, MlflowRun]:
    """Return the runs of a parent's points. A twin, left by a request that timed out and yet arrived, is deleted."""
    found: dict[str, MlflowRun] = {}
    for stored in list(_search(client, [parent.info.experiment_id], _children_query(parent.info.run_id))):
        key = stored.data.tags.get(POINT_TAG)
        if key is not None and found.setdefault(key, stored) is not stored:
            client.delete_run(stored.info.run_id)
    return found


def _search(
    client: MlflowClient, experiment_ids: list[str], query: str, view: int = ViewType.ACTIVE_ONLY
) -> Iterator[MlflowRun]:
    token = None
    while True:
        page = client.search_runs(experiment_ids, query, view, max_results=_PAGE, page_token=token)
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
    tags |= _note_tags(entry.note, stored.data.tags if stored else {})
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
    is_stale = not stored.data.metrics.keys().isdisjoint(entry.absent)
    return same_params and not is_stale and stored.data.tags.get(ROWS_TAG, "") == entry.tags.get(ROWS_TAG, "")


def write_experiment(client: MlflowClient, experiment_id: str) -> None:
    """Bring the experiment's table and its links up to date."""
    has = client.get_experiment(experiment_id).tags
    parents = client.search_runs([experiment_id], _PARENTS, max_results=_MOST_LINKED)
    tags = {view_tag(TABLE_VIEW): EXPERIMENT_TAGS[view_tag(TABLE_VIEW)], **_note_tags(figure_links(parents), has)}
    with suppress(MlflowException):  # a server may let its users add runs to an experiment that they cannot change
        for key in (key for key, value in tags.items() if has.get(key) != value):
            client.set_experiment_tag(experiment_id, key, tags[key])


def _note_tags(note: str, has: Mapping[str, str]) -> dict[str, str]:
    """Return the tags of a description. One that a user has written or edited stays."""
    is_users = has.get(_NOTE_TAG) and digest_of(has[_NOTE_TAG]) != has.get(_NOTE_DIGEST_TAG)
    return {_NOTE_TAG: note, _NOTE_DIGEST_TAG: digest_of(note)} if note and not is_users else {}


def _milliseconds(moment: datetime) -> int:
    return int(moment.timestamp() * 1000)
