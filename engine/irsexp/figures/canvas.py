"""What all figures share: a grid of panels under one legend, the user's finishing touches, and saving."""

import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import FillBetweenPolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from irsexp.analysis.keys import key_columns
from irsexp.analysis.statistics import LEVEL
from irsexp.analysis.writing import csv_text, replacing
from irsexp.errors import InputError
from irsexp.figures.style import (
    COLUMN_WIDTH_IN,
    PAGE_WIDTH_IN,
    Look,
    characters_in,
    current_style,
    journal_style,
    lettered,
    shown_length,
    wrapped,
)
from irsexp.figures.view import MAX_PANELS, Panel, Part, View
from irsexp.grid.plot import Plot
from irsexp_tasks.point import Point

_PANEL_HEIGHT_IN, _STRIP_HEIGHT_IN, _TEXT_LINE_IN = 2.25, 0.65, 0.15
_PANELS_ON_A_PAGE_IN = 8.1  # the text of an IEEE page is 9.5 in high, and also holds the legend and the caption
_LOWEST_ROW_IN, _LOWEST_ROW_WITH_LABELS_IN = 1.1, 2.3
_MOST_ROWS = 5
_HANDLE_CHARACTERS = 10
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}  # the same results give the same file
_NUMBERS_START = b"panel,curve,"
_NOTEBOOK_DPI = 150
_LEGEND_BACKING: dict[str, Any] = {"frameon": True, "framealpha": 1, "edgecolor": "0.8", "fancybox": False}


class StyledFigure(Figure):
    """A figure that keeps the style that it was drawn in, and shows in a notebook without pyplot."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._style = current_style()

    def savefig(self, fname: Any, **options: Any) -> None:
        with journal_style(self._style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=_NOTEBOOK_DPI)
        return buffer.getvalue()


@dataclass(frozen=True)
class Drawing:
    figure: Figure
    caption: str
    notes: Sequence[str] = ()  # what the reader would otherwise miss
    warnings: Sequence[str] = ()  # what casts doubt on the numbers
    numbers: pl.DataFrame | None = None  # all that is drawn
    panels: Sequence[Axes] = ()  # without their strips
    title: str = ""  # unless the user gives one

    def encoded(self, file_format: str) -> bytes:
        buffer = io.BytesIO()
        # EPS has no transparency, so a filled band would hide the others.
        bands = self.figure.findobj(FillBetweenPolyCollection) if file_format == "eps" else []
        alphas = [band.get_alpha() for band in bands]
        for band in bands:
            band.set(alpha=None, edgecolor=np.asarray(band.get_facecolor())[0, :3], facecolor="none", linewidth=0.25)
        with journal_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            self.figure.savefig(buffer, format=file_format, metadata=_UNDATED.get(file_format))
        for band, alpha in zip(bands, alphas, strict=True):
            band.set(alpha=alpha, facecolor=np.asarray(band.get_edgecolor())[0, :3], linewidth=0)
        return buffer.getvalue()

    def save(self, path: Path) -> Path:
        with replacing(path) as file:
            file.write(self.encoded(path.suffix[1:].lower()))
        return path

    def save_numbers(self, image: Path) -> Path | None:
        """Write the numbers beside an image. A CSV file of that name which is not a figure's is left alone."""
        if self.numbers is None:
            return None
        path = image.with_suffix(".csv")
        if path.exists() and not _holds_a_figures_numbers(path):
            path = image.with_suffix(".figure.csv")
        with replacing(path) as file:
            file.write(csv_text(self.numbers).encode())
        return path

    def pdf_and_png(self) -> dict[str, bytes]:
        pdf, layout = self.encoded("pdf"), self.figure.get_layout_engine()
        self.figure.set_layout_engine(None)  # the PNG keeps the PDF's layout, which takes as long as the drawing
        png = self.encoded("png")
        self.figure.set_layout_engine(layout)
        return {"pdf": pdf, "png": png}

    def save_pdf_and_png(self, folder: Path, name: str) -> list[Path]:
        """Write the figure as PDF and PNG, and its numbers as CSV. Return the two images."""
        files = {folder / f"{name}.{suffix}": content for suffix, content in self.pdf_and_png().items()}
        for path, content in files.items():
            with replacing(path) as file:
                file.write(content)
        self.save_numbers(folder / f"{name}.pdf")
        return list(files)


