"""Figures of a run, sized and styled for print."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from irsexp.figures.plotting import Request, default_kinds, draw

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun


def write_default_figures(run: StoredRun, folder: Path) -> list[Path]:
    """Write what `irsexp plot RUN` draws, as PDF and PNG."""
    return [path for kind in default_kinds(Request()) for path in draw(run, kind).save_pdf_and_png(folder, kind)]
