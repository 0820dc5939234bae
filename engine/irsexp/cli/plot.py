"""irsexp plot"""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from irsexp.cli._options import BaselineOption, BelowOption, DbOption, MedianOption, RunArgument, names
from irsexp.errors import InputError
from irsexp.figure_kinds import KINDS
from irsexp.notes import note, warn

_IMAGE_SUFFIXES = (".pdf", ".png", ".svg", ".eps")
_FILE_SUFFIX = re.compile(r"\.[a-z]\w{0,3}", re.IGNORECASE)


Kind = StrEnum("Kind", list(KINDS))  # type: ignore[misc]


def command(
    folder: RunArgument,
    other_folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[OTHER]",
            help="A second run. It is the baseline of difference and gain; other kinds draw both runs.",
        ),
    ] = None,
    kind: Annotated[
        list[Kind] | None,
        typer.Option(case_sensitive=False, help="What to draw; rate is another name for mean. May be repeated."),
    ] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="The result to draw. Repeat it for panels (a), (b) and so on. Default: the run's objective.",
        ),
    ] = None,
    below: BelowOption = None,
    db: DbOption = False,
    median: MedianOption = False,
    x: Annotated[str | None, typer.Option("--x", metavar="KEY", help="The key or the result on the x axis.")] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="KEY", help="The key on the y axis of a heat map.")] = None,
    curves: Annotated[
        list[str] | None, typer.Option(metavar="KEY,...", help="Draw one curve for each value of these keys.")
    ] = None,
    panels: Annotated[
        list[str] | None, typer.Option(metavar="KEY,...", help="Draw one sub-figure for each value of these keys.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Draw only these points. May be repeated.")
    ] = None,
    baseline: BaselineOption = None,
    outage: Annotated[bool, typer.Option("--outage", help="Count each unsolved trial as a rate of 0.")] = False,
    trial: Annotated[
        str | None, typer.Option(metavar="ID", help="The trial of a layout or beam pattern. Give its id or its number.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="Text above the figure.")] = None,
    grid: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the [plot] table from this file. Default: the run's grid.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder, or one .pdf, .png, .svg or .eps file. The default is RUN/figures.")
    ] = None,
) -> None:
    """Draw figures for print, as PDF and PNG, with the numbers of each beside it as CSV.

    The default kinds are mean, convergence and cdf. With --baseline or a second run they are difference and gain, and
    with --trial, layout. The x axis, the curves and the panels are chosen from the sweep. The grid's [plot] table sets
    labels, limits and sizes; after an edit of that table, run this command again.

    Example:
      irsexp plot runs/power
      irsexp plot runs/power --baseline phases=random
      irsexp plot runs/power --metric min_rate_bps_hz --metric solver_seconds
      irsexp plot runs/power --below 2 --out outage.pdf
      irsexp plot runs/power --kind cdf --where bs_power_dbm=20 --out cdf.pdf
    """
    from irsexp.analysis.failures import warn_of_failed_trials
    from irsexp.drawing import check_arguments, default_kinds, draw
    from irsexp.figures.request import PlotRequest
    from irsexp.store.reading import open_run

    run, other = open_run(folder), open_run(other_folder) if other_folder else None
    kinds, one_file = list(dict.fromkeys(each.value for each in kind or ())), _image_file(out)
    if one_file and len(kinds) > 1:
        raise InputError(f"--out {one_file} holds one figure. Give one --kind, or a folder.")
    flags: dict[str, object] = {
        "curves": names(curves),
        "panels": names(panels),
        "where": where,
        "baseline": baseline,
        "db": db,
        "median": median,
    }
    flags |= {"outage": outage, "kind": kinds[0] if kinds else None}
    given = {name: value or None for name, value in flags.items()}
    request = PlotRequest.of(
        run, given | {"metric": metric or None, "below": below, "x": x, "y": y, "title": title}, other, trial, grid
    )
    kinds = (kinds or default_kinds(run, request))[: 1 if one_file else None]
    remarks = [request.grid_note, *check_arguments(request, kinds)]
    drawings = {name: draw(run, name, request) for name in kinds}  # a refusal comes before any file
    for name, drawing in drawings.items():
        for remark in drawing.notes:
            remarks.append(f"{', '.join(each for each in kinds if remark in drawings[each].notes)}: {remark}")
        paths = (
            [one_file] if one_file else [(out or run.folder / "figures") / f"{name}.{end}" for end in ("pdf", "png")]
        )
        print(*map(drawing.save, paths), sep="\n")
        if numbers := drawing.save_numbers(paths[0]):
            remarks.append(f"{name}: its numbers are in {numbers}")
    for remark in filter(None, dict.fromkeys(remarks)):
        note(f"note: {remark}")
    for warning in dict.fromkeys(warning for drawing in drawings.values() for warning in drawing.warnings):
        warn(warning)
    warn_of_failed_trials(run, other)


def _image_file(out: Path | None) -> Path | None:
    """Return None for a folder."""
    if out is None or not _FILE_SUFFIX.fullmatch(out.suffix) or out.is_dir():
        return None
    if out.suffix.lower() not in _IMAGE_SUFFIXES:
        raise InputError(f"--out {out}: end the name in one of {', '.join(_IMAGE_SUFFIXES)}, or name a folder.")
    return out