class Frame(NamedTuple):
    """A panel's axes, with the strip for the solved share beneath."""

    panel: Panel
    axes: Axes
    strip: Axes | None
    width_in: float
    has_x_label: bool = True


def frames(
    view: View, panels: Sequence[Panel], y_label: str, strip_label: str = "", lines: bool = True
) -> tuple[Figure, list[Frame]]:
    """Return a figure one column wide, or a page wide for several panels. All panels have one y scale."""
    plot = view.plot
    y_label = y_label if plot.y_label is None else plot.y_label
    if isinstance(view.into, Axes):
        return _users_frame(view.into, panels, y_label)
    figure, number, parts = view.into or Part(StyledFigure(layout="constrained"), 0, 1)
    width_in = width_of(plot) or (COLUMN_WIDTH_IN if parts * len(panels) == 1 else PAGE_WIDTH_IN)
    columns, part_columns = _columns(len(panels), width_in), _columns(parts if len(panels) == 1 else 1, width_in)
    if columns > 1 and 1 < (last_values := len({panel.settings[-1] for panel in panels})) <= min(4, len(panels) - 1):
        columns = last_values if len(panels) <= _MOST_ROWS * last_values else columns  # a column for each of them
    rows, part_rows = math.ceil(len(panels) / columns), math.ceil(parts / part_columns)
    heights = [_PANEL_HEIGHT_IN, _STRIP_HEIGHT_IN] if strip_label else [_PANEL_HEIGHT_IN]
    row_in = sum(heights) + _TEXT_LINE_IN * ((len(panels) > 1) + (parts > 1))
    row_in = min(row_in, max(_PANELS_ON_A_PAGE_IN / (rows * part_rows), _LOWEST_ROW_IN))
    figure.set_size_inches(width_in, max(rows * part_rows * row_in, figure.get_figheight() if number else 0))
    if parts > 1 and not number:
        figure.subfigures(part_rows, part_columns)
    region = figure.subfigs[number] if parts > 1 else figure
    if parts > 1:
        region.supxlabel(f"({ascii_lowercase[number]})")
    is_crowded = rows > 1 and row_in < _LOWEST_ROW_WITH_LABELS_IN  # the panels then share their labels
    if is_crowded:
        below = f"; below each panel: {strip_label}" if strip_label else ""
        region.supylabel(lettered(f"{y_label}{below}".replace("\n", " ")))

    grid = region.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows, hspace=0)
    axes_width_in = (width_in / part_columns - 0.7) / columns
    has_short_titles = max(shown_length(panel.name) for panel in panels) <= characters_in(0.85 * axes_width_in)
    made: list[Frame] = []
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        axes = region.add_subplot(grid[row * len(heights), column], sharey=made[0].axes if made else None)
        title = [panel.name] if has_short_titles else panel.settings
        axes.set_title("\n".join(wrapped(line, axes_width_in) for line in title), linespacing=1)
        strip = region.add_subplot(grid[row * len(heights) + 1, column], sharex=axes) if strip_label else None
        axes.tick_params(labelbottom=strip is None)
        for each, label in ((axes, y_label), (strip, strip_label)):
            if each:
                each.set_ylabel(lettered(label) if column == 0 and not is_crowded else "")
                each.tick_params(labelleft=column == 0)
        if strip:
            strip.set(ylim=(-12, 114), yticks=[0, 100] if is_crowded else [0, 50, 100])
        made.append(Frame(panel, axes, strip, axes_width_in, not is_crowded or index + columns >= len(panels)))
    region.align_ylabels()
    if number == parts - 1:
        names = {curve.look: curve.name for panel in panels for curve in panel.curves if curve.name}
        dash: dict[str, Any] = {} if lines else {"linestyle": "none"}
        add_legend(figure, [Line2D([], [], **look.line() | dash) for look in names], list(names.values()), plot)
    return figure, made


