"""irsexp ui"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from irsexp.errors import InputError


def command(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="A run, or the folder of your runs. The default is runs.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The default is 5000, or a free port if that is taken.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the link in a browser, when run from a terminal.")] = True,
    tracking_uri: Annotated[
        str | None, typer.Option(metavar="URI", help="Another database to serve, or a server to link to.")
    ] = None,
) -> None:
    """Show your runs in MLflow, on this machine alone, until you press Ctrl-C.

    With a run's folder, the page draws that run's result against its sweep. Otherwise it lists the newest run's points.

    Example:
      irsexp ui
      irsexp ui runs/power --port 8080 --no-browser
    """
    import threading
    import webbrowser

    from irsexp.notes import note
    from irsexp.store.folder import MANIFEST
    from irsexp.store.reading import open_run
    from irsexp.tracking.settings import OFF, chosen_uri, prepare_environment

    if folder and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name a run, or the folder that holds your runs.")
    run = open_run(folder) if folder and (folder / MANIFEST).is_file() else None
    prepare_environment()
    from irsexp.tracking import ui
    from irsexp.tracking.destination import Destination
    from irsexp.tracking.syncing import Progress, sync_run

    uri = chosen_uri(tracking_uri)
    if run and uri in (None, OFF) and os.access(run.folder.absolute().parent, os.W_OK):
        sync_run(
            run.folder, Destination.of(None, run.folder), between_steps=Progress()
        )  # it may have run without MLflow
    destination = ui.find_destination(folder, None if uri == OFF else uri)
    listener = None if destination.uri.startswith(("http://", "https://")) else ui.listen(port)
    address = f"http://{ui.HOST}:{listener.getsockname()[1]}" if listener else str(destination)
    table = ui.runs_table_link(address, destination, run.name if run else None)
    link = (run and ui.chart_link(address, destination, run)) or table
    print(link, flush=True)
    if link != table:
        note(f"The table of all points is at {table}")
    opener = threading.Thread(target=webbrowser.open, args=[link], daemon=listener is not None)
    if browser and sys.stdout.isatty():
        opener.start()
    if listener:
        note(f"Serving {destination}. Stop with Ctrl-C.")
        ui.serve(listener, destination)
