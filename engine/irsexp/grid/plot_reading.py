"""Reads `[plot]` by itself. Nothing else in the grid is checked, and none of the user's code is imported."""

from collections.abc import Mapping
from pathlib import Path

from irsexp.grid.draft import Draft, read_draft
from irsexp.grid.overrides import apply_overrides
from irsexp.grid.plot import PLOT, PLOT_PREFIX, Plot
from irsexp.grid.problems import Problems
from irsexp.grid.syntax import parse


def plot_of(draft: Draft, problems: Problems) -> Plot:
    plot = Plot(**{name.removeprefix(PLOT_PREFIX): value for name, value in draft.fixed_in(PLOT).items()})
    if fault := plot.contradiction():
        problems.add(draft.place(PLOT_PREFIX + fault[0]), fault[1])
    return plot


def read_plot(text: str, path: Path, overrides: Mapping[str, object]) -> Plot:
    """`path` names the text in an error. Overrides of other keys are passed over."""
    problems = Problems(path)
    draft = read_draft(parse(text, problems), problems, only=PLOT)
    apply_overrides(draft, {name: value for name, value in overrides.items() if _is_of_plot(name)}, problems)
    plot = plot_of(draft, problems)
    problems.raise_any()
    return plot


def is_same_study(text: str, other_text: str, path: Path) -> bool:
    """Say whether two grids differ only in `[plot]`. A text that does not parse raises `InputError`."""
    problems = Problems(path)
    tables = [parse(each, problems).tables for each in (text, other_text)]
    problems.raise_any()
    first, second = ({name: value for name, value in each.items() if not _is_of_plot(name)} for each in tables)
    return first == second


def _is_of_plot(name: str) -> bool:
    return name.lower().partition(".")[0] == PLOT
