"""The MLflow store that a run is mirrored to."""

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
        damaged = self.database and any(sign in text for sign in ("malformed", "not a database", "schema"))
        return f"{self}: {text or type(error).__name__}." + " Move it away, and sync makes a new one." * bool(damaged)

    def experiment_id(self, grid_name: str, create: bool = True) -> str | None:
        """A deleted experiment keeps its name, and stays deleted: its successor gets a number."""
        names = (grid_name[:_MAX_NAME] + f" ({number})" * (number > 1) for number in count(1))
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
