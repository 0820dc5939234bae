"""irsexp status"""

from irsexp.cli._options import RunArgument


def command(run: RunArgument) -> None:
    """Show how far a run has come, also while it is running.

    It says whether the last launch is running, finished, interrupted or failed, and counts each point's trials.
    For a launch on Slurm, it also gives the state of each job.

    Example:
      irsexp status runs/demo
    """
    from irsexp.analysis.writing import print_table
    from irsexp.slurm.joining import collect_if_abandoned
    from irsexp.status import status_table
    from irsexp.store.reading import open_run

    collect_if_abandoned(run.expanduser())
    print_table(status_table(open_run(run)))
