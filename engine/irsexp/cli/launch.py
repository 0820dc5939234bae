"""irsexp launch"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import (
    AddressOption,
    BackendOption,
    GridArgument,
    SerialOption,
    SetOption,
    TrackingOption,
    TrialsOption,
    WorkersOption,
)

AllowChangesOption = Annotated[
    bool,
    typer.Option(
        "--allow-changes",
        help="Keep old and new trials together although the code, the libraries or the channels differ.",
    ),
]


def command(
    grid: GridArgument,
    out: Annotated[Path | None, typer.Option(metavar="RUN", help="The run folder. Default: runs/NAME.")] = None,
    trials: TrialsOption = None,
    settings: SetOption = None,
    workers: WorkersOption = None,
    backend: BackendOption = None,
    serial: SerialOption = False,
    address: AddressOption = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Run only share I of N. `irsexp merge` joins the shares.")
    ] = None,
    slurm: Annotated[
        int | None, typer.Option(metavar="N", help="Submit the trials to Slurm as an array of N jobs, and return.")
    ] = None,
    sbatch: Annotated[
        list[str] | None, typer.Option(metavar="OPTIONS", help='With --slurm: options for sbatch, as in "-p short".')
    ] = None,
    retry: Annotated[
        bool, typer.Option("--retry", help="Run the trials that ended as error or timeout again.")
    ] = False,
    rerun: Annotated[
        bool, typer.Option("--rerun", help="Replace the trials whose code or files have changed, and keep all others.")
    ] = False,
    allow_changes: AllowChangesOption = False,
    tracking_uri: TrackingOption = None,
) -> None:
    """Run the trials of a grid that its run folder still lacks.

    Launch again to resume after an interruption, or to add trials or sweep values. By default the trials run on this
    machine, in one worker process for each CPU core. The exit code is 1 if a point had repeated errors,
    or if the run could not go on.

    Example:
      irsexp launch demo
      irsexp launch grid.toml --trials 1000 --set solver=joint --out runs/long
    """
    from irsexp.running import fork_server
    from irsexp.running.options import Options, Shard
    from irsexp.tracking import mirror
    from irsexp_tasks.worker.environment import start_arrow_without_pandas

    share = None if shard is None else Shard.parse(shard)
    options = Options(
        workers, serial, address, share, retry=retry, allow_changes=allow_changes, rerun=rerun, backend=backend
    )
    if slurm is None:
        mirror.start_early(tracking_uri)
        if options.mode == "processes":
            fork_server.start_early()
            start_arrow_without_pandas()  # no trial runs in this process

    from irsexp.errors import ResumableError, RunError
    from irsexp.grid import load_grid, parse_overrides
    from irsexp.notes import command_line, note
    from irsexp.presenter import presenter_of
    from irsexp.running.ending import print_ending, wrapped
    from irsexp.running.launch import launched, run_folder
    from irsexp.slurm.joining import finish_earlier
    from irsexp.slurm.submitting import ArrayRequest, submit

    overrides = parse_overrides(settings, trials)
    loaded = load_grid(grid, overrides)
    if slurm is not None or sbatch:
        return submit(loaded, out, ArrayRequest.parse(slurm, sbatch or (), options), overrides, tracking_uri)
    finish_earlier(run_folder(loaded, out, share))
    for line in wrapped(presenter_of(loaded.task).launch_notes(loaded.task, loaded.points)):
        note(line)
    try:
        with launched(loaded, out, options, overrides, tracking_uri) as run:
            print_ending(run, loaded.points)
    except ResumableError as error:
        raise RunError(f"{error} To resume:\n  {command_line(*sys.argv[1:])}") from None
    except (KeyboardInterrupt, SystemExit):
        note(f"To resume:\n  {command_line(*sys.argv[1:])}")
        raise
    if (launch := run.manifest.launches[-1]).state == "failed":
        raise RunError(
            f"{launch.message}. Fix the error, then launch again with --retry; "
            "or with --rerun, if you change your own code or channel files."
        )
