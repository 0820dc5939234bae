"""irsexp paper"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import AddressOption, SerialOption, TrackingOption, names
from irsexp.errors import RunError
from irsexp.notes import command_line, note


class Solvers(StrEnum):
    ALTERNATING = "alternating"
    JOINT = "joint"
    BOTH = "both"


def command(
    solver: Annotated[Solvers, typer.Option(case_sensitive=False, help="Which solver to run.")] = Solvers.ALTERNATING,
    trials: Annotated[
        int | None, typer.Option(min=1, help="Trials at each point. Default: 100 for alternating, 1,000 for joint.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder of the runs, figures and verdicts.")] = Path("runs/paper"),
    study: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...",
            help="The studies to run: convergence, power, threshold, pairs, elements, antennas or hotspot.",
        ),
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Number of worker processes, as for launch.")] = None,
    serial: SerialOption = False,
    address: AddressOption = None,
    tracking_uri: TrackingOption = None,
) -> None:
    """Repeat the studies of the paper arXiv 2111.08956, and check its claims.

    It runs and draws the paper's six figures, and one more study of a physical setting. Give the same command again to
    resume. The figures and verdicts.md cover every study in the folder.

    Example:
      irsexp paper --solver joint --trials 50
      irsexp paper --solver both
    """
    from irsexp import launch
    from irsexp.analysis.writing import print_table, replacing
    from irsexp.irs.paper import verdicts

    solvers = [Solvers.JOINT, Solvers.ALTERNATING] if solver is Solvers.BOTH else [solver]
    planned = verdicts.plan([each.value for each in solvers], names(study), trials)
    out, failed = out.expanduser(), []
    for number, (name, grid, overrides) in enumerate(planned, start=1):
        note(f"Study {number} of {len(planned)}: {name}")
        run = launch(
            grid,
            out / name,
            overrides=overrides,
            workers=workers,
            serial=serial,
            address=address,
            tracking_uri=tracking_uri,
        )
        if run.manifest.launches[-1].state == "failed":
            failed.append(name)

    runs = verdicts.stored_runs(out)
    verdicts.write_figures(runs, out / "figures")
    findings = verdicts.find(runs)
    with replacing(out / "verdicts.md") as file:
        file.write(verdicts.verdict_page(runs, findings, command_line(*sys.argv[1:])).encode(errors="replace"))
    print_table(verdicts.verdict_table(runs, findings))
    note(f"Intervals and running times: {out / 'verdicts.md'}\nFigures: {out / 'figures'}")
    if failed:
        raise RunError(
            f"many trials ended with an error in {', '.join(failed)}, so the verdicts do not include them. "
            "`irsexp status` shows the errors."
        )
