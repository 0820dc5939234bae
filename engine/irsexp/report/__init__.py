"""One self-contained HTML page about one or several runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from irsexp.analysis.writing import replacing
from irsexp.figures.view import run_names
from irsexp.report.sections import section_of
from irsexp.store.reading import StoredRun
from irsexp.text import Table

_MOST_ROWS_IN_A_CELL = 60


def write_report(runs: Sequence[StoredRun], path: Path, flags: Mapping[str, Any] | None = None) -> list[str]:
    """`flags` are keys of `[plot]`, such as `metric` and `baseline`. Return the warnings that the page holds."""
    sections = [section_of(run, flags or {}) for run in _told_apart(runs)]
    with replacing(path) as file:
        file.write(_templates().get_template("report.html").render(sections=sections).encode(errors="backslashreplace"))
    return [warning for section in sections for warning in section.warnings]


def _told_apart(runs: Sequence[StoredRun]) -> list[StoredRun]:
    """Add its folder to the name of each run whose grid another one has too."""
    runs = list({run.folder.resolve(): run for run in runs}.values())
    names = [run.name for run in runs]
    return [
        StoredRun(run.folder, run.manifest.model_copy(update={"name": f"{run.name} ({folder})"}))
        if names.count(run.name) > 1
        else run
        for run, folder in zip(runs, run_names(runs), strict=True)
    ]


def tables_html(tables: Sequence[Table]) -> str:
    """Return the tables for a notebook's cell."""
    return _templates().get_template("cell.html").render(tables=tables, most_rows=_MOST_ROWS_IN_A_CELL)


def _templates() -> Environment:
    return Environment(
        loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
