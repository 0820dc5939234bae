"""Bringing MLflow up to date with a run folder. A launch's follower and `irsexp sync` do the very same."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from enum import IntEnum
from os import W_OK, access
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Run as Stored

from irsexp.analysis.formats import csv_text
from irsexp.errors import InputError
from irsexp.irs.results import frame_by_objective
from irsexp.store.reading import StoredRun, open_run
from irsexp.tracking.contents import PARENT_TAG, POINT_TAG, RUN_TAG, child_entries, parent_entry, run_key
from irsexp.tracking.destination import Destination
from irsexp.tracking.entries import find_entries, write_entry

_LOCK = ".mlflow.lock"
_FIGURES_TAG = "irsexp.figures_of"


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
) -> int:
    """Return how many points MLflow holds. `between_steps` may raise, to give up."""
    with destination.reporting_failures(), _one_at_a_time(folder):
        between_steps()
        client, run = destination.client, open_run(folder)
        experiment = str(destination.experiment_id(run.name))
        between_steps()
        parents = find_entries(client, experiment, f"tags.`{RUN_TAG}` = '{run_key(run)}'", RUN_TAG)
        between_steps()
        parent = write_entry(client, experiment, parent_entry(run), parents.get(run_key(run)))
        if extent is Extent.STATE:
            return 0

        parent_id, summary = parent.info.run_id, frame_by_objective(run)
        between_steps()
        children = find_entries(client, experiment, f"tags.`{PARENT_TAG}` = '{parent_id}'", POINT_TAG)
        for entry in child_entries(run, summary, parent_id, children):
            between_steps()
            point_id = entry.tags[POINT_TAG]
            children[point_id] = write_entry(client, experiment, entry, children.get(point_id))
        between_steps()
        _write_artifacts(client, parent, run, summary, extent)
        return len(children)


def _one_at_a_time(folder: Path) -> AbstractContextManager[object]:
    """Two syncs at once would each find a run missing, and each create it."""
    return FileLock(folder / _LOCK) if access(folder, W_OK) else nullcontext()


def _write_artifacts(
    client: MlflowClient, parent: Stored, run: StoredRun, summary: pl.DataFrame, extent: Extent
) -> None:
    texts = {"grid.toml": run.manifest.grid_text, "summary.csv": csv_text(summary)}
    digest, parent_id = hashlib.blake2b(repr(texts).encode(), digest_size=8).hexdigest(), parent.info.run_id
    if parent.data.tags.get(_FIGURES_TAG) == digest and client.list_artifacts(parent_id):
        return
    with TemporaryDirectory() as scratch:
        for name, text in texts.items():
            Path(scratch, name).write_bytes(text.encode())
        if extent is Extent.FIGURES:
            from irsexp.irs.drawing import write_default_figures

            with suppress(InputError):  # some runs cannot be plotted without options
                write_default_figures(run, Path(scratch, "figures"))
        client.log_artifacts(parent_id, scratch)
    if extent is Extent.FIGURES:
        client.set_tag(parent_id, _FIGURES_TAG, digest)
