"""Where everybody stands in one trial, seen from above."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from irs_core.channels.geometry import draw_layout
from irs_core.streams import Streams
from irs_core.units import Reals
from irsexp.figures.canvas import Drawing, add_legend
from irsexp.figures.style import COLOURS, COLUMN_WIDTH_IN, journal_style
from irsexp_tasks.irs.task import irs_task
from irsexp_tasks.point import Point


@journal_style()
def draw_positions(point: Point, seed: int, trial: int) -> Drawing:
    scenario = irs_task().settings("scenario", point.parameters)
    layout = draw_layout(scenario, Streams(seed, trial))
    has_surface = point.parameters["phases"] != "none" and scenario.irs_elements > 0
    figure = Figure((COLUMN_WIDTH_IN, 3.3), layout="constrained")
    axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    (x_m, y_m), side_m = scenario.area_center_m, scenario.area_side_m
    axes.add_patch(Rectangle((x_m - side_m / 2, y_m - side_m / 2), side_m, side_m, fc="none", ec="0.5", ls=":", lw=0.8))
    for ends in np.stack([layout.d2d_transmitters, layout.d2d_receivers], axis=1):
        axes.plot(ends[:, 0], ends[:, 1], color=COLOURS[2], linewidth=0.8)

    masts = layout.surfaces if has_surface else layout.surfaces[:0]
    groups = [
        (f"BS, {_heights(layout.bs)}", layout.bs, "^", 8, "black", "black"),
        (f"Surface, {_heights(masts)}", masts, "s", 7, "black", "0.75"),
        ("Information user", layout.info_users, "o", 5.5, COLOURS[0], COLOURS[0]),
        ("Energy user", layout.energy_users, "P", 6, COLOURS[1], COLOURS[1]),
        ("D2D transmitter", layout.d2d_transmitters, "D", 4, COLOURS[2], COLOURS[2]),
        ("D2D receiver", layout.d2d_receivers, "D", 4, COLOURS[2], "white"),
    ]
    marks = {
        name: axes.plot(places[:, 0], places[:, 1], marker, markersize=size, color=edge, markerfacecolor=face)[0]
        for name, places, marker, size, edge, face in groups
        if len(places)
    }
    add_legend(figure, list(marks.values()), list(marks))
    return Drawing(figure, f"Trial {point.trial_id(trial)} from above. Users are placed in the dotted square.")


def _heights(places: Reals) -> str:
    heights = [f"{height_m:g}" for height_m in np.unique(places[:, 2])]
    return f"{'–'.join(heights[:1] + heights[1:][-1:])} m high"
