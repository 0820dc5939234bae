"""irsexp drop"""

from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import RunArgument
from irsexp.cli.launch import AllowChangesOption

_MOST_LISTED = 12


def command(
    run: RunArgument,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="The points to take out. If you repeat it, a point must match all."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be taken out.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Put back the points of the last drop.")] = False,
    allow_changes: AllowChangesOption = False,
    tracking_uri: Annotated[
        str | None, typer.Option(metavar="URI", help="The MLflow store to bring up to date, as for `launch`.")
    ] = None,
) -> None:
    """Take points out of a run.

    Their rows move to the folder `dropped` inside the run. Nothing is deleted, so --undo can put them back until you
    delete that folder. If the grid still has those points, its next launch computes them again.

    Example:
      irsexp drop runs/power --where bs_power_dbm=40
    """
    from irsexp import drop
    from irsexp.errors import InputError
    from irsexp.notes import command_line, counted
    from irsexp.store.reading import open_run
    from irsexp.text import printable, value_text

    if undo:
        if where or dry_run:
            raise InputError("--undo puts back the whole of the last drop. Leave out --where and --dry-run.")
        print(f"Put {counted(drop.undo(run, allow_changes), 'trial')} back into {run}.")
        _update_mlflow(run, tracking_uri)
        return
    if allow_changes or not where:
        raise InputError("say which points to take out with --where KEY=VALUE. --allow-changes goes only with --undo.")
    done = drop.choose(open_run(run), where) if dry_run else drop.drop(run, where)
    if not done.points:
        _update_mlflow(run, tracking_uri)
        print(f"Those points are out of the run already, in {done.aside}.")
        return
    amount = f"{counted(len(done.points), 'point')} with {counted(done.trials, 'trial')}"
    print(f"This would remove {amount} from {run}:" if dry_run else f"Removed {amount} from {run}:")
    for point in done.points[:_MOST_LISTED]:
        print(printable("  " + ", ".join(f"{key}={value_text(point.parameters[key])}" for key in done.run.swept)))
    if len(done.points) > _MOST_LISTED:
        print(f"  and {len(done.points) - _MOST_LISTED:,} more")
    if not dry_run:
        print(f"They are kept in {done.aside}. To put them back: {command_line('drop', run, '--undo')}")
        _update_mlflow(run, tracking_uri)


def _update_mlflow(run: Path, tracking_uri: str | None) -> None:
    """A run that was launched without MLflow stays without."""
    from irsexp.notes import note
    from irsexp.tracking import start_mirror
    from irsexp.tracking.settings import chosen_uri, default_database

    if (chosen_uri(tracking_uri) or default_database(run).exists()) and (
        remark := start_mirror(run, tracking_uri).finish()
    ):
        note(remark)
