"""MLflow's web UI, served on loopback from this very process, so that nothing can be left running."""

import os
import socket
import warnings
from pathlib import Path

from mlflow.entities import ViewType

from irsexp.errors import InputError
from irsexp.notes import command_line
from irsexp.store.folder import MANIFEST
from irsexp.store.reading import StoredRun
from irsexp.tracking.contents import POINT_TAG, children_query, find_entries, parent_query
from irsexp.tracking.destination import Destination, artifact_location, comparison_link, link_to
from irsexp.tracking.settings import DATABASE, default_database

HOST, USUAL_PORT = "127.0.0.1", 5000
_MOST_COMPARED = 100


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


def points_link(address: str, destination: Destination, run: StoredRun) -> str | None:
    """Link to the comparison of a run's points, unless they are too few or too many for that page."""
    with destination.reporting_failures():
        if (experiment := destination.experiment_id(run.name, create=False)) is None:
            return None
        parents = destination.client.search_runs([experiment], parent_query(run))
        query = children_query(parents[0].info.run_id) if parents else None
        children = find_entries(destination.client, experiment, query, POINT_TAG) if query else {}
    run_ids = [children[point.point_id].info.run_id for point in run.points if point.point_id in children]
    return comparison_link(address, experiment, run_ids) if 2 <= len(run_ids) <= _MOST_COMPARED else None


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
    config = uvicorn.Config("mlflow.server.fastapi_app:app", log_level="error", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([listener])