def _columns(count: int, width_in: float) -> int:
    if width_in <= COLUMN_WIDTH_IN:
        return 1
    return 2 if count == 4 else 4 if count > 9 else min(count, 3)


def _users_frame(axes: Axes, panels: Sequence[Panel], y_label: str) -> tuple[Figure, list[Frame]]:
    if len(panels) > 1:
        raise InputError(
            f"ax holds one panel, and this figure has {len(panels)}, such as {panels[0].name}. "
            "Choose one with `where`, or name more keys in `curves`."
        )
    figure = cast(Figure, axes.get_figure(root=True))
    axes.set_ylabel(lettered(y_label))
    return figure, [Frame(panels[0], axes, None, axes.bbox.width / figure.dpi)]


def in_parts(view: View, column: str, parts: Mapping[str, Callable[[View], Drawing]]) -> Drawing:
    """Draw parts (a), (b), … under one legend. In the numbers, `column` has each part's name."""
    if len(parts) == 1:
        return next(iter(parts.values()))(view)
    if view.into:
        raise InputError(f"ax holds one panel, and {' and '.join(parts)} have one each. Choose one with `{column}`.")
    if view.plot.y_label is not None:
        raise InputError(f"plot.y_label names one axis, and {' and '.join(parts)} have one each. Leave it out.")
    if len(parts) > MAX_PANELS:
        raise InputError(f"--{column} is given {len(parts)} times, and a figure holds {MAX_PANELS} panels. Give fewer.")
    figure, drawn, numbers = StyledFigure(layout="constrained"), list[Drawing](), []
    for number, (name, draw) in enumerate(parts.items()):
        earlier_panels = sum(len(each.panels) for each in drawn)
        drawn.append(draw(replace(view, into=Part(figure, number, len(parts)))))
        if (own := drawn[-1].numbers) is not None:
            numbers.append(own.with_columns(pl.col("panel") + earlier_panels, pl.lit(name).alias(column)))
    return Drawing(
        figure,
        " ".join(f"({letter}) {each.caption}" for letter, each in zip(ascii_lowercase, drawn, strict=False)),
        list(dict.fromkeys(note for each in drawn for note in each.notes)),
        list(dict.fromkeys(warning for each in drawn for warning in each.warnings)),
        pl.concat(numbers, how="diagonal_relaxed"),
        [axes for each in drawn for axes in each.panels],
        drawn[0].title,
    )


def width_of(plot: Plot) -> float | None:
    return {"column": COLUMN_WIDTH_IN, "page": PAGE_WIDTH_IN, None: plot.width_in}[plot.size]


def set_limits(made: Sequence[Frame], plot: Plot) -> None:
    """Apply the user's x label and limits. Call last, once the scales are set."""
    for frame in made:
        if plot.x_label is not None or not frame.has_x_label:
            (frame.strip or frame.axes).set_xlabel(lettered(plot.x_label or "") if frame.has_x_label else "")
        for axis, scale, set_range in (
            ("x", frame.axes.get_xscale(), frame.axes.set_xlim),
            ("y", frame.axes.get_yscale(), frame.axes.set_ylim),
        ):
            limits = getattr(plot, f"{axis}_min"), getattr(plot, f"{axis}_max")
            if scale == "log" and any(limit is not None and limit <= 0 for limit in limits):
                raise InputError(
                    f"plot.{axis}_min: the axis is logarithmic, so its limits must be above 0. "
                    f'Raise them, or set {axis}_scale = "linear".'
                )
            if limits != (None, None):
                low, high = set_range(*limits)
                if low > high:  # the only limit lies beyond all values, which must not turn the axis round
                    other = (low**2 / high, high**2 / low) if scale == "log" else (2 * low - high, 2 * high - low)
                    set_range(*((low, other[0]) if limits[1] is None else (other[1], high)))


