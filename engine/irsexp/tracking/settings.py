"""Where the mirror is, and the environment that keeps MLflow quiet. Nothing here imports MLflow."""

import os
import re
from pathlib import Path

from irsexp.errors import InputError

DATABASE = "mlflow.db"
OFF = "none"
REQUEST_TIMEOUT_S = 5
_VARIABLES = ("IRSEXP_TRACKING_URI", "MLFLOW_TRACKING_URI")


def chosen_uri(given: str | None) -> str | None:
    """Return the option, else the environment's choice; None stands for the database beside the run folder."""
    uri = given or next(filter(None, map(os.environ.get, _VARIABLES)), None)
    return OFF if uri and uri.lower() == OFF else uri


def destination_notice(given: str | None) -> str | None:
    """Say where results will go, unless that is the default. A variable may have been set for another project."""
    if (uri := chosen_uri(given)) in (None, OFF):
        return None
    origin = "--tracking-uri" if given else next(filter(os.environ.get, _VARIABLES))
    remedy = "" if given else " To keep them here, unset it or give --tracking-uri none."
    return without_passwords(f"MLflow: the grid and its results will be sent to {uri}, as {origin} says.{remedy}")


def check_uri(uri: str) -> None:
    """Refuse all but an address or a database. MLflow would take it for a folder, where it no longer stores runs."""
    is_address = "://" in uri and not uri.startswith(("file:", "sqlite:"))
    if not (is_address or re.fullmatch(r"sqlite:///.+|databricks|(?!file:|sqlite:).+\.db", uri)):
        raise InputError(
            f"the tracking URI {without_passwords(uri)!r} is neither http(s)://HOST:PORT, sqlite:///FILE.db nor {OFF}."
        )


def default_database(run_folder: Path) -> Path:
    return Path(os.path.abspath(run_folder)).parent / DATABASE  # noqa: PTH100, a link's own neighbours are meant


def without_passwords(text: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^/\s]*@", r"\1:***@", text)


def prepare_environment(request_timeout_s: int = REQUEST_TIMEOUT_S) -> None:
    """Keep MLflow quiet and its telemetry off. Call before importing it, and only in a process of irsexp's own."""
    os.environ.update(
        MLFLOW_DISABLE_TELEMETRY="true",
        MLFLOW_DISABLE_AGENT_HINT="true",
        MLFLOW_MODEL_CATALOG_URI="",
        MLFLOW_LOGGING_LEVEL="ERROR",
        MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT="true",
        MLFLOW_ENABLE_ASYNC_LOGGING="false",
        MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR="false",
    )
    # With MLflow's own default, a dead server would hold each request for minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", str(request_timeout_s))
