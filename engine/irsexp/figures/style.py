"""How figures look: sized for a journal's column, and told apart by marker and dash as well as by colour."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style

COLUMN_WIDTH_IN, PAGE_WIDTH_IN = 3.5, 7.16
RATE_LABEL = "Max-min rate (bps/Hz)"
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#000000",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#777777",
)  # after Okabe and Ito
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "h")
_DASHES = ("-", (0, (4, 1.6)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))
_FILLS = ("full", "none", "left", "top")

_SETTINGS = {
    "font.family": ["STIXGeneral", "DejaVu Serif"],  # both come with Matplotlib
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "text.parse_math": False,  # $x$ in a name is text
    "axes.formatter.useoffset": False,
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
    "svg.hashsalt": "irsexp",
    "savefig.dpi": 300,
}


class Look(NamedTuple):
    """A curve's family sets its colour and marker; its variant sets its dash and the marker's fill."""

    family: int
    variant: int

    @property
    def colour(self) -> str:
        return COLOURS[self.family % len(COLOURS)]

    def line(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": _MARKERS[self.family % len(_MARKERS)],
            "linestyle": _DASHES[self.variant % len(_DASHES)],
            "fillstyle": _FILLS[self.variant % len(_FILLS)],
        }


@contextmanager
def journal_style() -> Iterator[None]:
    """Matplotlib reads its settings both when a figure is drawn and when it is saved."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield
