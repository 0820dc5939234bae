"""The embedded SQLite database: made whole or not at all, shared by launches, and free to move."""

import os
import shutil
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import sqlalchemy

from irs_core.locking import exclusive
from irs_core.user_cache import writable_folder

ARTIFACTS = "irsexp-artifacts"
_BUSY_TIMEOUT_S = 60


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
    """Make it under another name, where a kill does no harm."""
    scratch = path.with_name(f".{path.name}.new")
    if folder := writable_folder(f"mlflow-{version('mlflow')}"):  # a copy spares the seconds that the migrations take
        with exclusive(folder / "lock"):
            if not _is_sound(empty := folder / "empty.db"):
                _migrate_empty(folder / "empty.new")
                (folder / "empty.new").replace(empty)
            shutil.copyfile(empty, scratch)
    else:
        _migrate_empty(scratch)
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    scratch.replace(path)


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
    """MLflow stores absolute artifact paths and has no call to change them."""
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
