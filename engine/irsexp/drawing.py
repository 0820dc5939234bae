"""From a request to the drawings that users get: the general kinds, and those of the run's task."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from irsexp.analysis.quantity import Quantity, choose
from irsexp.analysis.writing import csv_text
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, add_remarks, add_title, width_of
from irsexp.figures.distribution import draw_cdf
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import journal_style, style_of
from irsexp.figures.sweeps import comparison_title, draw_comparison, draw_mean
from irsexp.figures.view import View
from irsexp.grid.plot import Plot
from irsexp.presenter import Draw, presenter_of
from irsexp.results import caveats_of, checked_pairing
from irsexp.store.reading import StoredRun
from irsexp_tasks.point import Point

_MEANS, _CONTRASTS = ("mean", "rate"), ("difference", "gain")
_OF_A_SWEEP, _OF_A_METRIC = (*_MEANS, *_CONTRASTS), (*_MEANS, *_CONTRASTS, "cdf", "convergence")
# The kinds that each argument acts on. Any other argument acts on every kind.
_KINDS_OF = {
    **dict.fromkeys(["x", "below", "median", "solved_strip"], _OF_A_SWEEP),
    **dict.fromkeys(["other", "metric", "db", "curves", "panels", "curve_labels", "legend"], _OF_A_METRIC),
    **dict.fromkeys(["x_label", "x_min", "x_max", "x_scale", "y_label", "y_min", "y_max", "y_scale"], _OF_A_METRIC),
    "legend_columns": _OF_A_METRIC,
    "outage": (*_OF_A_SWEEP, "cdf"),
    "baseline": _CONTRASTS,
    "trial": ("layout",),
}


def default_kinds(run: StoredRun, request: PlotRequest) -> list[str]:
    """The first is the main figure."""
    plot, layout = request.merged, ["layout"] if request.trial is not None else []
    if request.given.kind:
        return [request.given.kind]
    if request.given.baseline or request.other:
        return [*(_CONTRASTS[::-1] if plot.kind == "gain" else _CONTRASTS), *layout]
    if layout or plot.kind:
        return layout or [str(plot.kind)]
    quantity = choose(request.choice, run)
    main = "rate" if quantity.metric.unit == "bps/Hz" and not quantity.is_share else "mean"
    added = presenter_of(run).default_kinds(run, View.of([run], plot), quantity)
    return [main, *added, *([] if quantity.is_share else ["cdf"])]


def check_arguments(request: PlotRequest, kinds: Sequence[str]) -> list[str]:
    """Refuse an argument that acts on none of these kinds. Return a note for each that acts on only some."""
    given = {name: value for name, value in request.flags.items() if value is not False or name == "solved_strip"}
    notes = []
    for name in [*given, *(name for name in ("other", "trial") if getattr(request, name) is not None)]:
        acts_on, shown = _KINDS_OF.get(name, kinds), "a second run" if name == "other" else f"--{name}"
        idle = [kind for kind in kinds if kind not in acts_on]
        if len(idle) == len(kinds):
            choices = ", ".join(acts_on)
            raise InputError(f"{shown} has no effect on {' or '.join(idle)}. Leave it out, or use --kind {choices}.")
        notes += [f"{shown} has no effect on {' or '.join(idle)}."] if idle else []
    return notes


def draw(run: StoredRun, kind: str, request: PlotRequest | None = None) -> Drawing:
    """`rate` is another name for `mean`. A second run is the baseline of a contrast, and is drawn in any other kind."""
    request = request or PlotRequest.of(run)
    plot, notes = request.plot_for(kind)
    runs = [run, *([request.other] if request.other else [])]
    style, style_notes = style_of(plot, request.grid_folder)
    with journal_style(style):
        view, title = View.of([run] if kind in (*_CONTRASTS, "layout") else runs, plot), ""
        if kind in _CONTRASTS:
            pairing = checked_pairing(run, plot.baseline, request.other)
            drawing = draw_comparison(view, choose(request.choice, *runs), pairing, gain=kind == "gain")
            title = comparison_title(pairing)
            shown = replace(pairing, pairs=[pair for pair in pairing.pairs if pair.point in view.origins]).by_run
        else:
            drawing = _drawer(runs, "mean" if kind in _MEANS else kind)(view, request)
            shown = {} if kind == "layout" else view.by_run
        if title := title if plot.title is None else plot.title:
            add_title(drawing.figure, title)
        drawing = _with_caveats(drawing, shown, [choose(request.choice, *runs)] if kind in _OF_A_SWEEP else [], plot)
    figure = drawing.figure
    figure.set_size_inches(width_of(plot) or figure.get_figwidth(), plot.height_in or figure.get_figheight())
    return replace(drawing, notes=[*drawing.notes, *notes, *style_notes])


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
    general: dict[str, Draw] = {"mean": _draw_mean, "cdf": _draw_cdf}
    own = [presenter_of(run).figures().get(kind) for run in runs]
    if kind not in general and None in own:
        run = runs[own.index(None)]
        raise InputError(f"{run.folder} has no {kind} to draw, since its task is {run.task}. Choose another --kind.")
    return next(filter(None, own), None) or general[kind]


def _draw_mean(view: View, request: PlotRequest) -> Drawing:
    return draw_mean(view, request.quantity(view))


def _draw_cdf(view: View, request: PlotRequest) -> Drawing:
    return draw_cdf(view, request.quantity(view))


def _with_caveats(
    drawing: Drawing, shown: Mapping[StoredRun, Sequence[Point]], estimated: Sequence[Quantity], plot: Plot
) -> Drawing:
    """Write the doubts about its numbers into the figure, which travels without the terminal's warnings."""
    caveats = [caveat for run, points in shown.items() for caveat in caveats_of(run, points, estimated)]
    if plot.remarks and (remarks := [caveat.remark for caveat in caveats if caveat.remark]):
        add_remarks(drawing.panels[0], list(dict.fromkeys(remarks)))
    return replace(drawing, warnings=list(dict.fromkeys([*drawing.warnings, *(each.warning for each in caveats)])))
