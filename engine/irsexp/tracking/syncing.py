"""Bringing MLflow up to date with a run folder. A launch's follower and `irsexp sync` do the very same."""

import hashlib
import time
from collections.abc import Callable
from contextlib import nullcontext
from enum import IntEnum
from os import W_OK, access
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from mlflow import MlflowClient
from mlflow.entities import Run as MlflowRun

from irsexp.analysis.writing import csv_text
from irsexp.results import frame_by_objective
from irsexp.store.reading import StoredRun, open_run
from irsexp.tracking.contents import (
    POINT_TAG,
    RUN_TAG,
    child_entries,
    children_query,
    find_entries,
    parent_entry,
    parent_query,
    restore_deleted,
    run_key,
    write_entry,
)
from irsexp.tracking.destination import Destination, is_too_many_requests
from irsexp.tracking.figures import figures_of
from irsexp_base.locking import exclusive

_PAUSES_S = (0.5, 1, 2, 4, 8, 15)  # after a server has asked for one
_LOCK = ".mlflow.lock"
_FIGURES_TAG = "irsexp.figures_of"
_Draw = Callable[[StoredRun], dict[str, bytes]]


class Extent(IntEnum):
    """How much to bring up to date; each includes those before it."""

    STATE = 0
    POINTS = 1
    FIGURES = 2


def sync_run(
    folder: Path,
    destination: Destination,
    extent: Extent = Extent.FIGURES,
    between_steps: Callable[[], None] = lambda: None,
    draw: _Draw = figures_of,
) -> int:
    """Bring MLflow up to date, and return how many points it holds. `between_steps` may raise, to give up."""
    # Two syncs at once would each find a run missing, and each create it.
    with destination.reporting_failures(), exclusive(folder / _LOCK) if access(folder, W_OK) else nullcontext():
        for pause_s in _PAUSES_S:
            try:
                return _sync_once(folder, destination, extent, between_steps, draw)
            except Exception as error:
                if not is_too_many_requests(error):
                    raise
                time.sleep(pause_s)  # the next attempt writes only what is still missing
        return _sync_once(folder, destination, extent, between_steps, draw)


def _sync_once(
    folder: Path, destination: Destination, extent: Extent, between_steps: Callable[[], None], draw: _Draw
) -> int:
    between_steps()
    client, run = destination.client, open_run(folder)
    experiment = str(destination.experiment_id(run.name))
    between_steps()
    found = find_entries(client, experiment, parent_query(run), RUN_TAG).get(run_key(run))
    between_steps()
    parent = write_entry(
        client, experiment, parent_entry(run), found or restore_deleted(client, experiment, parent_query(run))
    )
    if extent is Extent.STATE:
        return 0

    parent_id, summary = parent.info.run_id, frame_by_objective(run)
    between_steps()
    children = find_entries(client, experiment, children_query(parent_id), POINT_TAG)
    for point_id in children.keys() - run.manifest.records().keys():  # it was dropped
        client.delete_run(children.pop(point_id).info.run_id)
    for entry in child_entries(run, summary, parent_id, children):
        between_steps()
        point_id = entry.tags[POINT_TAG]
        children[point_id] = write_entry(client, experiment, entry, children.get(point_id))
    between_steps()
    _write_artifacts(client, parent, run, summary, draw if extent is Extent.FIGURES else None)
    return len(children)


def _write_artifacts(
    client: MlflowClient, parent: MlflowRun, run: StoredRun, summary: pl.DataFrame, draw: _Draw | None
) -> None:
    texts = {"grid.toml": run.manifest.grid_text, "summary.csv": csv_text(summary)}
    digest, parent_id = hashlib.blake2b(repr(texts).encode(), digest_size=8).hexdigest(), parent.info.run_id
    if parent.data.tags.get(_FIGURES_TAG) == digest and client.list_artifacts(parent_id):
        return
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name, text in texts.items():
            Path(scratch, name).write_bytes(text.encode())
        for name, content in draw(run).items() if draw else ():
            Path(scratch, "figures").mkdir(exist_ok=True)
            Path(scratch, "figures", name).write_bytes(content)
        client.log_artifacts(parent_id, scratch)
    if draw:
        client.set_tag(parent_id, _FIGURES_TAG, digest)
