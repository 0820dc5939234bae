"""Tables as LaTeX that needs no package."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from irsexp.analysis.keys import axis_label, value_name
from irsexp.text import MISSING, Table, printable
from irsexp_tasks.columns import Key

_GREEK = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi rho varrho sigma "
    "tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SIGNS = (
    "times cdot pm mp div le leq ge geq ne neq approx sim propto in ll gg to rightarrow leftarrow infty ell star ast "
    "circ dagger prime partial nabla dots ldots cdots angle perp mid langle rangle lfloor rfloor lceil rceil otimes "
    "odot sum prod int max min log ln exp sin cos tan det arg quad , ; ! % { } | # &"
)
_WITH_ARGUMENT = "mathrm mathbf mathit mathsf mathcal mathtt hat bar tilde vec dot widehat widetilde overline sqrt"
# A token's part in the grammar: an atom, a command with one argument, or one with two.
_PARTS = {
    **dict.fromkeys((f"\\{name}" for name in [*_GREEK.split(), *_SIGNS.split(), " "]), "a"),
    **dict.fromkeys((f"\\{name}" for name in _WITH_ARGUMENT.split()), "1"),
    r"\frac": "2",
    **{char: char for char in "^_{}"},
    " ": "",
}
_PLAIN = re.compile(r"[A-Za-z0-9+\-*/=<>()\[\]|.,;:!?']")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_SCRIPTS = r"(?:\^[ag](?:_[ag])?|_[ag](?:\^[ag])?)?"
_FORMULA = rf"{_SCRIPTS}(?:(?:[ag]|1g|2gg){_SCRIPTS})*"  # g is a group in braces that has been checked
_LONGEST = 200
_ROWS_A_PAGE, _ROWS_WITHOUT_NOTES = 32, 45  # notes make a caption long
_POWER_OF_TEN = re.compile(r"(?<=\d)e([-+]\d+)")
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


def latex_text(tables: Sequence[Table], keys: Mapping[str, Key]) -> str:
    floats = [
        _float(table, table.rows[start : start + most], keys)
        for table in tables
        for most in [_ROWS_A_PAGE if table.notes else _ROWS_WITHOUT_NOTES]
        for start in range(0, max(len(table.rows), 1), most)
    ]
    # LaTeX can hold back only so many floats.
    return "\n".join([_OPENING, ("\\clearpage\n" if len(floats) > len(tables) else "\n").join(floats), r"\irsexpend"])


def checked_math(source: str) -> str | None:
    r"""Return the formula as LaTeX can set it, or None if it has another command or a fault.

    >>> checked_math(r"P_\max = 2^{-3}"), checked_math(r"\input{x}"), checked_math("a^b^c")
    ('P_{\\max} = 2^{-3}', None, None)
    """
    source = re.sub(r"\\(text|textrm|operatorname)\b", r"\\mathrm", source).replace("'", "{'}")
    source = re.sub(r"([_^]) *(\\[A-Za-z]+(?:\{[^{}]*\})?|\\.)", r"\1{\2}", source)
    parts = "".join(_PARTS.get(token, "a" if _PLAIN.fullmatch(token) else "?") for token in _TOKEN.findall(source))
    groups = len(source) <= _LONGEST
    while groups:
        parts, count = re.subn(rf"\{{{_FORMULA}\}}", "g", parts)
        groups = count > 0
    return source if parts and re.fullmatch(_FORMULA, parts) else None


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


def _float(table: Table, rows: Sequence[Sequence[str]], keys: Mapping[str, Key]) -> str:
    columns = [keys.get(name) if index < table.key_count else None for index, name in enumerate(table.headers)]
    headers = [
        axis_label(key) if key else (name[0].upper() + name[1:]).replace("\n", " ").replace("+/-", "±")
        for key, name in zip(columns, table.headers, strict=True)
    ]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{escape(' '.join([table.title + '.', *table.notes]))}}}",
        r"\smallskip",
        rf"\begin{{tabular}}{{{'l' * table.key_count}{'r' * (len(headers) - table.key_count)}}}",
        r"\hline",
        _row(list(map(escape, headers))),
        r"\hline",
        *(_row([_cell(key, text) for key, text in zip(columns, row, strict=True)]) for row in rows),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _cell(key: Key | None, text: str) -> str:
    if text == MISSING:
        return "--"
    if key and key.type == "text":
        return _with_math(value_name(key, text))
    if "$" in text:
        return _with_math(text)
    powers = _POWER_OF_TEN.sub(lambda found: rf"$\times10^{{{int(found[1])}}}$", escape(text))
    return re.sub(r"(?<![{A-Za-z])-(?=\d|inf)", "$-$", powers).replace("$-$inf", r"$-\infty$")


def _with_math(label: str) -> str:
    """Set what stands between two dollar signs as mathematics, and as text if it cannot be trusted."""
    pieces = re.split(r"(\$[^$]+\$)", label)
    formulas = [checked_math(piece[1:-1]) if index % 2 else None for index, piece in enumerate(pieces)]
    return "".join(
        f"${formula}$" if formula else escape(piece) for piece, formula in zip(pieces, formulas, strict=True)
    )


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
