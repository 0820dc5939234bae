"""The gallery: bundled grids that repeat known results, with a table and a figure that set a run beside them."""

import tomllib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from pydantic import Field

from irs_core.units import db_from_ratio, dbm_from_watts
from irsexp.analysis.failures import warn_of_failed_trials
from irsexp.analysis.statistics import LEVEL, Interval, mean_interval, median_interval
from irsexp.analysis.writing import print_table
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, add_legend, add_title
from irsexp.figures.style import COLUMN_WIDTH_IN, PAGE_WIDTH_IN, Look, journal_style
from irsexp.grid import load_grid
from irsexp.grid.keys import closest
from irsexp.grid.toml_text import bundled_grid, bundled_names
from irsexp.notes import note, warn
from irsexp.store.reading import StoredRun
from irsexp.text import MISSING, Table, value_text
from irsexp_base.settings import Settings
from irsexp_tasks.columns import OK, SCHEME, Key
from irsexp_tasks.point import Point

Source = Literal["authors", "their code", "closed form", "recomputed"]
SOURCE_NAMES: dict[Source, str] = {
    "authors": "authors' stored result",
    "their code": "authors' code",
    "closed form": "closed form",
    "recomputed": "independent computation",
}


class Reference(Settings):
    at: dict[str, Any]  # with its panel's `where`, this picks one point of the grid
    value: float  # in the unit of its panel
    standard_error: float | None = None
    source: Source


class GalleryPanel(Settings):
    metric: str
    statistic: Literal["mean", "median"] = "mean"
    db: bool = False
    x: str
    x_label: str = ""  # in place of the key's own
    title: str = ""
    where: dict[str, Any] = Field(default_factory=dict)
    references: tuple[Reference, ...]


class Entry(Settings):
    grid: Path
    description: str
    credit: str
    note: str = ""
    panels: tuple[GalleryPanel, ...]


def entry_names() -> list[str]:
    return [name for name in bundled_names() if (grid := bundled_grid(name)) and _references_of(grid).exists()]


def read_entry(name: str) -> Entry:
    grid, names = bundled_grid(name), entry_names()
    if grid is None or grid.stem not in names:
        guess = f" Did you mean {meant}?" if (meant := closest(name, names)) else ""
        raise InputError(f"{name} is not in the gallery.{guess} The gallery has: {', '.join(names)}.")
    return Entry(grid=grid, description=_read(grid)["description"], **_read(_references_of(grid)))


def _references_of(grid: Path) -> Path:
    return grid.parent / "references" / grid.name


def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


_STATISTICS = {"mean": mean_interval, "median": median_interval}


@dataclass(frozen=True)
class Result:
    point: Point
    estimate: Interval  # over the solved trials, in the unit of its panel
    solved: int
    trials: int
    references: tuple[Reference, ...]


@dataclass(frozen=True)
class ReferenceComparison:
    panel: GalleryPanel
    label: str
    keys: tuple[str, ...]  # those that tell the results apart, or in which they differ from the bundled grid
    results: tuple[Result, ...]


def compare_with_references(run: StoredRun, entry: Entry, bundled: Sequence[Point]) -> list[ReferenceComparison]:
    """`bundled` are the points of the unchanged grid. A panel of which the run has no point is left out."""
    comparisons = []
    for panel in entry.panels:
        if points := [point for point in run.points if has_values(point, panel.where)]:
            results = tuple(_result(run, panel, point, bundled) for point in points)
            named = (panel.x, *run.swept, *(key for key in run.keys if _is_changed(key, points, bundled)))
            keys = tuple(key for key in dict.fromkeys(named) if key not in panel.where)
            comparisons.append(ReferenceComparison(panel, _label(run, panel), keys, results))
    return comparisons


def has_values(point: Point, values: Mapping[str, Any]) -> bool:
    return all(point.parameters.get(key) == value for key, value in values.items())


def _is_changed(key: str, points: Sequence[Point], bundled: Sequence[Point]) -> bool:
    return not {point.parameters.get(key) for point in points} <= {point.parameters.get(key) for point in bundled}


