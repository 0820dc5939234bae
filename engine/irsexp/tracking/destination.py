"""The MLflow store that a run is mirrored to: a server or an SQLite file."""

import os
import re
import shutil
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Self

import requests
import sqlalchemy
from mlflow import MlflowClient
from mlflow.entities import LifecycleStage, Run
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repo import ArtifactRepository
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from irsexp.errors import InputError, RunError
from irsexp.notes import quoted
from irsexp.tracking.settings import check_uri, default_database, without_passwords
from irsexp.tracking.view import EXPERIMENT_TAGS
from irsexp_base.files import put_in_place
from irsexp_base.locking import exclusive
from irsexp_base.user_cache import writable_folder

ARTIFACTS = "irsexp-artifacts"
_BUSY_TIMEOUT_S = 60
_MAX_NAME = 240
_MAX_CAUSE = 300


@dataclass(frozen=True)
class Destination:
    uri: str
    database: Path | None = None  # if it is an SQLite file

    @classmethod
    def of(cls, uri: str | None, run_folder: Path) -> Self:
        if uri is None:
            return cls("", default_database(run_folder))
        check_uri(uri)
        if uri.startswith("sqlite:///") and (name := sqlalchemy.make_url(uri).database):
            return cls(uri, Path(name).expanduser().absolute())
        if "://" not in uri and uri.endswith(".db"):
            return cls(uri, Path(uri).expanduser().absolute())
        return cls(uri)

    def __str__(self) -> str:
        return str(self.database or without_passwords(self.uri))

    def place_of(self, folder: Path) -> str:
        """Say where a run folder lies. It is told from a database, so that the two can move together."""
        if self.database is None:
            return str(folder.resolve())
        if not self.uri:  # the database lies beside the folder, or beside a link to it
            return Path(os.path.abspath(folder)).name  # noqa: PTH100
        try:
            return Path(os.path.relpath(folder.resolve(), self.database.parent.resolve())).as_posix()
        except ValueError:  # another drive
            return str(folder.resolve())

    def folder_at(self, place: str) -> Path:
        return self.database.parent / place if self.database else Path(place)

    @cached_property
    def client(self) -> MlflowClient:
        return MlflowClient(prepare_database(self.database) if self.database else self.uri)

    def artifacts_of(self, run: Run) -> ArtifactRepository:
        """MLflow's client cannot delete a run's files, and it remembers their old place after a move."""
        return get_artifact_repository(run.info.artifact_uri, self.client.tracking_uri)

    @contextmanager
    def reporting_failures(self) -> Iterator[None]:
        """Turn whatever the store raises into one short line."""
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(self._explained(error)) from error

    def _explained(self, error: BaseException) -> str:
        cause: BaseException | None = error
        while cause:
            if isinstance(cause, requests.ConnectionError | requests.Timeout) and "SSL" not in str(cause):
                return f"{self} does not answer."
            cause = cause.__cause__ or cause.__context__
        text = without_passwords(str(error).strip().partition("\n")[0])[:_MAX_CAUSE].rstrip(".")
        if self.database and "out-of-date database schema" in text:
            upgrade = f"mlflow db upgrade {quoted(f'sqlite:///{self.database}')}"
            setting = (
                "set MLFLOW_DISABLE_TELEMETRY=true&&" if sys.platform == "win32" else "MLFLOW_DISABLE_TELEMETRY=true"
            )
            return (
                f"{self} was written by another version of MLflow. If that was an older one, keep a copy of the file, "
                f"and upgrade it with all its runs: {setting} {upgrade}"
            )
        damaged = self.database and any(sign in text for sign in ("malformed", "not a database", "schema"))
        remedy = " Move it away, and sync makes a new one." if damaged else ""
        return f"{self}: {text or type(error).__name__}.{remedy}"

    def experiment_id(self, grid_name: str, create: bool = True) -> str | None:
        """Find the grid's experiment. A deleted one keeps its name and stays deleted, so its successor is numbered."""
        names = (grid_name[:_MAX_NAME] + (f" ({number})" if number > 1 else "") for number in count(1))
        name = next(names)
        while (found := self.client.get_experiment_by_name(name)) and found.lifecycle_stage != LifecycleStage.ACTIVE:
            name = next(names)
        if found or not create:
            return found.experiment_id if found else None
        location = artifact_location(self.database.parent) if self.database else None
        try:
            return self.client.create_experiment(name, location, EXPERIMENT_TAGS)
        except MlflowException:
            if made_meanwhile := self.experiment_id(grid_name, create=False):
                return made_meanwhile
            raise


def is_too_many_requests(error: BaseException) -> bool:
    """Say whether a server has asked for a pause. MLflow passes the status on only as text."""
    return bool(re.search(r"too many (429|503) error|error code (429|503)|REQUEST_LIMIT_EXCEEDED", str(error)))


def artifact_location(folder: Path) -> str:
    return (folder / ARTIFACTS).as_uri()


def prepare_database(path: Path) -> str:
    """Make the database ready and return its URI."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with exclusive(path.with_name(f".{path.name}.lock"), 2 * _BUSY_TIMEOUT_S):
        if not path.exists() or path.stat().st_size == 0:
            _create(path)
        _follow_move(path)
    return _uri(path)


def _uri(path: Path) -> str:
    url = sqlalchemy.URL.create("sqlite", database=path.as_posix(), query={"timeout": str(_BUSY_TIMEOUT_S)})
    return url.render_as_string()


def _create(path: Path) -> None:
    """Make an empty database. It has another name until it is whole, so that a kill does no harm."""
    scratch = path.with_name(f".{path.name}.new")
    if folder := writable_folder(f"mlflow-{version('mlflow')}"):  # a copy spares the seconds that the migrations take
        with exclusive(folder / "lock"):
            if not _is_sound(empty := folder / "empty.db"):
                _migrate_empty(folder / "empty.new")
                put_in_place(folder / "empty.new", empty)
            shutil.copyfile(empty, scratch)
    else:
        _migrate_empty(scratch)
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    put_in_place(scratch, path)


def _is_sound(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as connection:
            tables = connection.execute("SELECT count(*) FROM experiments").fetchall()
            return bool(tables) and connection.execute("PRAGMA quick_check").fetchall() == [("ok",)]
    except sqlite3.Error:
        return False


def _migrate_empty(path: Path) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    def skip_journal(connection: sqlite3.Connection, _: object) -> None:
        connection.executescript("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY")

    path.unlink(missing_ok=True)
    sqlalchemy.event.listen(sqlalchemy.Engine, "connect", skip_journal)
    try:
        SqlAlchemyStore(_uri(path), artifact_location(path.parent)).engine.dispose()
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "connect", skip_journal)


def _follow_move(path: Path) -> None:
    """Correct the artifact paths of a database that was moved. They are absolute, and MLflow cannot change them."""
    here = artifact_location(path.parent)
    with closing(sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S)) as connection, connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'experiments'").fetchall():
            return
        for experiment, location in connection.execute(
            "SELECT experiment_id, artifact_location FROM experiments"
        ).fetchall():
            if f"/{ARTIFACTS}/" in f"{location}/" and not f"{location}/".startswith(f"{here}/"):
                moved = here + location.rpartition(f"/{ARTIFACTS}")[2]
                connection.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (moved, experiment)
                )
                connection.execute(
                    "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?) WHERE experiment_id = ?",
                    (location, moved, experiment),
                )
