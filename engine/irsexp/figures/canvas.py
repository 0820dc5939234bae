"""What all figures share: a grid of panels under one legend, and saving."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from irsexp.analysis.output import replacing
from irsexp.figures.arrangement import Panel
from irsexp.figures.style import COLUMN_WIDTH_IN, PAGE_WIDTH_IN, Look, journal_style
from irsexp.text import printable

_PANEL_HEIGHT_IN, _STRIP_HEIGHT_IN, _TEXT_LINE_IN = 2.25, 0.65, 0.15
_CHARACTERS_AN_INCH, _HANDLE_CHARACTERS = 19, 10
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}  # the same results give the same file


@dataclass(frozen=True)
class Drawing:
    figure: Figure
    caption: str
    notes: Sequence[str] = ()  # what the reader would otherwise miss

    def encoded(self, file_format: str) -> bytes:
        buffer = io.BytesIO()
        with journal_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            self.figure.savefig(buffer, format=file_format, metadata=_UNDATED.get(file_format))
        return buffer.getvalue()

    def save(self, path: Path) -> Path:
        with replacing(path) as file:
            file.write(self.encoded(path.suffix[1:].lower()))
        return path

    def save_pdf_and_png(self, folder: Path, name: str) -> list[Path]:
        return [self.save(folder / f"{name}.{suffix}") for suffix in ("pdf", "png")]

    def set_title(self, title: str) -> None:
        with journal_style():
            add_title(self.figure, title)


class Frame(NamedTuple):
    """A panel's axes, with the strip for the solved share beneath."""

    panel: Panel
    axes: Axes
    strip: Axes | None
    width_in: float


def frames(
    panels: Sequence[Panel], y_label: str, strip_label: str = "", lines: bool = True
) -> tuple[Figure, list[Frame]]:
    """Return a figure one column wide, or a page wide for several panels. All panels have one y scale."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    heights = [_PANEL_HEIGHT_IN, _STRIP_HEIGHT_IN] if strip_label else [_PANEL_HEIGHT_IN]
    width_in = COLUMN_WIDTH_IN if columns == 1 else PAGE_WIDTH_IN
    figure = Figure((width_in, rows * (sum(heights) + _TEXT_LINE_IN * (len(panels) > 1))), layout="constrained")
    grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows, hspace=0)
    axes_width_in = (width_in - 0.7) / columns
    made: list[Frame] = []
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        axes = figure.add_subplot(grid[row * len(heights), column], sharey=made[0].axes if made else None)
        axes.set_title(wrapped(panel.name, axes_width_in))
        strip = figure.add_subplot(grid[row * len(heights) + 1, column], sharex=axes) if strip_label else None
        axes.tick_params(labelbottom=strip is None)
        for each, label in ((axes, y_label), (strip, strip_label)):
            if each:
                each.set_ylabel(label if column == 0 else "")
                each.tick_params(labelleft=column == 0)
        made.append(Frame(panel, axes, strip, axes_width_in))
    figure.align_ylabels()
    looks = {curve.name: curve.look for panel in panels for curve in panel.curves if curve.name}
    dash: dict[str, Any] = {} if lines else {"linestyle": "none"}
    add_legend(figure, [Line2D([], [], **look.line() | dash) for look in looks.values()], list(looks))
    return figure, made


def add_legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Put the legend below the panels, where it hides no data."""
    if not names:
        return
    names = [wrapped(name, figure.get_figwidth() - 0.8) for name in names]
    room = figure.get_figwidth() * _CHARACTERS_AN_INCH // (max(map(len, names)) + _HANDLE_CHARACTERS)
    rows = math.ceil(len(names) / max(room, 1))
    figure.legend(handles, names, loc="outside lower center", ncols=math.ceil(len(names) / rows))
    _heighten(figure, rows + sum(name.count("\n") for name in names))


def add_title(figure: Figure, title: str) -> None:
    text = wrapped(title, figure.get_figwidth() - 0.4)
    figure.suptitle(text)
    _heighten(figure, text.count("\n") + 1)


def wrapped(text: str, width_in: float) -> str:
    return textwrap.fill(printable(text), max(int(width_in * _CHARACTERS_AN_INCH), 6), max_lines=4, placeholder=" …")


def add_band(axes: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, look: Look, among: int) -> None:
    """Bands are paler `among` many curves, since they add up."""
    alpha = min(0.14, 0.45 / among)
    axes.fill_between(np.asarray(x), np.asarray(low), np.asarray(high), color=look.colour, alpha=alpha, linewidth=0)


def spaced_markers(index: int, count: int) -> tuple[float, float]:
    """Matplotlib's `markevery` for a dense curve, staggered so that curves that coincide both show."""
    return 0.02 + 0.14 * index / count, 0.14


def say_if_empty(axes: Axes, text: str, empty: bool) -> None:
    if empty:
        backing = {"facecolor": "white", "edgecolor": "none"}
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.3", bbox=backing)


def _heighten(figure: Figure, text_lines: int) -> None:
    figure.set_figheight(figure.get_figheight() + text_lines * _TEXT_LINE_IN)
