"""A mean over two swept keys, as a table of coloured cells. Any further key gives panels."""

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize

from irsexp.analysis.keys import axis_label
from irsexp.analysis.selection import known_key
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, Frame, frames, numbers_of, set_limits
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import characters_in, lettered, shown_length, wrapped
from irsexp.figures.sweeps import mean_series
from irsexp.figures.view import Panel, View, arrange, best_axis
from irsexp.figures.x_axes import XAxis
from irsexp_tasks.columns import Reals

_WIDEST_LINEAR_RATIO = 1000
_MOST_ROWS_WITH_TEXT = 10
_COLOUR_BAR_IN = 0.7
_LUMINANCE = (0.30, 0.59, 0.11)  # of red, green and blue


def draw_heatmap(view: View, request: PlotRequest) -> Drawing:
    series = mean_series(view.with_plot(bands=False), request.quantity(view))
    x_name, y_name = _axis_keys(view)
    arrangement = arrange(view.with_plot(x=x_name, curves=(y_name,)))
    (x_cells, x_ticks), (y_cells, y_ticks) = (_cells_along(name, view) for name in (x_name, y_name))
    figure, made = frames(
        view, [Panel(panel.settings, []) for panel in arrangement.panels], axis_label(view.keys[y_name])
    )
    tables = np.full((len(made), len(y_ticks), len(x_ticks), 5), np.nan)  # the last axis is a row of the series
    for table, panel in zip(tables, arrangement.panels, strict=True):
        for point in (point for curve in panel.curves for point in curve.points):
            cell = y_cells[point.parameters.get(y_name)], x_cells[point.parameters.get(x_name)]
            table[cell] = np.array(series.rows[point].row(0), np.float64)
    means, is_short = tables[..., 0], tables[..., 3] < tables[..., 4]
    scale = _colour_scale(means[np.isfinite(means)], series.is_in_db)
    colours = colormaps[rcParams["image.cmap"]].with_extremes(bad="white")
    limits = np.where((means == 0) & series.is_share, tables[..., 2], np.nan)  # all that is known without an event
    for frame, mean, limit, short in zip(made, means, limits, is_short, strict=True):
        mesh = frame.axes.pcolormesh(mean, norm=scale, cmap=colours, edgecolors="face", linewidth=0.2)
        width_in = frame.width_in - _COLOUR_BAR_IN / min(len(made), 3)
        room = characters_in(width_in / len(x_ticks)) if len(made) <= 9 else 0
        _write_in_cells(frame, mesh, mean, limit, short, room)
        _name_the_cells(frame, x_ticks, y_ticks, width_in)
        frame.axes.set_xlabel(lettered(axis_label(view.keys[x_name])))
    panels = [frame.axes for frame in made]
    bar = panels[0].figure.colorbar(mesh, ax=panels, label=lettered(series.label), pad=0.02, aspect=22)
    bar.outline.set_linewidth(rcParams["axes.linewidth"])
    set_limits(made, view.plot)

    notes = list(arrangement.notes)
    notes += ["a cell with * has trials that are unsolved or have no value."] if is_short.any() else []
    notes += ["a white cell has no value."] if np.isnan(means).any() else []
    numbers = numbers_of(view, arrangement.panels, dict(series.rows))
    return Drawing(figure, series.caption, notes, series.warnings, numbers, panels)


def _axis_keys(view: View) -> tuple[str, str]:
    plot = view.plot
    y_name = plot.y and known_key(plot.y, view.keys, "--y")
    x_name = known_key(plot.x, view.keys, "--x") if plot.x else best_axis(view, [y_name, *(plot.panels or ())])
    y_name = y_name or best_axis(view, [x_name, *(plot.panels or ())])
    if not (x_name and y_name):
        raise InputError("A heat map needs two keys that are swept, beside those of --panels. Draw --kind mean.")
    if y_name in (x_name, *(plot.panels or ())):
        raise InputError(f"{y_name} is given twice among --x, --y and --panels. Give each key only once.")
    return x_name, y_name


def _cells_along(name: str, view: View) -> tuple[dict[object, int], list[str]]:
    axis = XAxis.of(name, view)
    return {value: index for index, value in enumerate(axis.positions)}, axis.ticks


def _colour_scale(means: Reals, is_in_db: bool) -> Normalize:
    least, most = (means.min(), means.max()) if means.size else (0.0, 1.0)
    return (LogNorm if most > _WIDEST_LINEAR_RATIO * least > 0 and not is_in_db else Normalize)(least, most)


def _write_in_cells(frame: Frame, mesh: QuadMesh, means: Reals, limits: Reals, is_short: Reals, room: int) -> None:
    """Write each mean into its cell if all fit, so that the figure can be read in grey. `room` is in characters."""
    texts = {cell: _cell_text(mean) for cell, mean in np.ndenumerate(means)}
    texts |= {cell: f"<{_cell_text(limit)}" for cell, limit in np.ndenumerate(limits) if np.isfinite(limit)}
    colours = np.asarray(mesh.to_rgba(means))
    fits = len(means) <= _MOST_ROWS_WITH_TEXT and max(map(shown_length, texts.values())) < room - 1
    for (row, column), mean in np.ndenumerate(means):
        if text := (texts[row, column] if fits and np.isfinite(mean) else "") + ("*" if is_short[row, column] else ""):
            is_dark = np.isfinite(mean) and np.dot(colours[row, column, :3], _LUMINANCE) < 0.5
            style = {"color": "white" if is_dark else "black", "fontsize": rcParams["xtick.labelsize"]}
            frame.axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", **style)


def _cell_text(mean: float) -> str:
    digits, _, power = f"{mean:#.3g}".partition("e")
    return rf"${digits}{{\times}}10^{{{int(power)}}}$" if power else digits.rstrip(".").replace("-", "−")


def _name_the_cells(frame: Frame, x_ticks: list[str], y_ticks: list[str], width_in: float) -> None:
    fitting = max(characters_in(width_in) // min(max(map(len, x_ticks)) + 3, 10), 1)
    for axis, ticks, most in ((frame.axes.xaxis, x_ticks, fitting), (frame.axes.yaxis, y_ticks, _MOST_ROWS_WITH_TEXT)):
        shown = range(0, len(ticks), -(-len(ticks) // most))
        room_in = width_in / len(shown) if axis is frame.axes.xaxis else 0.9
        axis.set_ticks([index + 0.5 for index in shown], [wrapped(ticks[index], room_in) for index in shown])
    frame.axes.grid(False)
