"""Where everybody stands in one trial, seen from above."""

from dataclasses import replace
from itertools import cycle
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Circle, Patch, Rectangle

from irs_core.channels.geometry import Area, Layout, areas_of, draw_layout
from irs_core.channels.keys import groups_in_area, position_matters
from irs_core.channels.laws import NOUNS, link_kinds, node_count
from irs_core.channels.scenario import Scenario
from irs_core.streams import Streams
from irs_core.units import Reals
from irsexp.analysis.keys import point_name
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, StyledFigure, add_legend
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import COLOURS, COLUMN_WIDTH_IN
from irsexp.figures.view import View
from irsexp_base.settings import Values, flat_values
from irsexp_tasks.catalog import default_task
from irsexp_tasks.point import Point

_MAX_TRIAL_DIGITS = 18
_BAR = np.array([(-1, -0.2), (1, -0.2), (1, 0.2), (-1, 0.2), (-1, -0.2)])
_LARGEST_LEGEND_MARKER = 8  # a larger one reaches into the next line
_SURFACE_NAMES = {"passive": "Surface", "star": "STAR surface"}


def draw_trial_layout(view: View, request: PlotRequest) -> Drawing:
    (run,) = view.by_run
    if run.inputs.channel_source():
        raise InputError(f"{run.folder} takes its channels from files or a generator, so it has no layout to draw.")
    points, trial = chosen_trial(view, request.trial or "0")
    point = replace(points[0], parameters={"phases": "optimized", **points[0].parameters})  # a user's task has none
    drawing = draw_positions(point, run.seed, trial, request.ax)
    if len(points) == 1:
        return drawing
    name = point_name(points[0], [run.keys[name] for name in run.swept])
    return replace(drawing, notes=[f"this is the point {name}; --where chooses another.", *drawing.notes])


def chosen_trial(view: View, trial_id: str) -> tuple[list[Point], int]:
    """Return the points and the trial number that `--trial` names. A number alone stands for every point."""
    point_id, hyphen, trial = trial_id.rpartition("-")
    points = [point for point in view.points if view.origins[point][1].point_id == point_id or not hyphen]
    if not (points and trial.isdecimal() and len(trial) <= _MAX_TRIAL_DIGITS):
        among = "among the chosen points" if view.plot.where else "in this run"
        example = view.origins[view.points[0]][1].trial_id(0)
        raise InputError(f"--trial {trial_id!r} is not {among}. Give a trial number, or an id such as {example}.")
    return points, int(trial)


def draw_positions(point: Point, seed: int, trial: int, users_axes: Axes | None = None) -> Drawing:
    scenario = default_task().settings("scenario", point.parameters)
    values = flat_values(scenario) | dict(point.parameters)
    layout = draw_layout(scenario, Streams(seed, trial))
    axes = users_axes or StyledFigure((COLUMN_WIDTH_IN, 3.3), layout="constrained").add_subplot()
    figure = cast(Figure, axes.get_figure(root=True))
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    caption = f"Trial {point.trial_id(trial)} from above."
    areas = list(dict.fromkeys(areas_of(scenario)[group] for group in groups_in_area(values)))
    for area in areas:
        axes.add_patch(_outline(area))
    if areas:
        where = f"the dotted {areas[0].shape}" if len(areas) == 1 else "their group's dotted area"
        caption += f" Users without fixed positions are placed in {where}."
    blocked = _draw_blocked_paths(axes, values, layout)
    marks = _draw_nodes(axes, scenario, values, layout) | blocked
    for name, mark in marks.items():
        mark.set_label(name)
    if not users_axes:
        add_legend(figure, list(marks.values()), list(marks))
        for handle in figure.legends[0].findobj(Line2D):
            handle.set_markersize(min(handle.get_markersize(), _LARGEST_LEGEND_MARKER))
    nouns = NOUNS | {name: name for name in scenario.receivers.further}
    unplaced = [noun for node, noun in nouns.items() if node_count(values, node) and not position_matters(values, node)]
    notes = [f"No link depends on the position of: {', '.join(unplaced)}."] if unplaced else []
    return Drawing(figure, caption, notes, panels=[axes])


