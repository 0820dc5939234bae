"""Tables as LaTeX that needs no package."""

import unicodedata
from collections.abc import Sequence

from irsexp.analysis.keys import PARAMETERS, axis_label, value_name
from irsexp.text import MISSING, Table, printable

_ROWS_A_PAGE = 32
_SYMBOLS = {
    **{char: "\\" + char for char in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", '"': r'\texttt{"}', "`": r"\`{}", "[": "{[}", "*": "{*}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--", "—": "---", "’": "'", "±": r"$\pm$"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}", "Æ": r"\AE{}"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)

# LaTeX makes \@nodocument equal to \relax once a document has begun.
_OPENING = r"""% Compiles by itself, and can be \input into a document. To paste it, take only the table.
\let\irsexpend\relax
\expandafter\ifx\csname @nodocument\endcsname\relax\else
  \documentclass{article}\usepackage[landscape,margin=12mm]{geometry}
  \def\irsexpend{\end{document}}\begin{document}
\fi
"""


def latex_text(tables: Sequence[Table]) -> str:
    floats = [
        _float(table, table.rows[start : start + _ROWS_A_PAGE])
        for table in tables
        for start in range(0, max(len(table.rows), 1), _ROWS_A_PAGE)
    ]
    # LaTeX can hold back only so many floats.
    return "\n".join([_OPENING, ("\\clearpage\n" if len(floats) > len(tables) else "\n").join(floats), r"\irsexpend"])


def escape(text: str) -> str:
    r"""Return text that pdfLaTeX prints as it is; a character outside its fonts is shown by its code point.

    >>> print(escape("5% é θ"))
    5\% \'{e} {[}U+03B8]
    """
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(char: str) -> str:
    if char in _SYMBOLS or char.isascii():
        return _SYMBOLS.get(char, char)
    parts = unicodedata.normalize("NFD", char)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"{{[}}U+{ord(char):04X}]"


def _float(table: Table, rows: Sequence[Sequence[str]]) -> str:
    headers = [axis_label(name) if name in PARAMETERS else name[0].upper() + name[1:] for name in table.headers]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{escape(' '.join([table.title + '.', *table.notes]))}}}",
        r"\smallskip",
        rf"\begin{{tabular}}{{{'l' * table.key_count}{'r' * (len(headers) - table.key_count)}}}",
        r"\hline",
        _row([escape(header.replace("\n", " ").replace("+/-", "±")) for header in headers]),
        r"\hline",
        *(_row([_cell(header, text) for header, text in zip(table.headers, row, strict=True)]) for row in rows),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _cell(header: str, text: str) -> str:
    if text == MISSING:
        return "--"
    if header in PARAMETERS and isinstance(PARAMETERS[header].default, str):
        return escape(value_name(header, text))
    return escape(text).replace("-", "$-$")


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
