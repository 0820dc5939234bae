"""Bringing MLflow up to date with a run folder. A launch's follower and `irsexp sync` do the very same."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from enum import IntEnum
from os import W_OK, access
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from mlflow.entities import Run as MlflowRun
from mlflow.entities import RunTag
from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

from irsexp.analysis.writing import csv_text
from irsexp.errors import InputError
from irsexp.grid.as_run import grid_as_run
from irsexp.notes import note
from irsexp.results import frame_by_objective
from irsexp.store.reading import StoredRun, open_run
from irsexp.tracking.contents import child_entries, parent_entry, plot_of
from irsexp.tracking.destination import Destination, is_too_many_requests
from irsexp.tracking.entries import (
    POINT_TAG,
    digest_of,
    find_children,
    find_parents,
    restored,
    write_entry,
    write_experiment,
)
from irsexp.tracking.figures import figures_of
from irsexp.tracking.view import FILES_TAG
from irsexp_base.locking import exclusive

_PAUSES_S = (0.5, 1, 2, 4, 8, 15)  # after a server has asked for one
_LOCK = ".mlflow.lock"
_FIGURES = "figures"
_FIGURES_TAG = "irsexp.figures_of"
_PROGRESS_S = 3
_Draw = Callable[[StoredRun], dict[str, bytes]]


class Extent(IntEnum):
    """How much to bring up to date; each includes those before it."""

    STATE = 0
    POINTS = 1
    FIGURES = 2


class Progress:
    """Tells the user how far a sync has come, every few seconds."""

    def __init__(self) -> None:
        self._told, self._step = -math.inf, ""

    def __call__(self, step: str) -> None:
        if time.monotonic() - self._told >= _PROGRESS_S and step != self._step:
            self._told, self._step = time.monotonic(), step
            note(f"MLflow: {step}")


def sync_run(
    folder: Path,
    destination: Destination,
    extent: Extent = Extent.FIGURES,
    between_steps: Callable[[str], None] = lambda step: None,
    draw: _Draw = figures_of,
) -> int:
    """Bring MLflow up to date, and return how many points it holds.

    `between_steps` is told what comes next. It may raise, to give up.
    """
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
    folder: Path, destination: Destination, extent: Extent, between_steps: Callable[[str], None], draw: _Draw
) -> int:
    between_steps(step := f"reading {folder}")
    client, run = destination.client, open_run(folder)
    experiment = str(destination.experiment_id(run.name))
    between_steps(step)
    found, former = find_parents(destination, experiment, run)
    between_steps(step)
    parent = write_entry(client, experiment, parent_entry(run, destination), restored(client, found))
    if extent is Extent.STATE:
        return 0

    parent_id, summary = parent.info.run_id, frame_by_objective(run)
    between_steps(step)
    children = find_children(client, parent)
    gone = [children.pop(point_id) for point_id in children.keys() - run.manifest.records().keys()]
    gone += [stored for each in former for stored in (*find_children(client, each).values(), each)]
    for count, stored in enumerate(gone):
        between_steps(f"{count:,} of {len(gone):,} old entries removed")
        client.delete_run(stored.info.run_id)
    for count, entry in enumerate(child_entries(run, summary, parent_id, children)):
        between_steps(f"{count:,} of {len(run.points):,} points written")
        point_id = entry.tags[POINT_TAG]
        children[point_id] = write_entry(client, experiment, entry, children.get(point_id))
    between_steps("writing the grid, the summary and the figures")
    _write_artifacts(destination, parent, run, summary, draw if extent is Extent.FIGURES else None)
    write_entry(client, experiment, parent_entry(run, destination, parent_id), client.get_run(parent_id))
    write_experiment(client, experiment)
    return len(children)


def _write_artifacts(
    destination: Destination, parent: MlflowRun, run: StoredRun, summary: pl.DataFrame, draw: _Draw | None
) -> None:
    """Without `draw`, figures that are out of date are only removed."""
    artifacts, tags = destination.artifacts_of(parent), parent.data.tags
    texts = {"grid.toml": run.manifest.grid_text, "summary.csv": csv_text(summary)}
    with suppress(InputError):
        texts["grid.toml"] = grid_as_run(run.manifest)
    digest, stored = digest_of([texts, plot_of(run)]), artifacts.list_artifacts(_FIGURES)
    if tags.get(_FIGURES_TAG) == digest and artifacts.list_artifacts():
        return
    figures = draw(run) if draw else {}
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name, text in texts.items():
            Path(scratch, name).write_bytes(text.encode())
        for name, content in figures.items():
            Path(scratch, _FIGURES).mkdir(exist_ok=True)
            Path(scratch, _FIGURES, name).write_bytes(content)
        artifacts.log_artifacts(scratch)
    for stale in {file.path for file in stored if not file.is_dir} - {f"{_FIGURES}/{name}" for name in figures}:
        if isinstance(artifacts, LocalArtifactRepository):  # its own call reads a % in the folder's name as a code
            Path(artifacts.artifact_dir, stale).unlink(missing_ok=True)
        else:
            artifacts.delete_artifacts(stale)
    if draw or tags.get(_FIGURES_TAG):
        new = {FILES_TAG: " ".join(figures), _FIGURES_TAG: digest if draw else ""}
        destination.client.log_batch(parent.info.run_id, tags=[RunTag(key, value) for key, value in new.items()])