def _outline(area: Area) -> Patch:
    (x_m, y_m), (width_m, depth_m) = area.center_m, area.size_m
    corner_m = (x_m - width_m / 2, y_m - depth_m / 2)
    patch = Circle(area.center_m, width_m / 2) if area.shape == "disc" else Rectangle(corner_m, width_m, depth_m)
    patch.set(facecolor="none", edgecolor="0.5", linestyle=":", linewidth=0.8)
    return patch


def _draw_nodes(axes: Axes, scenario: Scenario, values: Values, layout: Layout) -> dict[str, Artist]:
    for ends in np.stack([layout.d2d_transmitters, layout.groups["d2d"]], axis=1):
        axes.plot(ends[:, 0], ends[:, 1], color=COLOURS[2], linewidth=0.8)
    marks: dict[str, Artist] = {}

    def mark(name: str, places: Reals, marker: str | MarkerStyle, size: float, edge: str, face: str) -> None:
        if len(places):
            (marks[name],) = axes.plot(*places[:, :2].T, ls="none", marker=marker, ms=size, color=edge, mfc=face)

    antennas = f", antennas along {scenario.bs_axis}" if scenario.bs_antennas > 1 else ""
    mark(f"BS, {_heights(layout.bs)}{antennas}", layout.bs, "^", 8, "black", "black")
    if node_count(values, "irs"):
        shape = f"in the {scenario.irs_plane} plane" if scenario.irs_plane else f"along {scenario.irs_axis}"
        kind = _SURFACE_NAMES.get(scenario.surface, f"{scenario.surface.capitalize()} surface")
        name = f"{kind}, {_heights(layout.surfaces)}, {shape}"
        mark(name, layout.surfaces, *_surface_marker(scenario), "black", "0.75")
    mark("Information user", layout.groups["info"], "o", 5.5, COLOURS[0], COLOURS[0])
    mark("Energy user", layout.groups["energy"], "P", 6, COLOURS[1], COLOURS[1])
    mark("D2D transmitter", layout.d2d_transmitters, "D", 4, COLOURS[2], COLOURS[2])
    mark("D2D receiver", layout.groups["d2d"], "D", 4, COLOURS[2], "white")
    for name, marker, colour in zip(scenario.receivers.further, cycle("X*vph"), cycle(COLOURS[3:]), strict=False):
        mark(name.replace("_", " ").capitalize(), layout.groups[name], marker, 6.5, colour, colour)
    if node_count(values, "irs") and scenario.surface == "star":
        sides = np.array(scenario.problem_keywords()["surface"].sides(len(layout.receivers)), bool)
        mark("Served by transmission", layout.receivers[sides], "s", 10, "black", "none")
    return marks


def _surface_marker(scenario: Scenario) -> tuple[str | MarkerStyle, float]:
    """From above, a surface that extends along only one of x and y is a bar."""
    level_axes = (scenario.irs_plane or scenario.irs_axis).replace("z", "")
    if len(level_axes) != 1:
        return "s", 7
    return MarkerStyle(_BAR if level_axes == "x" else _BAR[:, ::-1]), 15


def _draw_blocked_paths(axes: Axes, values: Values, layout: Layout) -> dict[str, Artist]:
    absent = [link for link in link_kinds(layout.groups) if link.exists(values) and link.law(values).is_absent]
    gap = np.full(3, np.nan)
    corners = [
        corner
        for link in absent
        for origin in layout.sources(link.source)
        for end in layout.targets(link.target)
        for corner in (origin, end, gap)
    ]
    if not corners:
        return {}
    return {"Absent link": axes.plot(*np.array(corners)[:, :2].T, color=COLOURS[4], ls="--", linewidth=0.6)[0]}


def _heights(places: Reals) -> str:
    heights = [f"{height_m:g}" for height_m in np.unique(places[:, 2])]
    return f"{'–'.join(heights[:1] + heights[1:][-1:])} m high"
