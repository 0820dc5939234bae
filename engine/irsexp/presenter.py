"""What the engine asks of a task when it shows results: further columns, notes and figures."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from irsexp.analysis import tables
from irsexp.analysis.compare import Comparison, Pairing
from irsexp.analysis.keys import distinct_values
from irsexp.analysis.quantity import Quantity
from irsexp.analysis.summary import summarize
from irsexp.analysis.tables import Results
from irsexp.errors import InputError
from irsexp.store.reading import StoredRun
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task

if TYPE_CHECKING:  # Matplotlib is slow to import, and a table does not need it
    from irsexp.figures.canvas import Drawing
    from irsexp.figures.request import PlotRequest
    from irsexp.figures.view import View
    from irsexp.grid import Grid

Draw = Callable[["View", "PlotRequest"], "Drawing"]


class Presenter:
    """Shows the results of any task. A task that has more to show has a subclass."""

    main_results: Sequence[str] = ()  # the built-in metrics that MLflow gets beside the objective
    own_names: Mapping[str, str] = {}  # for a summary's usual columns, the names that it may give them instead
    stopped_early: pl.Expr | None = None  # true in the solved trials that the report lists among the failures

    def check_sections(self, grid: "Grid") -> Iterable[list[str]]:
        """Return what `irsexp check` prints beside the points, each part as lines."""
        return []

    def launch_notes(self, task: Task, points: Sequence[Point]) -> list[str]:
        """Return what a launch says before its first trial."""
        return []

    def ending_notes(self, run: StoredRun, summaries: Sequence[Results]) -> list[str]:
        """Return what a launch says below its results."""
        return []

    def report_notes(self, run: StoredRun) -> list[str]:
        return []

    def settings_in_use(self, run: StoredRun) -> dict[str, list[Any]]:
        """Return the keys that have an effect, each with the values that it has where it does."""
        values = {name: [each for each in distinct_values(run.points, name) if each is not None] for name in run.keys}
        return {name: each for name, each in values.items() if each}

    def summary(self, run: StoredRun, quantity: Quantity, points: Sequence[Point], without_flags: bool) -> Results:
        return tables.summary_results(summarize(run, quantity, points))

    def comparison(self, comparison: Comparison, without_flags: bool) -> Results:
        results = tables.comparison_results(comparison)
        titled = [replace(each, title=f"{comparison.quantity.label}; {each.title}") for each in results.tables]
        return replace(results, tables=titled)

    def miss_columns(self, run: StoredRun, points: Sequence[Point]) -> list[str]:
        """Name the columns that are true where a solved trial of these points misses a constraint."""
        return []

    def metric_warnings(self, quantity: Quantity, points: Sequence[Point]) -> list[str]:
        """Say where a metric is not what its name suggests at these points."""
        return []

    def pairing_fault(self, pairing: Pairing, other: StoredRun) -> str:
        """Say why the trials of two runs did not see the same draws; nothing, if they did."""
        run = pairing.run
        if run.inputs.channel_source() != other.inputs.channel_source():
            return "their channels come from different sources. Launch both with the same [channels]."
        if run.seed != other.seed:
            return f"their seeds are {run.seed} and {other.seed}. Launch one of them again with the other's seed."
        return ""

    def figures(self) -> Mapping[str, Draw]:
        """Return the kinds of figure that the task adds, or draws in its own way."""
        return {}

    def default_kinds(self, run: StoredRun, view: "View", quantity: Quantity) -> list[str]:
        """Name those of its figures that `irsexp plot` draws unasked."""
        return []

    def report_kinds(self, run: StoredRun) -> list[str]:
        """Name the figures that only the report adds."""
        return []

    def trace_name(self, objective: str) -> str:
        """Name the convergence of an objective in MLflow; nothing, if the task records none."""
        return ""

    def traces(self, run: StoredRun) -> tuple[dict[str, list[float]], int]:
        """Return each point's mean objective after each iteration, and the most trials that a mean is over."""
        return {}, 0

    def design(self, run: StoredRun, trial_id: str) -> Any:
        raise InputError(f"the task {run.task} has no designs. What it returns is in `run.trials()`.")

    def design_arrays(self, row: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the arrays that a row's columns `design_…` hold, by name. It may have only some of those columns."""
        return {}

    def trial_writer(self, run: StoredRun) -> Callable[[Path, Task, Point, int], None]:
        """Return what `replay --save` calls, with the file and the trial's task, point and number."""
        raise InputError(f"--save writes a network and its solution, and the task {run.task} has none. Leave it out.")


def presenter_of(subject: StoredRun | Task) -> Presenter:
    """Choose by the tables whose keys the task reads. This is the one place where the engine reaches for radio."""
    read = {key.table for key in subject.keys.values()}
    if "scenario" not in read:
        return Presenter()
    from irsexp.irs.presenter import IrsPresenter, NetworkPresenter

    return IrsPresenter() if "method" in read else NetworkPresenter()
