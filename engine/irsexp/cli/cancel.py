"""irsexp cancel"""

from irsexp.cli._options import RunArgument


def command(run: RunArgument) -> None:
    """End the Slurm jobs of a run, and keep the trials that they have finished.

    The command that launched the run resumes it.

    Example:
      irsexp cancel runs/power
    """
    from irsexp.analysis.writing import print_table
    from irsexp.notes import note
    from irsexp.slurm.joining import cancel
    from irsexp.status import status_table
    from irsexp.store.reading import open_run

    if cancel(run.expanduser()):
        print_table(status_table(open_run(run)))
    else:
        note(f"Nothing to cancel: {run} has no Slurm job waiting or running.")
