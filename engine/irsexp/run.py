"""A stored run, as users read it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from irsexp.analysis.caveats import change_warnings
from irsexp.errors import InputError
from irsexp.notes import note
from irsexp.store.manifest import Manifest
from irsexp.store.opening import manifest_for_reading
from irsexp.store.reading import StoredRun
from irsexp_tasks.point import Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Run:
    """The trials in a run folder. `load` and `launch` return one. Each call reads what is stored at that moment."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder = folder
        self._place = folder.absolute()
        self._stored = StoredRun(folder, manifest, self._place)

    def __repr__(self) -> str:
        return f"<Run {self._stored.name!r} in {str(self.folder)!r}>"

    def _now(self) -> StoredRun:
        if (manifest := manifest_for_reading(self._place)) != self._stored.manifest:
            self._stored = StoredRun(self.folder, manifest, self._place)
        return self._stored

    @property
    def name(self) -> str:
        return self._now().name

    @property
    def seed(self) -> int:
        return self._now().seed

    @property
    def manifest(self) -> Manifest:
        return self._now().manifest

    @property
    def points(self) -> tuple[Point, ...]:
        return self._now().points

    @property
    def swept(self) -> tuple[str, ...]:
        """The keys that tell the points apart: those swept, then any changed between launches."""
        return self._now().swept

    def scan(self) -> pl.LazyFrame:
        """Return the trials as a lazy frame, in no particular order. A damaged part is named and left out."""
        run = self._now()
        _warn_of(change_warnings(run))
        return run.scan()

    def trials(self) -> pl.DataFrame:
        """Return one row for each trial, by point in grid order and then by trial number."""
        run = self._now()
        _warn_of(change_warnings(run))
        order = {point.point_id: index for index, point in enumerate(run.points)}
        position = pl.col("point_id").replace_strict(order, default=len(order), return_dtype=pl.Int64)
        return run.scan().collect().sort(position, "point_id", "trial")

    def summary(
        self, *, metric: str | None = None, below: float | None = None, db: bool = False, median: bool = False
    ) -> pl.DataFrame:
        """Return one row for each point: its swept keys, counts, mean and confidence interval.

        `metric` names a column; the default is the run's objective. `below` gives the share of trials with the metric
        below that value, `db` gives the dB of the mean, and `median` gives the median in its place.
        """
        from irsexp.analysis.quantity import Choice
        from irsexp.results import summary_results

        results = summary_results(self._now(), Choice(metric, below, db, median))
        _warn_of(results.warnings)
        return results.frame

    def compare(
        self,
        baseline: str | Sequence[str] | Mapping[str, object] | None = None,
        other: "Run | None" = None,
        *,
        metric: str | None = None,
        below: float | None = None,
        db: bool = False,
        median: bool = False,
    ) -> pl.DataFrame:
        """Return paired differences and gains over a baseline: "KEY=VALUE" within this run, or an `other` run."""
        from irsexp.analysis.quantity import Choice
        from irsexp.results import comparison_results

        results = comparison_results(
            self._now(), baseline, other._now() if other else None, Choice(metric, below, db, median)
        )
        _warn_of(results.warnings)
        return results.frame

    def plot(
        self,
        kind: str | None = None,
        *,
        other: "Run | None" = None,
        trial: str | int | None = None,
        ax: "Axes | None" = None,
        **settings: Any,
    ) -> "Figure":
        """Return the main figure, or one of another `kind`, as a Matplotlib figure. No file is written.

        The keywords are the keys of a grid's `[plot]` table, such as `metric`, `below`, `db`, `x`, `where` and
        `y_label`, and replace those of the grid. `other` and `trial` are the arguments of `irsexp plot`.
        With `ax`, a figure of one panel is drawn into those Matplotlib axes, in your own fonts.
        """
        from matplotlib.axes import Axes

        from irsexp.drawing import check_arguments, default_kinds, draw
        from irsexp.figures.request import PlotRequest

        run, second = self._now(), other._now() if other else None
        request = PlotRequest.of(run, {**settings, "kind": kind}, second, None if trial is None else str(trial))
        if ax is not None and not isinstance(ax, Axes):
            raise InputError(f"ax is a {type(ax).__name__}. Give one of Matplotlib's axes, such as axes[0].")
        request = replace(request, ax=ax)
        kind = default_kinds(run, request)[0]
        check_arguments(request, [kind])
        drawing = draw(run, kind, request)
        for remark in drawing.notes:
            note(f"note: {remark}")
        _warn_of(drawing.warnings)
        return drawing.figure

    def _repr_html_(self) -> str:
        from irsexp.report import tables_html
        from irsexp.results import results_by_objective

        return tables_html([table for results in results_by_objective(self._now()) for table in results.tables])

    def design(self, trial_id: str) -> Any:
        """Return a solved trial's `Design`, or for a stated problem a dictionary of its variables and "theta".

        The grid must have had `save_designs = true`.
        """
        from irsexp.presenter import presenter_of

        run = self._now()
        return presenter_of(run).design(run, trial_id)


def _warn_of(texts: Sequence[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, which a launch may still be writing to. Raises `InputError` if it holds no run."""
    path = Path(folder).expanduser()
    return Run(path, manifest_for_reading(path))
