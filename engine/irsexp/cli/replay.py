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
    from irsexp.replay import replay
    from irsexp.running.pool import as_in_a_worker
    from irsexp.store.reading import open_run
    from irsexp.text import printable
    from irsexp_tasks.columns import FAILED_STATUSES
    from irsexp_tasks.irs.task import IRS, IrsTask
    from irsexp_tasks.irs.trial_file import check_suffix, save_trial

    try:
        if save:
            check_suffix(save)
    except ValueError as error:
        raise InputError(f"--save: {error}") from None
    stored = open_run(run)
    if save and stored.task != IRS:
        raise InputError(
            f"--save writes a network and its solution, and the task {stored.task} has none. Leave it out."
        )
    result = replay(stored, trial_id)
    print(*map(printable, result.lines()), sep="\n")
    if save and isinstance(task := result.job.task, IrsTask):
        if result.again["status"] in FAILED_STATUSES:
            raise RunError(f"the trial failed, so there is nothing to save in {save}.")
        with as_in_a_worker(result.job):
            save_trial(save, task.experiment(result.point).solve(stored.seed, result.stored["trial"]))
        note(f"Saved {save}.")
    raise typer.Exit(0 if result.matches else 1)
