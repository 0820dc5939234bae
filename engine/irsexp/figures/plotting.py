"""From a request to a drawing of the right kind."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from irsexp.analysis.keys import point_name
from irsexp.analysis.pairing import pair_points
from irsexp.analysis.provenance import channel_source
from irsexp.analysis.selection import Settings, matching, resolve
from irsexp.errors import InputError
from irsexp.figures.arrangement import Roles
from irsexp.figures.canvas import Drawing
from irsexp.figures.sweeps import View, draw_comparison, draw_rate
from irsexp.figures.trials import draw_cdf, draw_convergence
from irsexp.irs.layout import draw_positions

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

_MAX_TRIAL_DIGITS = 18


@dataclass(frozen=True)
class Request:
    roles: Roles = field(default_factory=Roles)
    where: Settings = None
    with_outage: bool = False
    baseline: Settings = None
    other: StoredRun | None = None
    trial: str | None = None  # for the layout: a trial id, or a trial number of the first point


def default_kinds(request: Request) -> list[str]:
    if request.baseline or request.other:
        return ["difference", "gain"]
    return ["layout"] if request.trial is not None else ["rate", "convergence", "cdf"]


def draw(run: StoredRun, kind: str, request: Request | None = None) -> Drawing:
    request = request or Request()
    view = View(matching(run.points, resolve(request.where, run.points, "--where")), request.roles, request.with_outage)
    if kind == "layout":
        return _draw_layout(run, view, request.trial or "0")
    if kind in ("difference", "gain"):
        pairing = pair_points(run, request.baseline, request.other)
        return draw_comparison(run, view, pairing, request.other, gain=kind == "gain")
    return {"rate": draw_rate, "convergence": draw_convergence, "cdf": draw_cdf}[kind](run, view)


def _draw_layout(run: StoredRun, view: View, trial_id: str) -> Drawing:
    if channel_source(run):
        raise InputError(f"{run.folder} takes its channels from files or a generator, so it has no layout to draw.")
    point_id, hyphen, trial = trial_id.rpartition("-")
    points = [point for point in run.points if point.point_id == point_id] if hyphen else view.points
    if not (points and trial.isdecimal() and len(trial) <= _MAX_TRIAL_DIGITS):
        example = run.points[0].trial_id(0)
        raise InputError(f"--trial {trial_id!r} is not in this run. Give a trial number, or an id such as {example}.")
    drawing = draw_positions(points[0], run.seed, int(trial))
    if len(points) == 1:
        return drawing
    return replace(drawing, notes=[f"this is the point {point_name(points[0], run.swept)}; --where chooses another."])
