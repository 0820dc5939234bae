"""One self-contained HTML page about one or several runs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from irsexp.analysis.output import replacing
from irsexp.analysis.selection import Settings
from irsexp.report.sections import section_of

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun


def write_report(runs: Sequence[StoredRun], path: Path, baseline: Settings = None) -> None:
    templates = Environment(
        loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = templates.get_template("report.html").render(sections=[section_of(run, baseline) for run in runs])
    with replacing(path) as file:
        file.write(page.encode(errors="backslashreplace"))
