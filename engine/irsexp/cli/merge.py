"""irsexp merge"""

from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli.launch import AllowChangesOption


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="The run folders to take trials from.")],
    out: Annotated[Path, typer.Option(metavar="RUN", help="A new folder, or a run to add to.")],
    allow_changes: AllowChangesOption = False,
) -> None:
    """Join runs that have the same seed, such as those of launch --shard.

    A trial that several runs hold counts once, and a result replaces a failed attempt. If the runs disagree on a
    result, nothing is merged. The runs that are read stay as they are.

    Example:
      irsexp merge runs/power-shard-* --out runs/power
    """
    from irsexp.analysis.writing import print_table
    from irsexp.merge import merge
    from irsexp.notes import command_line, counted, note
    from irsexp.status import status_table

    merged = merge(runs, out.expanduser(), allow_changes)
    print_table(status_table(merged.run))
    note(f"Added {counted(merged.added, 'trial')} to {out}, and left out {counted(merged.duplicates, 'duplicate')}.")
    note(f"Next:\n  {command_line('summary', out)}\n  {command_line('sync', out)}")
