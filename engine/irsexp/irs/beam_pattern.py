"""Where a stored design sends its power: the gain against the angle, at the base station and at the surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from irs_core.channels.drawing import draw_problem
from irs_core.channels.geometry import antenna_offsets, array_response, directions, draw_layout, element_offsets
from irs_core.channels.scenario import Scenario
from irs_core.streams import Streams
from irs_core.units import Complexes, Reals, power_of
from irsexp.errors import InputError
from irsexp.figures.canvas import Drawing, frames, in_parts, numbers_of, say_if_empty, set_limits
from irsexp.figures.request import PlotRequest
from irsexp.figures.view import View, arrange
from irsexp.irs.layout import chosen_trial
from irsexp.store.reading import StoredRun
from irsexp_tasks.catalog import default_task
from irsexp_tasks.columns import SAVED_DESIGN, Row
from irsexp_tasks.irs.metrics import design_in, values_in
from irsexp_tasks.point import Point

_ARRAYS = {"bs": "base station", "surface": "surface"}
_SHOWN_RANGE_DB, _FLOOR_DB = 40, -120
_MARKERS = 6
_SEARCHED_TRIALS = range(1000)


@dataclass(frozen=True)
class _Stored:
    scenario: Scenario
    beams: Complexes  # (M, beams)
    theta: Complexes
    streams_key: tuple[int, int]  # the seed and the trial


@dataclass(frozen=True)
class Pattern:
    angles_deg: Reals
    gains_db: Reals
    receivers: Sequence[tuple[float, str]]  # each one's angle, and its group's name unless it is an information user


def draw_beam_pattern(view: View, request: PlotRequest) -> Drawing:
    for run in view.by_run:
        if run.inputs.channel_source():
            raise InputError(f"{run.folder} takes its channels from files or a generator, so it has no angles to draw.")
        if SAVED_DESIGN not in run.metrics:
            raise InputError(
                f"A beam pattern needs stored designs, and {run.folder} has none. "
                "Put save_designs = true at the top of the grid, and launch it into a new folder with --out."
            )
    points, trial = chosen_trial(view, str(_best_stored_trial(view)) if request.trial is None else request.trial)

    def read(run: StoredRun, own: list[Point]) -> dict[str, _Stored]:
        by_id = {point.point_id: point for point in own}
        rows = run.scan_window(by_id, range(trial, trial + 1)).collect().iter_rows(named=True)
        found = {row["point_id"]: _stored_in(row, by_id[row["point_id"]], run.seed) for row in rows}
        return {point_id: each for point_id, each in found.items() if each}

    view = view.narrowed(points)
    if not (stored := view.gathered(read)):
        raise InputError(f"No chosen point has a stored design in trial {trial}. Choose another with --trial.")
    arrays = [view.plot.array] if view.plot.array else _arrays_with_a_pattern(list(stored.values()))
    return in_parts(view, "array", {array: partial(_draw, array, stored) for array in arrays})


def _stored_in(row: Row, point: Point, seed: int) -> _Stored | None:
    """Read a design. A stated problem's beams are its complex variables that have a row for each antenna."""
    scenario = default_task().settings("scenario", point.parameters)
    if design := design_in(row):
        return _Stored(scenario, design.w, design.theta, (seed, row["trial"]))
    if not (values := values_in(row)):
        return None
    matrices = [each for name, each in values.items() if name != "theta" and np.iscomplexobj(each) and each.ndim == 2]
    beams = [each for each in (np.empty((scenario.bs_antennas, 0)), *matrices) if len(each) == scenario.bs_antennas]
    return _Stored(scenario, np.hstack(beams), values["theta"], (seed, row["trial"]))


def _best_stored_trial(view: View) -> int:
    """Return the first of the trials in which most points have a design."""
    scans = [
        run.scan_window([point.point_id for point in points], _SEARCHED_TRIALS)
        .filter(pl.col(SAVED_DESIGN).is_not_null())
        .select("trial")
        for run, points in view.by_run.items()
    ]
    return int(np.bincount(pl.concat(scans).collect()["trial"].to_numpy(), minlength=1).argmax())


def _arrays_with_a_pattern(stored: list[_Stored]) -> list[str]:
    has = {
        "bs": any(each.scenario.bs_antennas > 1 for each in stored),
        "surface": any(each.theta.any() for each in stored),
    }
    return [array for array in _ARRAYS if has[array]] or ["bs"]


