"""How figures look: sized for a journal's column, and told apart by marker and dash as well as by colour."""

import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
from matplotlib.colors import to_hex
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.mathtext import MathTextParser
from matplotlib.rcsetup import cycler

from irsexp.errors import InputError
from irsexp.grid.plot import Plot
from irsexp.text import printable

COLUMN_WIDTH_IN, PAGE_WIDTH_IN = 3.5, 7.16
# After Okabe and Ito.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "h")
_DASHES = ("-", (0, (4, 1.6)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))
_FILLS = ("full", "none", "left", "top")

_SETTINGS: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Serif"],  # both come with Matplotlib
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "figure.labelsize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "mathtext.fontset": "stix",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 5),
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.2,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.25,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "irsexp",
    "savefig.dpi": 300,
}
# LaTeX would run whatever a label holds, and a figure's size is what was asked for.
_FIXED: dict[Any, Any] = {"text.usetex": False, "text.parse_math": True, "savefig.bbox": None}
_users_style: ContextVar[dict[Any, Any] | None] = ContextVar("users_style", default=None)
_CHARACTERS_AN_INCH_AT_1_PT = 171
_LABEL_HEIGHT_IN = 1.8
_FORMULA = re.compile(r"\$[^$]+\$")
_STAND_IN = "\ue000"  # of a formula, while the lines are broken


class Look(NamedTuple):
    """A curve's family sets its colour and marker; its variant sets its dash and the marker's fill."""

    family: int
    variant: int
    own_colour: str = ""
    own_marker: str = ""

    @property
    def colour(self) -> str:
        colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
        return to_hex(self.own_colour or colours[self.family % len(colours)])

    def line(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": self.own_marker or _MARKERS[self.family % len(_MARKERS)],
            "linestyle": _DASHES[self.variant % len(_DASHES)],
            "fillstyle": _FILLS[self.variant % len(_FILLS)],
        }


@contextmanager
def journal_style(users: dict[Any, Any] | None = None) -> Iterator[None]:
    """Apply the journal's style, and a user's on top. Matplotlib needs it both to draw and to save a figure."""
    token = _users_style.set(_users_style.get() if users is None else users)
    try:
        with matplotlib.style.context(["default", _SETTINGS, _users_style.get() or {}, _FIXED]):
            yield
    finally:
        _users_style.reset(token)


def style_for_users_axes(users: dict[Any, Any]) -> AbstractContextManager[None]:
    """Keep the fonts and sizes of the user's own figure, and give each curve the colour that it has in the others."""
    return matplotlib.rc_context({"axes.prop_cycle": _SETTINGS["axes.prop_cycle"], **users, **_FIXED})


def current_style() -> dict[Any, Any] | None:
    return _users_style.get()


def style_of(plot: Plot, folder: Path) -> tuple[dict[Any, Any], list[str]]:
    """Return the user's Matplotlib settings, and notes on them. Matplotlib itself would also fetch a web address."""
    style: dict[Any, Any] = {}
    if plot.style in matplotlib.style.library:
        style = dict(matplotlib.style.library[plot.style])
    elif plot.style:
        if not (path := (folder / plot.style).absolute()).is_file():
            names = ", ".join(matplotlib.style.available)
            raise InputError(f"plot.style: there is no file {path}. Name a .mplstyle file, or one of: {names}.")
        try:
            style = dict(matplotlib.rc_params_from_file(path, fail_on_error=True, use_default_template=False))
        except ValueError as error:
            raise InputError(f"plot.style: {path} is not a Matplotlib style: {error}. Correct that file.") from None
    if size := plot.font_size:
        style |= dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize", "figure.titlesize"], size)
        style["figure.labelsize"] = size
        style |= dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], size - 1)
    unused = "text.usetex of the style is not used, so Matplotlib sets the text."
    return style, [unused] if style.get("text.usetex") else []


def missing_letter_warnings(texts: Iterable[str]) -> list[str]:
    letters, fonts = [letter for letter in dict.fromkeys("".join(texts)) if not letter.isascii()], []
    for family in matplotlib.rcParams["font.family"] if letters else ():
        with suppress(ValueError):  # it is not installed
            fonts.append(get_font(findfont(FontProperties(family=[family]), fallback_to_default=False)))
    missing = [letter for letter in letters if not any(font.get_char_index(ord(letter)) for font in fonts)]
    if not missing:
        return []
    return [
        f"The font lacks these letters, so the figure shows a box for each: {printable(' '.join(missing[:20]))}. "
        "Use other letters, or give plot.style a .mplstyle file whose font.family has them."
    ]


def characters_in(width_in: float) -> int:
    return max(int(width_in * _CHARACTERS_AN_INCH_AT_1_PT / matplotlib.rcParams["font.size"]), 6)


def shown_length(text: str) -> int:
    """Estimate how many characters wide the text is on the page."""
    return max(len(re.sub(r"\\[A-Za-z]+(?=\{)|[${}^_]|(?<=\\)[A-Za-z]+", "", line)) for line in text.split("\n"))


def wrapped(text: str, width_in: float) -> str:
    """Break the text into lines, but never inside a formula."""
    text = printable(text).replace(_STAND_IN, "")
    formulas = iter(_FORMULA.findall(text))
    masked = _FORMULA.sub(lambda formula: _STAND_IN + "\0" * (shown_length(formula[0]) - 1), text)
    lines = textwrap.fill(masked, characters_in(width_in), max_lines=4, placeholder=" …")
    return lettered(re.sub(_STAND_IN, lambda _: next(formulas), lines.replace("\0", "")))


def y_title(name: str, unit: str) -> str:
    """Return the text of a y axis. Where it is too long for a panel, the unit gets a line of its own."""
    whole = f"{name} ({unit})" if unit else name
    if "\n" not in wrapped(whole, _LABEL_HEIGHT_IN):
        return whole
    return wrapped(name, _LABEL_HEIGHT_IN) + (f"\n({unit})" if unit else "")


def lettered(text: str) -> str:
    """Return text that Matplotlib is sure to draw. A line with faulty mathematics is shown as it was typed."""
    lines = map(printable, text.split("\n"))
    return "\n".join(line if "$" not in line or _can_be_set(line) else line.replace("$", r"\$") for line in lines)


@lru_cache(maxsize=1024)
def _can_be_set(line: str) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            MathTextParser("path").parse(line)
    except Exception:  # its parser raises several kinds
        return False
    return True
