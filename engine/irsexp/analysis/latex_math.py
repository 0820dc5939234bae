"""The mathematics in a user's label, if it is sure to be harmless and to compile without a package."""

import re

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
