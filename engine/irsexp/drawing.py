"""From a request to the drawings that users get: the general kinds, and those of the run's task."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

from matplotlib.text import Text

from irsexp.analysis.outdated import outdated_notes
from irsexp.analysis.quantity import choose
from irsexp.analysis.standing import Caveat
from irsexp.analysis.writing import csv_text
from irsexp.errors import InputError
from irsexp.figure_kinds import KINDS, kinds_taking
from irsexp.figures.canvas import Drawing, add_legend_inside, add_remarks, add_title, in_parts, width_of
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import journal_style, lettered, missing_letter_warnings, style_for_users_axes, style_of
from irsexp.figures.sweeps import draw_comparison
from irsexp.figures.view import View
from irsexp.presenter import Draw, presenter_of
from irsexp.results import caveats_of, checked_pairing
from irsexp.store.reading import StoredRun

_OF_A_WHOLE_FIGURE = ("size", "width_in", "height_in", "solved_strip")


def default_kinds(run: StoredRun, request: PlotRequest) -> list[str]:
    """The first is the main figure."""
    plot, given, layout = request.merged, request.given, ["layout"] if request.trial is not None else []
    if given.kind or given.y or given.array:
        return [given.kind or ("heatmap" if given.y else "beampattern")]
    if given.baseline or request.other:
        return [*(("gain", "difference") if plot.kind == "gain" else ("difference", "gain")), *layout]
    if plot.kind in (kinds_taking("trial") if layout else KINDS):
        return [str(plot.kind)]
    if layout or plot.y:
        return layout or ["heatmap"]
    if len(plot.metric or ()) > 1:
        return ["mean"]
    view = View.of([run], plot)
    if request.list_quantity(view):
        return ["cdf"]
    quantity = choose(request.choice, run)
    main = "rate" if quantity.metric.unit == "bps/Hz" and not quantity.is_share else "mean"
    return [main, *presenter_of(run).default_kinds(run, view, quantity), *([] if quantity.is_share else ["cdf"])]


def check_arguments(request: PlotRequest, kinds: Sequence[str]) -> list[str]:
    """Refuse an argument that acts on none of these kinds. Return a note for each that acts on only some."""
    flags = request.flags
    given = [name for name, value in flags.items() if value is not False or name in ("solved_strip", "bands")]
    if request.ax and (unfit := [name for name in _OF_A_WHOLE_FIGURE if flags.get(name)]):
        raise InputError(f"{unfit[0]} has no effect with ax, since the figure is your own. Leave one of them out.")
    notes = []
    for name in [*given, *(name for name in ("other", "trial") if getattr(request, name) is not None)]:
        acts_on, shown = kinds_taking(name), "a second run" if name == "other" else f"--{name}"
        idle = [kind for kind in kinds if kind not in acts_on]
        if len(idle) == len(kinds):
            choices = ", ".join(acts_on)
            raise InputError(f"{shown} has no effect on {' or '.join(idle)}. Leave it out, or use --kind {choices}.")
        notes += [f"{shown} has no effect on {' or '.join(idle)}."] if idle else []
    return notes


def draw(run: StoredRun, kind: str, request: PlotRequest | None = None) -> Drawing:
    """A second run is the baseline of a kind that has one, and is drawn beside the first in any other."""
    request = request or PlotRequest.of(run)
    plot, notes = request.plot_for(kind)
    arguments, runs = KINDS[kind].arguments, [run, *([request.other] if request.other else [])]
    drawer, (style, style_notes) = _drawer(runs, kind), style_of(plot, request.grid_folder)
    with style_for_users_axes(style) if request.ax else journal_style(style):
        view = View.of(runs if "other" in arguments and "baseline" not in arguments else [run], plot)
        view = replace(view, into=request.ax, borrowed=request.borrowed(kind))
        parts = {name: partial(_draw_part, drawer, replace(request, part=name)) for name in plot.metric or [""]}
        drawing = in_parts(view, "metric", parts)
        _finish(drawing, view)
        drawing = _with_caveats(drawing, view, request, kind)
        warnings = missing_letter_warnings(text.get_text() for text in (request.ax or drawing.figure).findobj(Text))
    return replace(drawing, notes=[*drawing.notes, *notes, *style_notes], warnings=[*drawing.warnings, *warnings])


def _draw_part(drawer: Draw, request: PlotRequest, view: View) -> Drawing:
    return drawer(view, request)


def _finish(drawing: Drawing, view: View) -> None:
    plot, figure = view.plot, drawing.figure
    title = drawing.title if plot.title is None else plot.title
    if view.into:
        add_legend_inside(drawing.panels[0], plot)
        drawing.panels[0].set_title(lettered(title) or drawing.panels[0].get_title())
        return
    if title:
        add_title(figure, title)
    figure.set_size_inches(width_of(plot) or figure.get_figwidth(), plot.height_in or figure.get_figheight())


def draw_difference(view: View, request: PlotRequest, gain: bool = False) -> Drawing:
    (run,) = view.by_run
    quantity = choose(request.choice, run, *([request.other] if request.other else []))
    return draw_comparison(view, quantity, checked_pairing(run, view.plot.baseline, request.other), gain)


draw_gain = partial(draw_difference, gain=True)


def default_figures(run: StoredRun) -> dict[str, bytes]:
    """Return the files that `irsexp plot RUN` writes, by their names."""
    request = PlotRequest.of(run)
    files: dict[str, bytes] = {}
    for kind in default_kinds(run, request):
        drawing = draw(run, kind, request)
        files |= {f"{kind}.{suffix}": content for suffix, content in drawing.pdf_and_png().items()}
        files |= {} if drawing.numbers is None else {f"{kind}.csv": csv_text(drawing.numbers).encode()}
    return files


def _drawer(runs: Sequence[StoredRun], kind: str) -> Draw:
    """Return the task's own way to draw a kind, or else the general one."""
    general, own = KINDS[kind].drawn_by, [presenter_of(run).figures().get(kind) for run in runs]
    if None not in own:
        return next(filter(None, own))
    if not general:
        run = runs[own.index(None)]
        raise InputError(f"{run.folder} has no {kind} to draw, since its task is {run.task}. Choose another --kind.")
    drawer: Draw = resolve_name(general)
    return drawer


