"""What radio adds to the engine's output. Figures and checks are imported late, since a table needs neither."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import polars as pl

from irs_core.model.objectives import MAX_MIN, OBJECTIVES
from irs_core.model.problem import Design
from irs_core.solvers.discrete import NEEDS_ELEMENTS
from irs_core.solvers.registry import SOLVERS
from irs_core.statements.verdict import Values
from irsexp.analysis.compare import Comparison, Pairing
from irsexp.analysis.failures import failure_causes
from irsexp.analysis.keys import distinct_values
from irsexp.analysis.quantity import Quantity
from irsexp.analysis.tables import Results
from irsexp.analysis.traces import mean_traces, read_traces, traced_trials
from irsexp.errors import InputError
from irsexp.irs.convergence import draw_solver_convergence, is_optimised, objective_trace
from irsexp.irs.presets import departures, preset_lines, settings_in_use
from irsexp.irs.results import (
    RATE_NAMES,
    STOPPED_EARLY,
    draws_fault,
    has_csi_error,
    irs_comparison,
    irs_summary,
    metric_warnings,
    miss_columns,
    with_metric_warnings,
)
from irsexp.notes import command_line, counted
from irsexp.presenter import Draw, Presenter
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_base.trial import Status
from irsexp_tasks.columns import OK
from irsexp_tasks.irs.metrics import design_in, matrices_in, values_in
from irsexp_tasks.irs.task import IrsTask
from irsexp_tasks.irs.trial_file import save_trial
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task

if TYPE_CHECKING:
    from irsexp.figures.canvas import Drawing
    from irsexp.figures.request import PlotRequest
    from irsexp.figures.view import View
    from irsexp.grid import Grid

_MOST_CAUSES = 3
_WIDE_GAP_PERCENT = 35  # above the gaps of `alternating` on the paper's default network


class NetworkPresenter(Presenter):
    """For any task that has a `[scenario]`."""

    def check_sections(self, grid: "Grid") -> Iterator[list[str]]:
        from irsexp.irs.preview import sections

        return sections(grid)

    def launch_notes(self, task: Task, points: Sequence[Point]) -> list[str]:
        return preset_lines(task, points)

    def report_notes(self, run: StoredRun) -> list[str]:
        presets = [] if run.inputs.channel_source() else distinct_values(run.points, "preset")
        parameters = [point.parameters for point in run.points]
        return [f"{preset}: {line}" for preset in presets for line in departures(preset, parameters)]

    def settings_in_use(self, run: StoredRun) -> dict[str, list[Any]]:
        return settings_in_use(run)

    def figures(self) -> Mapping[str, Draw]:
        from irsexp.irs.layout import draw_trial_layout

        return {"layout": draw_trial_layout}

    def report_kinds(self, run: StoredRun) -> list[str]:
        return [] if run.inputs.channel_source() else ["layout"]


class IrsPresenter(NetworkPresenter):
    """For the default task, which also has a solver."""

    main_results = tuple(objective.column for objective in OBJECTIVES.values())
    own_names = RATE_NAMES
    stopped_early = STOPPED_EARLY

    def ending_notes(self, run: StoredRun, summaries: Sequence[Results]) -> list[str]:
        """Say where the solver, and not the network, may be the cause of a poor result."""
        solvers, lines = distinct_values(run.points, "solver"), []
        rates = [results.frame for results in summaries if results.quantity.metric.name == MAX_MIN.column]
        # With fixed phases, the bound is too loose to say anything about the solver.
        optimised = [point.point_id for point in run.points if point.parameters["phases"] == "optimized"]
        gaps = (frame.filter(pl.col("point_id").is_in(optimised))["gap_percent"].max() for frame in rates)
        widest = max((cast(float, gap) for gap in gaps if gap is not None), default=0.0)
        if solvers == ["alternating"] and widest > _WIDE_GAP_PERCENT:
            lines.append(
                f"Rates are up to {widest:.0f}% below their upper bound, so `alternating` may have missed better "
                "designs. Launch again with --set solver=joint to see what the network allows."
            )
        if not set(solvers) <= set(SOLVERS):
            causes = [cause for cause in failure_causes(run) if cause.status == Status.NO_FEASIBLE_POINT]
            lines += [
                f"{counted(cause.trials, 'trial')} ended like {cause.example_id}: {printable(cause.example_message)}"
                for cause in causes[:_MOST_CAUSES]
            ]
            retried = run.scan().filter(pl.col("message").str.starts_with(NEEDS_ELEMENTS))
            for trial_id, message in retried.select("trial_id", "message").head(1).collect().rows():
                lines.append(f"In trials like {trial_id}, {printable(message)}.")
        return lines

    def summary(self, run: StoredRun, quantity: Quantity, points: Sequence[Point], without_flags: bool) -> Results:
        return with_metric_warnings(irs_summary(run, quantity, points, without_flags), points)

    def comparison(self, comparison: Comparison, without_flags: bool) -> Results:
        points = [point for pair in comparison.pairing.pairs for point in pair]
        return with_metric_warnings(irs_comparison(comparison, without_flags), points)

    def miss_columns(self, run: StoredRun, points: Sequence[Point]) -> list[str]:
        return miss_columns(run, points)

    def metric_warnings(self, quantity: Quantity, points: Sequence[Point]) -> list[str]:
        return metric_warnings(quantity, points)

    def pairing_fault(self, pairing: Pairing, other: StoredRun) -> str:
        return draws_fault(pairing, other, super().pairing_fault(pairing, other))

    def figures(self) -> Mapping[str, Draw]:
        from irsexp.irs.beam_pattern import draw_beam_pattern

        own = {"convergence": draw_solver_convergence, "beampattern": draw_beam_pattern}
        return {**super().figures(), **own, "mean": _draw_mean, "rate": _draw_mean}

    def default_kinds(self, run: StoredRun, view: "View", quantity: Quantity) -> list[str]:
        return ["convergence"] if is_optimised(view, quantity) and len(read_traces(run, objective_trace(run))) else []

    def trace_name(self, objective: str) -> str:
        return "convergence_bps_hz" if objective == MAX_MIN.column else "convergence"

    def traces(self, run: StoredRun) -> tuple[dict[str, list[float]], int]:
        by_point = mean_traces(run, objective_trace(run)).group_by("point_id")
        return {point_id: rows["mean"].to_list() for (point_id,), rows in by_point}, traced_trials(run)

    def design(self, run: StoredRun, trial_id: str) -> Design | Values:
        row = run.row(trial_id)
        if row["status"] != OK:
            raise InputError(f"the trial {trial_id} has no design, since it ended as {row['status']}: {row['message']}")
        if (design := values_in(row) or design_in(row)) is None:
            raise InputError(
                f"the trial {trial_id} ran without save_designs = true, so its design was not stored. "
                f"To compute it again: {command_line('replay', run.folder, trial_id, '--save', 'trial.npz')}"
            )
        return design

    def design_arrays(self, row: Mapping[str, Any]) -> Mapping[str, Any]:
        return values_in(dict(row)) or matrices_in(dict(row))

    def trial_writer(self, run: StoredRun) -> Callable[[Path, Task, Point, int], None]:
        return lambda path, task, point, trial: save_trial(path, cast(IrsTask, task).solving(point, run.seed)(trial))


def _draw_mean(view: "View", request: "PlotRequest") -> "Drawing":
    from irsexp.figures.sweeps import draw_mean

    if not has_csi_error(view.points):
        return draw_mean(view, request)
    drawing = draw_mean(view, request, "Solved on\nestimate (%)")
    remark = "A design made on an estimate may miss thresholds on the true channel; the summary counts those."
    return replace(drawing, caption=f"{drawing.caption} {remark}")
