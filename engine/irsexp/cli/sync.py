"""irsexp sync"""

from pathlib import Path
from typing import Annotated

import typer

from irsexp.errors import InputError

_REQUEST_TIMEOUT_S = 30


def command(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="One or more run folders.")],
    tracking_uri: Annotated[
        str | None,
        typer.Option(metavar="URI", help="An MLflow server or database. The default is mlflow.db beside RUN."),
    ] = None,
) -> None:
    """Bring MLflow up to date with a run folder. What it already holds is not written again.

    Example:
      irsexp sync runs/power
      irsexp sync runs/power --tracking-uri http://127.0.0.1:5000
    """
    from irsexp.notes import counted
    from irsexp.store.reading import open_run
    from irsexp.tracking.settings import OFF, chosen_uri, prepare_environment

    uri = chosen_uri(tracking_uri)
    if uri == OFF:
        raise InputError(
            "tracking is turned off. Name an MLflow server or database with --tracking-uri, "
            "or unset IRSEXP_TRACKING_URI."
        )
    runs = [open_run(folder) for folder in folders]
    prepare_environment(_REQUEST_TIMEOUT_S)
    from irsexp.tracking.destination import Destination
    from irsexp.tracking.syncing import Progress, sync_run

    for run in runs:
        destination = Destination.of(uri, run.folder)
        points = sync_run(run.folder, destination, between_steps=Progress())
        print(f"{run.folder}: {counted(points, 'point')} in {destination}")
