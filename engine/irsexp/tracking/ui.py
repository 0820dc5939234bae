"""MLflow's web UI, served on loopback from this very process, so that nothing can be left running."""

import logging
import os
import socket
import warnings
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mlflow.entities import ViewType
from mlflow.exceptions import MlflowException

from irsexp.errors import InputError
from irsexp.notes import command_line
from irsexp.store.folder import MANIFEST
from irsexp.store.reading import StoredRun
from irsexp.tracking.contents import plot_of
from irsexp.tracking.destination import Destination, artifact_location
from irsexp.tracking.entries import find_parents
from irsexp.tracking.settings import DATABASE, default_database
from irsexp.tracking.view import TABLE_VIEW, chart_view, family_query, link_to, run_link, view_tag

HOST, USUAL_PORT = "127.0.0.1", 5000
_MOST_CHARTED = 100  # MLflow's page loads no more runs at first
_ASSISTANT = "/ajax-api/3.0/mlflow/assistant"
# The browser then refuses any other address, whatever MLflow's page or a run's description asks for.
_THIS_MACHINE_ALONE = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"
# MLflow has no setting for these. Its page keeps them in the browser, and starts with its views for chat models.
_PAGE_START = """<head><script>
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] = true;
localStorage["mlflow.assistant.panelOpen_v1"] = false;
</script><style>[data-assistant-ui] { display: none !important; }</style>"""

_App = Callable[[Any, Any, Any], Awaitable[None]]  # of ASGI


def find_destination(folder: Path | None, uri: str | None) -> Destination:
    """Find the store of `folder`, a run or a folder of runs. Without one, look where launches write by default."""
    if uri is not None:
        destination = Destination.of(uri, Path())
        if destination.database and not destination.database.is_file():
            raise InputError(f"{destination} does not exist. `irsexp sync RUN --tracking-uri URI` makes it.")
        return destination
    folders = [folder] if folder else [Path("runs"), Path()]
    for each in folders:
        database = default_database(each) if (each / MANIFEST).is_file() else each / DATABASE
        if database.is_file():
            return Destination("", database.absolute())
    run = folder if folder and (folder / MANIFEST).is_file() else "RUN"
    raise InputError(
        f"there is no {DATABASE} for {' or '.join(str(each.absolute()) for each in folders)}. Name the folder that "
        f"holds your runs, launch a grid, or mirror a run with: {command_line('sync', run)}"
    )


def runs_table_link(address: str, destination: Destination, grid_name: str | None) -> str:
    """Link to the experiment of the given grid, or else of the newest run."""
    with destination.reporting_failures():
        client = destination.client
        experiment = destination.experiment_id(grid_name, create=False) if grid_name else None
        if experiment is None:
            experiments = [each.experiment_id for each in client.search_experiments(ViewType.ACTIVE_ONLY)]
            newest = client.search_runs(experiments, max_results=1) if experiments else []
            experiment = newest[0].info.experiment_id if newest else None
        return link_to(address, client.get_experiment(experiment) if experiment else None)


def chart_link(address: str, destination: Destination, run: StoredRun) -> str | None:
    """Link to the chart of a run's points, or to its figure if they are too many. The store may lack the run."""
    with destination.reporting_failures():
        client, experiment = destination.client, destination.experiment_id(run.name, create=False)
        if not (experiment and (parent := find_parents(destination, experiment, run)[0])):
            return None
        parent_id = parent.info.run_id
        family = client.search_runs([experiment], family_query(parent_id), max_results=_MOST_CHARTED + 1)
        if 1 < len(family) <= _MOST_CHARTED:
            name, metrics = f"{TABLE_VIEW}-{parent_id}", {key for each in family for key in each.data.metrics}
            with suppress(MlflowException):  # a store that cannot be written to
                client.set_experiment_tag(experiment, view_tag(name), chart_view(run, plot_of(run), parent_id, metrics))
                return link_to(address, client.get_experiment(experiment), name)
        return run_link(address, parent) if family else None


def listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((HOST, 0))
        raise InputError(f"cannot listen on port {port}: {error.strerror}. Choose another with --port.") from None


def serve(listener: socket.socket, destination: Destination) -> None:
    """Serve until Ctrl-C. The variables are those by which `mlflow server` configures its workers."""
    import uvicorn
    from mlflow.server import constants

    uri = str(destination.client.tracking_uri)
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = uri
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = artifact_location(
        (destination.database or Path(DATABASE).absolute()).parent
    )
    os.environ.update(MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", MLFLOW_ENABLE_AI_GATEWAY="false")
    warnings.filterwarnings("ignore", module="mlflow")  # about its own dependencies
    from mlflow.server.fastapi_app import app

    # The page tries features that a file's store lacks, and it shows real errors itself.
    logging.getLogger("mlflow.server.handlers").addFilter(lambda record: False)

    # The lifespan only tidies up after the Assistant, and asks Docker for that.
    config = uvicorn.Config(_without_assistant(app), lifespan="off", log_level="error", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([listener])


def _without_assistant(app: _App) -> _App:
    """Return MLflow's server without its Assistant, which would send the results to a language model."""
    from mlflow import server
    from starlette.responses import HTMLResponse, JSONResponse

    index = Path(server.__file__).parent / server.REL_STATIC_DIR / "index.html"
    page = index.read_text(encoding="utf-8").replace("<head>", _PAGE_START, 1)

    async def answer(scope: Any, receive: Any, send: Any) -> None:
        chosen = app
        if scope["path"] == "/":
            chosen = HTMLResponse(
                page, headers={"Content-Security-Policy": _THIS_MACHINE_ALONE, "X-Frame-Options": "SAMEORIGIN"}
            )
        elif scope["path"].startswith(_ASSISTANT):
            chosen = JSONResponse({"detail": "irsexp turns the Assistant off."}, status_code=403)
        await chosen(scope, receive, send)

    return answer
