"""irsexp replay"""

from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import RunArgument


def command(
    run: RunArgument,
    trial_id: Annotated[str, typer.Argument(metavar="TRIAL_ID", help="The trial's id, from the column trial_id.")],
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the channels and the solution to a .mat or .npz file.")
    ] = None,
) -> None:
    """Solve one stored trial again, and compare it with its row.

    The exit code is 0 if they match bit for bit. Otherwise it is 1, and the output says whether the channels or the
    solver's result differ, and by how much. If the run used your own solver or generator, this runs that code.

    Example:
      irsexp replay runs/demo e9c42b987035-7 --save trial.mat
    """
    from irsexp.errors import InputError, RunError
    from irsexp.notes import note
    from irsexp.presenter import presenter_of
    from irsexp.replay import replay
    from irsexp.running.pool import as_in_a_worker
    from irsexp.store.reading import open_run
    from irsexp.text import printable
    from irsexp_tasks.columns import FAILED_STATUSES

    if save and save.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"--save: {save}: give a name that ends in .mat or .npz")
    stored = open_run(run)
    write = presenter_of(stored).trial_writer(stored) if save else None
    result = replay(stored, trial_id)
    print(*map(printable, result.lines()), sep="\n")
    if save and write:
        if result.again["status"] in FAILED_STATUSES:
            raise RunError(f"the trial failed, so there is nothing to save in {save}.")
        with as_in_a_worker(result.job):
            write(save, result.job.task, result.point, result.stored["trial"])
        note(f"Saved {save}.")
    raise typer.Exit(0 if result.matches else 1)