def numbers_of(view: View, panels: Sequence[Panel], values: dict[Point, pl.DataFrame]) -> pl.DataFrame:
    """Return each drawn point's values in the figure's order, between its place in the figure and its keys."""
    looks = list(dict.fromkeys(curve.look for panel in panels for curve in panel.curves))
    places = [
        (number, looks.index(curve.look) + 1, point)
        for number, panel in enumerate(panels, start=1)
        for curve in panel.curves
        for point in curve.points
        if point in values
    ]
    keys = key_columns([point for *_, point in places], [view.keys[name] for name in view.swept])
    heads = pl.DataFrame([place[:2] for place in places], {"panel": pl.Int64, "curve": pl.Int64}, orient="row")
    if not places:
        return heads
    rows = np.repeat(np.arange(len(places)), [len(values[point]) for *_, point in places])
    body = pl.concat(values[point] for *_, point in places)
    return pl.DataFrame([*heads[rows], *body, *(key.gather(rows) for key in keys)])


def add_legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str], plot: Plot | None = None) -> None:
    """Put the legend below the panels, where it hides no data, unless `plot` says otherwise."""
    plot = plot or Plot()
    if not names or plot.legend == "none":
        return
    names = [wrapped(name, figure.get_figwidth() - 0.8) for name in names]
    if plot.legend != "below":
        figure.axes[0].legend(handles, names, loc=plot.legend, ncols=plot.legend_columns or 1, **_LEGEND_BACKING)
        return
    room = characters_in(figure.get_figwidth()) // (max(map(shown_length, names)) + _HANDLE_CHARACTERS)
    rows = math.ceil(len(names) / (plot.legend_columns or max(room, 1)))
    figure.legend(handles, names, loc="outside lower center", ncols=math.ceil(len(names) / rows))
    _heighten(figure, rows + sum(name.count("\n") for name in names))


def add_legend_inside(axes: Axes, plot: Plot) -> None:
    """Name the curves in a user's own axes, with those that were there before."""
    if plot.legend != "none" and axes.get_legend_handles_labels()[0]:
        place = "best" if plot.legend == "below" else plot.legend
        legend = axes.legend(loc=place, ncols=plot.legend_columns or 1, fontsize="small", **_LEGEND_BACKING)
        legend.set_in_layout(False)  # or a wide one would squeeze the axes


def add_title(figure: Figure, title: str) -> None:
    text = wrapped(title, figure.get_figwidth() - 0.4)
    figure.suptitle(text)
    _heighten(figure, text.count("\n") + 1)


def add_remarks(axes: Axes, remarks: Sequence[str]) -> None:
    """Write red lines above a panel and its title, where they hide no data."""
    above, gap = (axes.title, 3) if axes.get_title() else (axes, 11)  # the y axis may put a power of ten there
    look: dict[str, Any] = {"va": "bottom", "fontsize": 7, "color": "#B00020"}
    axes.annotate("\n".join(remarks), (0, 1), (0, gap), (axes, above), "offset points", **look)
    if isinstance(figure := axes.get_figure(root=True), StyledFigure):
        _heighten(figure, len(remarks))


def add_band(axes: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, look: Look, among: int) -> None:
    """Shade a confidence band. It is paler `among` many curves, since bands add up."""
    alpha = min(0.14, 0.45 / among)
    axes.fill_between(np.asarray(x), np.asarray(low), np.asarray(high), color=look.colour, alpha=alpha, linewidth=0)


def interval_words(plot: Plot) -> str:
    """Return the end of a caption's first sentence."""
    return f", with {LEVEL} confidence intervals." if plot.bands else "."


def spaced_markers(index: int, count: int) -> tuple[float, float]:
    """Matplotlib's `markevery` for a dense curve, staggered so that curves that coincide both show."""
    return 0.02 + 0.14 * index / count, 0.14


def say_if_empty(axes: Axes, text: str, empty: bool) -> None:
    if empty:
        backing = {"facecolor": "white", "edgecolor": "none"}
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.3", bbox=backing)


def _heighten(figure: Figure, text_lines: int) -> None:
    figure.set_figheight(figure.get_figheight() + text_lines * _TEXT_LINE_IN)


def _holds_a_figures_numbers(path: Path) -> bool:
    with path.open("rb") as file:
        return (file.readline(len(_NUMBERS_START)) + b",").replace(b"\n", b",").startswith(_NUMBERS_START)
