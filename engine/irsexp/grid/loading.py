"""Loads a grid: decode, parse, read each key, apply overrides, attach files, multiply into points."""

import os
from collections.abc import Mapping

from irsexp.grid.attaching import attach, check_channels
from irsexp.grid.draft import Draft, read_draft
from irsexp.grid.files import as_windows_text, find_grid, read_text
from irsexp.grid.model import Grid, Precision
from irsexp.grid.overrides import apply_overrides
from irsexp.grid.points import build_points
from irsexp.grid.problems import Place, Problems
from irsexp.grid.syntax import Document, parse


def load_grid(path_or_name: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Grid:
    """Read a grid file or a bundled grid, or raise an `InputError` with all of its problems.

    An override fixes a key, swept or not; a list or a range sweeps it; None leaves it alone.
    """
    path = find_grid(path_or_name)
    text = read_text(path)
    problems = Problems(path)
    document = parse(text, problems)
    if not document.tables and document.complete:
        problems.add(Place("grid"), "the file holds no settings. Add some, or let `irsexp init` write a grid.")
    draft = read_draft(document, problems)
    _check_precision(draft, document, problems)
    apply_overrides(draft, overrides or {}, problems)

    attachments = attach(draft, document, path.parent, problems)
    points = build_points(draft, attachments.sizes, problems)
    if attachments.own_channels:
        check_channels(attachments, points, draft, document, problems)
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
        swept=draft.swept,
        attachments=attachments,
        unused_keys=tuple(name for name in draft.fixed if name in attachments.unused_keys),
        text=as_windows_text(text),
        path=path.absolute(),
    )


def _check_precision(draft: Draft, document: Document, problems: Problems) -> None:
    if "precision" in draft.tables and "ci_half_width_bps_hz" not in draft.places:
        place = document.place(draft.tables["precision"][0])
        problems.add(place, "ci_half_width_bps_hz is missing. Add it, or remove the table.")
    trials = draft.study.trials
    if draft.fixed.get("min_trials", 0) > trials and ("trials" in draft.fixed or "trials" not in draft.places):
        problems.add(draft.place("min_trials"), f"it is above trials, which is {trials}. Lower it, or raise trials.")


def _precision(draft: Draft, trials: int) -> Precision | None:
    if "ci_half_width_bps_hz" not in draft.fixed:
        return None
    precision = Precision(**draft.fixed_in("precision"))
    # `--trials 5` asks for a quick try, whatever the minimum.
    return precision.model_copy(update={"min_trials": min(precision.min_trials, trials)})