def _with_caveats(drawing: Drawing, view: View, request: PlotRequest, kind: str) -> Drawing:
    """Write the doubts about its numbers into the figure, which travels without the terminal's warnings."""
    arguments, shown, plot = KINDS[kind].arguments, view.by_run, view.plot
    if "panels" not in arguments:  # it shows one point, and none of its results
        return drawing
    if "baseline" in arguments:
        pairing = checked_pairing(next(iter(shown)), plot.baseline, request.other)
        shown = replace(pairing, pairs=[pair for pair in pairing.pairs if pair.point in view.origins]).by_run
    parts = [replace(request, part=name) for name in plot.metric or [""]] if "metric" in arguments else []
    quantities = [part.list_quantity(view) or part.quantity(view) for part in parts]
    caveats = []
    for run, points in shown.items():
        caveats += caveats_of(run, points, quantities if "median" in arguments else ())
        caveats += [Caveat(text, "") for each in quantities for text in presenter_of(run).metric_warnings(each, points)]
    if plot.remarks and (remarks := [caveat.remark for caveat in caveats if caveat.remark]):
        add_remarks(drawing.panels[0], list(dict.fromkeys(remarks)))
    notes = [*drawing.notes, *(note for run, points in shown.items() for note in outdated_notes(run, points))]
    warnings = list(dict.fromkeys([*drawing.warnings, *(each.warning for each in caveats)]))
    return replace(drawing, notes=notes, warnings=warnings)
