"""irsexp plot"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._result_options import BaselineOption, OtherArgument, RunArgument, names
from irsexp.errors import InputError

_IMAGE_SUFFIXES = (".pdf", ".png", ".svg")


class Kind(StrEnum):
    RATE = "rate"
    CONVERGENCE = "convergence"
    CDF = "cdf"
    LAYOUT = "layout"
    DIFFERENCE = "difference"
    GAIN = "gain"


def command(
    folder: RunArgument,
    other_folder: OtherArgument = None,
    kind: Annotated[
        list[Kind] | None, typer.Option(case_sensitive=False, help="What to draw. May be repeated.")
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="KEY", help="The key on the x axis.")] = None,
    curves: Annotated[list[str] | None, typer.Option(metavar="KEY,...", help="The keys that make curves.")] = None,
    panels: Annotated[list[str] | None, typer.Option(metavar="KEY,...", help="The keys that make panels.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Draw only these points. May be repeated.")
    ] = None,
    baseline: BaselineOption = None,
    outage: Annotated[bool, typer.Option("--outage", help="Count unsolved trials as 0 in the means.")] = False,
    trial: Annotated[str | None, typer.Option(metavar="ID", help="The trial id or number of the layout.")] = None,
    title: Annotated[str | None, typer.Option(help="Text above the figure.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder, or one .pdf, .png or .svg file. The default is RUN/figures.")
    ] = None,
) -> None:
    """Draw figures for print, as PDF and PNG.

    The default kinds are rate, convergence and cdf; with --baseline or a second run, difference and gain; with
    --trial, layout. The x axis, the curves and the panels are chosen from the sweep unless options say otherwise.

    Example:
      irsexp plot runs/power
      irsexp plot runs/power --baseline phases=random
      irsexp plot runs/power --kind cdf --where bs_power_dbm=20 --out cdf.pdf
    """
    from irsexp.analysis.failures import warn_of_failed_trials
    from irsexp.figures.arrangement import Roles
    from irsexp.figures.plotting import Request, default_kinds, draw
    from irsexp.store.reading import open_run

    run, other = open_run(folder), open_run(other_folder) if other_folder else None
    request = Request(Roles(x, names(curves), names(panels)), where, outage, baseline, other, trial)
    kinds = [each.value for each in kind] if kind else default_kinds(request)
    one_file = out if out and out.suffix.lower() in _IMAGE_SUFFIXES else None
    if one_file and kind and len(kinds) > 1:
        raise InputError(f"--out {one_file} holds one figure. Give one --kind, or a folder.")
    for name in kinds[:1] if one_file else kinds:
        drawing = draw(run, name, request)
        if title:
            drawing.set_title(title)
        for note in drawing.notes:
            print(f"note: {name}: {note}", file=sys.stderr)
        paths = [drawing.save(one_file)] if one_file else drawing.save_pdf_and_png(out or run.folder / "figures", name)
        print(*paths, sep="\n")
    warn_of_failed_trials(run, other)
