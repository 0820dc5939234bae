"""Loads a grid: decode, parse, read each key, apply overrides, attach files, multiply into points."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from irsexp.grid.attaching import attach, channel_doubts, check_channels
from irsexp.grid.draft import Draft, read_draft
from irsexp.grid.files import as_windows_text, find_grid, read_text, shadowed_file_warning
from irsexp.grid.from_python import as_text, plain
from irsexp.grid.model import Grid, Precision
from irsexp.grid.overrides import apply_overrides
from irsexp.grid.plot_reading import plot_of
from irsexp.grid.points import build_points
from irsexp.grid.problems import Place, Problems
from irsexp.grid.syntax import Document, parse
from irsexp.grid.task_checks import check_options, idle_keys, refuse_foreign_keys
from irsexp_tasks.attachments import is_function_name
from irsexp_tasks.columns import SCHEME
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task

_TARGETS = ("ci_half_width", "ci_half_width_bps_hz", "ci_relative")


GridSource = str | os.PathLike[str] | Mapping[str, object]


def load_grid(source: GridSource, overrides: Mapping[str, object] | None = None) -> Grid:
    """Read a grid file, a bundled grid or a dictionary, or raise an `InputError` with all of its problems.

    An override fixes a key, swept or not; a list or a range sweeps it; None leaves it alone.
    """
    modules: dict[str, str] = {}  # written for functions that are in no file
    if isinstance(source, Mapping):
        path, text, warnings = Path("grid"), as_text(source, modules), []
    else:
        path = find_grid(source)
        text, warnings = read_text(path), list(filter(None, [shadowed_file_warning(source)]))
    problems = Problems(path, with_lines=not isinstance(source, Mapping))
    document = parse(text, problems)
    if not document.tables and document.complete:
        problems.add(Place("grid"), "the file holds no settings. Add some, or let `irsexp init` write a grid.")
    draft = read_draft(document, problems)
    _check_min_trials(draft, problems)
    apply_overrides(draft, plain(overrides or {}, modules), problems)
    _check_precision(draft, document, problems)
    plot_of(draft, problems)

    task = attach(draft, document, path.parent, modules, problems)
    if task is None or refuse_foreign_keys(task, draft, problems):
        raise problems.as_error()
    if "channels" in draft.tables and not task.attachments.own_channels:
        problems.raise_any()  # the files set the sizes, so further checks would judge another network
    points = build_points(draft, task, problems)
    if not problems:
        check_options(task, points, draft, problems)
        _check_precision_metric(draft, task, points, problems)
    if task.attachments.own_channels:
        check_channels(task, points, draft, document, problems)
    problems.raise_any()
    study = draft.study
    return Grid(
        name=study.name or as_windows_text(path.stem),
        description=study.description,
        seed=study.seed,
        trials=study.trials,
        trial_timeout_s=study.trial_timeout_s or None,
        precision=_precision(draft, study.trials),
        points=points,
        swept=(SCHEME.name, *draft.swept) if draft.schemes else draft.swept,
        given=(*draft.keys_outside_schemes, *task.attachments.sizes),
        scheme_keys=draft.scheme_keys,
        task=task,
        warnings=(*warnings, *idle_keys(task, points, draft), *channel_doubts(task, points)),
        text=as_windows_text(text),
        path=path.absolute(),
    )


def _check_precision(draft: Draft, document: Document, problems: Problems) -> None:
    targets = [name for name in _TARGETS if name in draft.places]
    if len(targets) > 1:
        problems.add(draft.place(targets[1]), f"{targets[0]} is a target too. Keep only one of the two.")
    elif not targets and ("precision" in draft.tables or draft.fixed_in("precision")):
        place = document.place(draft.tables["precision"][0]) if "precision" in draft.tables else Place("precision")
        problems.add(
            place,
            "this table does not say how precise the mean must be. Add ci_half_width or ci_relative, "
            "or remove the table.",
        )
    elif draft.fixed.get("db") and targets != ["ci_half_width"]:
        problems.add(draft.place("db"), "this key works only with ci_half_width. Use ci_half_width, or remove db.")


def _check_precision_metric(draft: Draft, task: Task, points: Sequence[Point], problems: Problems) -> None:
    """A result of a user's function is checked later, when the first trials have run."""
    metrics = {metric.name: metric for metric in task.metrics if metric.kind in ("number", "share")}
    for name in {draft.fixed.get("metric") or task.objective(point) for point in points}:
        if name and name not in metrics and not any(map(is_function_name, map(task.kind, points))):
            problems.add(draft.place("metric"), f"there is no such metric. Choose one of: {', '.join(metrics)}.")
        in_bps_hz = name in metrics and metrics[name].unit == "bps/Hz" and "below" not in draft.fixed
        if "ci_half_width_bps_hz" in draft.fixed and not in_bps_hz:
            problems.add(draft.place("ci_half_width_bps_hz"), "the metric is not in bps/Hz. Write ci_half_width.")


def _check_min_trials(draft: Draft, problems: Problems) -> None:
    trials = draft.study.trials
    if draft.fixed.get("min_trials", 0) > trials and ("trials" in draft.fixed or "trials" not in draft.places):
        problems.add(draft.place("min_trials"), f"it is above trials, which is {trials}. Lower it, or raise trials.")


def _precision(draft: Draft, trials: int) -> Precision | None:
    if not draft.fixed_in("precision"):
        return None
    precision = Precision(**draft.fixed_in("precision"))
    # `--trials 5` asks for a quick try, whatever the minimum.
    return precision.model_copy(update={"min_trials": min(precision.min_trials, trials)})
