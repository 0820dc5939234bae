"""Users' text in a figure. What stands between two dollar signs is mathematics, if Matplotlib can set it."""

import re
import textwrap
import warnings
from functools import lru_cache

import matplotlib
from matplotlib.mathtext import MathTextParser

from irsexp.text import printable

_CHARACTERS_AN_INCH_AT_1_PT = 171
_FORMULA = re.compile(r"\$[^$]+\$")
_STAND_IN = "\ue000"  # of a formula, while the lines are broken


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