def _result(run: StoredRun, panel: GalleryPanel, point: Point, bundled: Sequence[Point]) -> Result:
    trials = run.scan().filter(pl.col("point_id") == point.point_id).select("status", panel.metric).collect()
    values = trials.filter(pl.col("status") == OK)[panel.metric]
    estimate = _STATISTICS[panel.statistic](values.to_numpy())
    if panel.db:
        level = dbm_from_watts if run.metrics[panel.metric].unit == "W" else db_from_ratio
        estimate = Interval(*(None if limit is None else level(limit) for limit in estimate))
    # A reference holds for one network. Another method, such as another solver, may be measured against it.
    network = {key.name: point.parameters.get(key.name) for key in run.keys.values() if key.table != "method"}
    references = tuple(
        reference
        for reference in panel.references
        if has_values(point, reference.at) and any(has_values(each, network | reference.at) for each in bundled)
    )
    return Result(point, estimate, len(values), len(trials), references)


def _label(run: StoredRun, panel: GalleryPanel) -> str:
    metric = run.metrics[panel.metric]
    if panel.db:
        return f"{metric.label} ({'dBm' if metric.unit == 'W' else 'dB'} of the {panel.statistic})"
    return f"{metric.label} ({panel.statistic}{f', {metric.unit}' if metric.unit else ''})"


def comparison_table(comparison: ReferenceComparison) -> Table:
    rows = []
    for result in comparison.results:
        mean, low, high = (MISSING if limit is None else f"{limit:.3f}" for limit in result.estimate)
        ours = [value_text(result.point.parameters.get(key)) for key in comparison.keys]
        ours += [f"{result.solved}/{result.trials}", mean, MISSING if low == MISSING else f"{low} to {high}"]
        rows += [[*ours, *_reference_cells(reference)] for reference in result.references or (None,)]
    headers = [*comparison.keys, "solved", "irsexp", f"{LEVEL} interval", "reference", "standard\nerror", "source"]
    where = "".join(f", with {key} = {value_text(value)}" for key, value in comparison.panel.where.items())
    return Table(comparison.label + where, headers, rows, len(comparison.keys))


def _reference_cells(reference: Reference | None) -> list[str]:
    if reference is None:
        return [MISSING] * 3
    error = MISSING if reference.standard_error is None else f"{reference.standard_error:.3f}"
    return [f"{reference.value:.3f}", error, SOURCE_NAMES[reference.source]]


_MARKS: dict[Source, dict[str, Any]] = {
    "authors": {"marker": "x", "markersize": 9},
    "their code": {"marker": "+", "markersize": 12},
    "closed form": {"marker": "o", "markersize": 9},
    "recomputed": {"marker": "s", "markersize": 9},
}
_MARK_STYLE: dict[str, Any] = {"color": "black", "fillstyle": "none", "linestyle": "none", "markeredgewidth": 0.7}
_HEIGHT_IN = 2.5


@journal_style()
def draw_comparisons(run: StoredRun, entry: Entry, comparisons: Sequence[ReferenceComparison]) -> Drawing:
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


def _draw_panel(axes: Axes, run: StoredRun, comparison: ReferenceComparison, legend: dict[str, Artist]) -> None:
    x_key = run.keys[comparison.panel.x]
    x_values = list(dict.fromkeys(result.point.parameters[x_key.name] for result in comparison.results))
    places = {value: value if x_key.is_numeric else index for index, value in enumerate(x_values)}
    x_label = comparison.panel.x_label or x_key.label + (f" ({x_key.unit})" if x_key.unit else "")
    axes.set(xlabel=x_label, ylabel=comparison.label, title=comparison.panel.title)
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
    if key.name == SCHEME.name:
        return str(value)
    return dict(key.words).get(value) or f"{key.label} = {value_text(value)} {key.unit}".strip()


def show(run: StoredRun, entry: Entry) -> None:
    comparisons = compare_with_references(run, entry, load_grid(entry.grid).points)
    for comparison in comparisons:
        print_table(comparison_table(comparison))
    print(f"Setting: {entry.credit}. {entry.note}".strip())
    warn_of_failed_trials(run)
    if not any(result.references for comparison in comparisons for result in comparison.results):
        warn("no reference values are shown, because they are not valid for the settings that --set gives.")
    if comparisons:
        paths = draw_comparisons(run, entry, comparisons).save_pdf_and_png(run.folder / "figures", "gallery")
        note("\n".join(["Figure:", *(f"  {path}" for path in paths)]))