def _draw(array: str, stored: dict[Point, _Stored], view: View) -> Drawing:
    patterns = {point: pattern for point, each in stored.items() if (pattern := _pattern(array, each))}
    arrangement = arrange(view, with_x=False)
    figure, made = frames(view, arrangement.panels, f"Gain of the {_ARRAYS[array]} (dB)")
    top_db = max((pattern.gains_db.max() for pattern in patterns.values()), default=0.0)
    least_db = min((pattern.gains_db.min() for pattern in patterns.values()), default=0.0)
    for panel, axes, *_ in made:
        curves = [(curve, patterns[curve.points[0]]) for curve in panel.curves if curve.points[0] in patterns]
        for index, (curve, pattern) in enumerate(curves):
            spacing = len(pattern.angles_deg) // _MARKERS
            marked = spacing * (index + 1) // (len(curves) + 1), spacing
            axes.plot(pattern.angles_deg, pattern.gains_db, **curve.line(), markevery=marked, linewidth=0.8)
        for angle_deg, group in sorted({receiver for _, pattern in curves for receiver in pattern.receivers}):
            axes.axvline(angle_deg, color="0.3", linestyle=":", linewidth=0.7, zorder=1)
            if group:
                place: dict[str, Any] = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
                axes.annotate(group, (angle_deg, 0), (-1, 3), **place, rotation=90, ha="right", fontsize="small")
        say_if_empty(axes, "Nothing is sent", not curves)
        axes.set(xlabel="Angle from broadside (degrees)", xticks=range(-90, 91, 30), xlim=(-90, 90))
        axes.set_ylim(max(top_db - _SHOWN_RANGE_DB, least_db - 1), top_db + 1)
    set_limits(made, view.plot)

    scenarios, (_, trial) = [each.scenario for each in stored.values()], next(iter(stored.values())).streams_key
    caption = (
        f"Far-field gain of the beams at the {_ARRAYS[array]} in trial {trial}, over one antenna that "
        "sends the same power. A dotted line points to an information user, or to a receiver of the named group."
    )
    if array == "surface":
        remarks = {
            "A planar surface is cut at the elevation of the first user.": any(each.irs_plane for each in scenarios),
            "This is the first surface.": any(each.irs_surfaces > 1 for each in scenarios),
            "This is the reflecting side.": any(each.surface == "star" for each in scenarios),
        }
        caption = " ".join([caption, *(remark for remark, applies in remarks.items() if applies)])
    notes = [*arrangement.notes, f"this is trial {trial}; --trial chooses another. Dotted lines point to the users."]
    if bare := len(view.points) - len(patterns):
        notes.append(f"no curve for {bare} of the points, where the {_ARRAYS[array]} sends nothing in this trial.")
    values = {point: pl.DataFrame({"x": each.angles_deg, "gain_db": each.gains_db}) for point, each in patterns.items()}
    numbers = numbers_of(view, arrangement.panels, values)
    return Drawing(figure, caption, notes, view.change_warnings(), numbers, [frame.axes for frame in made])


def _pattern(array: str, stored: _Stored) -> Pattern | None:
    """Return Σₖ|a(u)ᵀ·xₖ|² / Σₖ‖xₖ‖² for the array's response a, where xₖ is what its ports send of user k's beam.

    The angle φ gives the direction u = cos e·sin φ along the array's first axis, and sin e along its second, if any.
    """
    scenario, layout = stored.scenario, draw_layout(stored.scenario, Streams(*stored.streams_key))
    if array == "bs":
        sent, offsets, place_m, axes = stored.beams, antenna_offsets(scenario), layout.bs, str(scenario.bs_axis)
    else:
        sent, offsets, place_m = _leaving_the_surface(stored), element_offsets(scenario), layout.surfaces[:1]
        axes = scenario.irs_plane or scenario.irs_axis
    if not sent.any():
        return None
    indices = ["xyz".index(axis) for axis in axes]
    groups = ["info", *scenario.receivers.further]
    users = directions(place_m, np.concatenate([layout.groups[name] for name in groups]))[:, 0, indices]
    cosines = np.sqrt(np.maximum(1 - (users[:, 1:] ** 2).sum(1), 1e-12))  # of each user's elevation e
    angles_deg = np.linspace(-90, 90, 720 * int(1 + np.ptp(offsets[:, indices[0]]) // 30) + 1)
    towards = np.zeros((len(angles_deg), 3))
    towards[:, indices] = users[0]
    towards[:, indices[0]] = cosines[0] * np.sin(np.radians(angles_deg))
    gains = power_of(array_response(offsets, towards) @ sent).sum(1) / power_of(sent).sum()
    users_deg = np.degrees(np.arcsin(np.clip(users[:, 0] / cosines, -1, 1)))
    names = ["" if name == "info" else name for name in groups for _ in layout.groups[name]]
    gains_db = 10 * np.log10(np.maximum(gains, 10 ** (_FLOOR_DB / 10)))
    return Pattern(angles_deg, gains_db, list(zip(users_deg.tolist(), names, strict=True)))


def _leaving_the_surface(stored: _Stored) -> Complexes:
    """Return Θ·G·w, (N, users), for the first surface and its reflecting side."""
    problem, elements = draw_problem(stored.scenario, *stored.streams_key), stored.scenario.irs_elements
    scattering = problem.surface.scatter(
        np.eye(elements, problem.irs_elements, dtype=complex), stored.theta, [0] * elements
    )
    return scattering @ problem.tx_to_irs[:, : problem.bs_antennas] @ stored.beams
