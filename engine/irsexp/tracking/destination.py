"""The MLflow store that a run is mirrored to."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Self

import requests
import sqlalchemy
from mlflow import MlflowClient
from mlflow.entities import LifecycleStage
from mlflow.exceptions import MlflowException

from irsexp.errors import InputError, RunError
from irsexp.tracking.database import artifact_location, prepare_database
from irsexp.tracking.settings import check_uri, default_database, without_passwords
from irsexp.tracking.view import EXPERIMENT_TAGS

_MAX_NAME = 240
_MAX_CAUSE = 300


def is_too_many_requests(error: BaseException) -> bool:
    """Say whether a server has asked for a pause. MLflow passes the status on only as text."""
    return bool(re.search(r"too many (429|503) error|error code (429|503)|REQUEST_LIMIT_EXCEEDED", str(error)))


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

    @cached_property
    def client(self) -> MlflowClient:
        return MlflowClient(prepare_database(self.database) if self.database else self.uri)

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
            upgrade = shlex.join(["mlflow", "db", "upgrade", f"sqlite:///{self.database}"])
            return (
                f"{self} was written by another version of MLflow. If that was an older one, keep a copy of the file, "
                f"and upgrade it with all its runs: MLFLOW_DISABLE_TELEMETRY=true {upgrade}"
            )
        damaged = self.database and any(sign in text for sign in ("malformed", "not a database", "schema"))
        remedy = " Move it away, and sync makes a new one." if damaged else ""
        return f"{self}: {text or type(error).__name__}.{remedy}"

    def experiment_id(self, grid_name: str, create: bool = True) -> str | None:
        """A deleted experiment keeps its name, and stays deleted: its successor gets a number."""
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
