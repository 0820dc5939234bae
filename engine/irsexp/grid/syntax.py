"""Parses a grid's TOML, and explains each statement that is not TOML."""

import re
import tomllib
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from irsexp.grid.files import UNDECODED, as_windows_text
from irsexp.grid.problems import RANGE_FORM, SHARE_FORM, Place, Problems, shortened
from irsexp.grid.statements import KeyPath, Statement, index_statements, split_statements

_MAX_NESTING = 16
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_NOT_UTF_8 = "the file is not UTF-8, so the letters here could be misread. Save it as UTF-8."
_BACKSLASH = "a backslash has a special meaning in double quotes. Write paths with / or in 'single quotes'."

# The first pattern that occurs outside the strings of a faulty statement gives the remedy.
_REMEDIES = {
    "[“”„‟«»‘’‚‛″]": 'curly quotes are not TOML. Type straight quotes: "like this".',
    "[−–—]": "this dash is not a minus sign. Type a plain hyphen: -70.",
    r"\A(;|//|%)": "a comment starts with #.",
    r"\A\[": "a table's header stands alone on its line, like [scenario].",
    r"\A[^=]*\Z": "write each setting as key = value, and start a comment with #.",
    r"=\Z": "the value is missing. Give one, or remove the line.",
    r"\d\s*(:|\.\.)\s*-?\d|range\(|linspace\(": f"write {RANGE_FORM}.",
    r"\d,\d.*;|\d,0\d|=\s*-?\d+,\d+\Z": "write numbers with a decimal point and no other comma, like 0.4 or 10000.",
    ";": "remove the semicolon. Commas separate the values of a list.",
    r"(?<![\d.])\.\d|\d\.(?!\d)": "a decimal point needs a digit on both sides, like 0.5 or 5.0.",
    r"(?<![\w.])(?<![eE][-+])0\d": "remove the number's leading zero.",
    r"\d\s*%": f"write {SHARE_FORM}. A comment starts with #.",
    r"(?<![\w.])[\d.]++(?![eE][-+]?\d)\s*[A-Za-z°]": "give the number alone. Its unit is in the key's name.",
    r"\d\s*[*^/]": "give the number itself, like 1e7. A grid cannot hold a calculation.",
    r"[=\[,]\s*(?!true|false|nan|inf)[^\W\d][\w:.-]*+(?!\s*=)": 'put text in straight quotes: "like this".',
    r'[\d"]\s+[-\d"]|\A[^\[{]*,': "write a list in brackets with commas, like [10, 20, 30].",
}


@dataclass(frozen=True)
class Document:
    tables: dict[str, Any]
    statements: dict[KeyPath, Statement]
    complete: bool  # false if a faulty statement was left out

    def place(self, *path: str | int) -> Place:
        """A key inside an inline table takes the line of that table."""
        known = (self.statements[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.statements)
        return Place(next(part for part in reversed(path) if isinstance(part, str)), next(known, None))


def parse(text: str, problems: Problems) -> Document:
    """Return the statements that are sound, and record the others as problems."""
    sound: list[Statement] = []
    for statement in split_statements(text):
        if fault := _fault(statement):
            _reject(statement, fault, problems)
        else:
            sound.append(statement)
    while True:
        try:
            tables = tomllib.loads("\n".join(statement.text for statement in sound))
        except tomllib.TOMLDecodeError as error:  # each statement is valid alone, so one repeats another
            _reject(sound.pop(_culprit(sound, error)), "is given twice. Keep only one of the two.", problems)
        else:
            return Document(tables, index_statements(sound), complete=not problems)


def _reject(statement: Statement, message: str, problems: Problems) -> None:
    problems.add(Place(as_windows_text(statement.name), statement), message)
    if statement.is_header:
        problems.raise_any()  # the keys below it would all seem misplaced


def _culprit(statements: list[Statement], error: tomllib.TOMLDecodeError) -> int:
    position = _POSITION.search(str(error))
    if not position or not position[1]:
        return -1
    last_lines = accumulate(statement.text.count("\n") + 1 for statement in statements)
    return next((index for index, last in enumerate(last_lines) if last >= int(position[1])), -1)


def _fault(statement: Statement) -> str | None:
    depths = accumulate((char in "[{") - (char in "]}") for char in statement.bare)
    if max(depths) > _MAX_NESTING or statement.bare.partition("=")[0].count(".") > _MAX_NESTING:
        return "is nested too deeply. No setting needs more than three levels of brackets."
    try:
        tomllib.loads(as_windows_text(statement.text))
    except ValueError as error:
        return _remedy(statement, _POSITION.sub("", str(error)))
    except RecursionError:
        return "is nested too deeply. Remove the extra tables."
    return _NOT_UTF_8 if UNDECODED.search(statement.text) else None


def _remedy(statement: Statement, reason: str) -> str:
    bare = as_windows_text(statement.bare[:2000])
    if "\\" in statement.text:
        return _NOT_UTF_8 if UNDECODED.search(statement.text) else _BACKSLASH  # some code pages have it inside letters
    if re.search("[”’]", as_windows_text(statement.text)):
        bare += "”"  # a straight quote that a curly one was meant to close
    remedy = next((remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, bare)), None)
    if remedy:
        return remedy
    return f"this is not valid TOML ({shortened(reason)}). Check its quotes, commas and brackets."
