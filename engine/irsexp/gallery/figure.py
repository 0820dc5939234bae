"""A gallery figure: a run's curves with their intervals, and the references as marks."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from irsexp.analysis.statistics import LEVEL
from irsexp.figures.canvas import Drawing, add_legend, add_title
from irsexp.figures.style import COLUMN_WIDTH_IN, PAGE_WIDTH_IN, Look, journal_style
from irsexp.gallery.comparison import Comparison, Result
from irsexp.gallery.entries import SOURCE_NAMES, Entry, Source
from irsexp.store.reading import StoredRun
from irsexp.text import value_text
from irsexp_tasks.columns import Key

_MARKS: dict[Source, dict[str, Any]] = {
    "authors": {"marker": "x", "markersize": 9},
    "closed form": {"marker": "o", "markersize": 9},
    "recomputed": {"marker": "s", "markersize": 9},
}
_MARK_STYLE: dict[str, Any] = {"color": "black", "fillstyle": "none", "linestyle": "none", "markeredgewidth": 0.7}
_HEIGHT_IN = 2.5


@journal_style()
def draw_comparisons(run: StoredRun, entry: Entry, comparisons: Sequence[Comparison]) -> Drawing:
    figure = Figure((COLUMN_WIDTH_IN if len(comparisons) == 1 else PAGE_WIDTH_IN, _HEIGHT_IN), layout="constrained")
    legend: dict[str, Artist] = {}
    for number, comparison in enumerate(comparisons, start=1):
        _draw_panel(figure.add_subplot(1, len(comparisons), number), run, comparison, legend)
    sources = {mark.source for each in comparisons for result in each.results for mark in result.references}
    for source in (source for source in _MARKS if source in sources):
        legend[SOURCE_NAMES[source]] = Line2D([], [], **_MARKS[source], **_MARK_STYLE)
    add_legend(figure, list(legend.values()), list(legend))
    add_title(figure, entry.credit)
    return Drawing(figure, f"{entry.description}. Bars are {LEVEL} intervals over the solved trials.")


def _draw_panel(axes: Axes, run: StoredRun, comparison: Comparison, legend: dict[str, Artist]) -> None:
    x_key = run.keys[comparison.panel.x]
    x_values = list(dict.fromkeys(result.point.parameters[x_key.name] for result in comparison.results))
    places = {value: value if x_key.is_numeric else index for index, value in enumerate(x_values)}
    axes.set(xlabel=x_key.label + (f" ({x_key.unit})" if x_key.unit else ""), ylabel=comparison.label)
    axes.margins(0.07, 0.1)
    if not x_key.is_numeric:
        axes.set_xticks(list(places.values()), [dict(x_key.words).get(value, value_text(value)) for value in places])
        axes.set_xlim(-0.5, len(places) - 0.5)

    curves: dict[str, list[tuple[float, Result]]] = defaultdict(list)
    for result in comparison.results:
        values = result.point.parameters
        name = ", ".join(_setting(run.keys[key], values.get(key)) for key in comparison.keys if key != x_key.name)
        curves[name or "irsexp"].append((places[values[x_key.name]], result))
        for reference in result.references:
            axes.plot(places[values[x_key.name]], reference.value, **_MARKS[reference.source], **_MARK_STYLE)
    for name, members in curves.items():
        members.sort(key=lambda member: member[0])
        style = Look([*legend, name].index(name), 0).line()
        if not x_key.is_numeric:
            style["linestyle"] = "none"
        x, (middle, low, high) = [x for x, _ in members], np.array([each.estimate for _, each in members], float).T
        axes.vlines(x, low, high, color=style["color"], linewidth=0.9)
        legend[name] = axes.plot(x, middle, **style, markersize=3.2)[0]


def _setting(key: Key, value: Any) -> str:
    return dict(key.words).get(value) or f"{key.label} = {value_text(value)} {key.unit}".strip()
