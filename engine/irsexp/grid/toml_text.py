"""Reads TOML as people type and save it, and explains each statement that is not TOML."""

import difflib
import json
import os
import re
import tomllib
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from irsexp.errors import InputError
from irsexp.grid.keys import levels
from irsexp.grid.model import MAX_FILE_BYTES
from irsexp.grid.problems import (
    RANGE_FORM,
    SHARE_FORM,
    KeyPath,
    Place,
    Problems,
    Refusal,
    Statement,
    index_statements,
    shortened,
    split_statements,
)
from irsexp_tasks.keys import DeclaredKey
from irsexp_tasks.point import OPTIONS

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the bundled grids inside the package; a checkout holds them at its top.
_BUNDLED = _PACKAGE / "experiments" if (_PACKAGE / "experiments").is_dir() else _PACKAGE.parents[1] / "experiments"

UNDECODED = re.compile("[\udc80-\udcff]")


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def bundled_grid(name: str) -> Path | None:
    return _BUNDLED / f"{name.lower()}.toml" if name.lower() in bundled_names() else None


def find_grid(path_or_name: str | os.PathLike[str]) -> Path:
    """A file wins over a bundled grid of the same name. `demo.toml` is a file's name, never a bundled grid's."""
    # Unlike Path's methods, these do not raise on an unknown ~user or a name that is too long.
    path = Path(os.path.expanduser(path_or_name))  # noqa: PTH111
    exists, is_folder = os.path.exists(path), os.path.isdir(path)  # noqa: PTH110, PTH112
    if exists and not is_folder:
        return path
    if bundled := bundled_grid(str(path_or_name)):
        return bundled
    if is_folder:
        raise InputError(f"{path} is a folder. Name a grid file, such as {path / 'grid.toml'}.")
    close = difflib.get_close_matches(path.name, [*bundled_names(), *_grids_beside(path)], n=1)
    hint = f"Did you mean {close[0]}?" if close else "`irsexp init` writes one."
    raise InputError(f"{path}: no such grid file. {hint} The bundled grids are: {', '.join(bundled_names())}.")


def shadowed_file_warning(path_or_name: str | os.PathLike[str]) -> str | None:
    """`power` is a bundled grid's name, also in a folder where the user keeps a `power.toml`."""
    name = os.fspath(path_or_name)
    own = next((each for each in _grids_beside(Path(name)) if each.lower() == f"{name.lower()}.toml"), None)
    if own is None or not bundled_grid(name) or Path(name).is_file():
        return None
    return f"this is the bundled grid {name}, and not your own {own} in this folder. To use yours, name it as {own}."


def _grids_beside(path: Path) -> list[str]:
    try:
        return [other.name for other in path.parent.glob("*.toml")]
    except (OSError, ValueError):
        return []


def read_text(path: Path) -> str:
    """Return the text with Unix line ends. Bytes that are not UTF-8 remain as characters that `UNDECODED` finds."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the limit for a grid file is {MAX_FILE_BYTES:,} bytes. "
            "Write long axes as ranges, and keep channels in files of their own."
        )
    try:
        # JSON and TOML both start with ASCII, so the same marks tell UTF-8, UTF-16 and UTF-32 apart.
        text = data.decode(json.detect_encoding(data), "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. A grid is TOML, saved as UTF-8; `irsexp init` writes one.")
    return re.sub("\r+\n?", lambda ends: "\n" * (1 if "\n" in ends[0] else len(ends[0])), text).strip("\ufeff\x1a")


def as_windows_text(text: str) -> str:
    """Read the bytes that were not UTF-8 as Western Windows text."""
    return UNDECODED.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)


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


_PAIR = re.compile(r"[-+]?\d+,\d+")
_TIGHT_PAIRS = re.compile(r"[-+]?\d+,\d\d?(,[-+]?\d+,\d\d?)*")
_SHOWN_ITEMS = 6


def check_decimal_commas(key: DeclaredKey, statement: str) -> None:
    kind = "option" if key.table == OPTIONS else key.schema["type"]
    if kind in ("string", "boolean"):
        return
    if kind == "integer":
        _check_thousands_points(key, statement)
    # The statement may be an inline table that holds other keys too.
    own = re.search(rf"\b{key.name.rpartition('.')[2]}\W*?=\s*(\[[^=]*)", statement, re.IGNORECASE)
    for inside in re.findall(r"\[([^\[\]]*)\]", own[1] if own else ""):
        if items := _numbers_with_commas(key, inside.strip().rstrip(","))[:_SHOWN_ITEMS]:
            mark, advice = ("", "Write them without") if kind == "integer" else (".", "Write points")
            joined, separate = (", ".join(item.replace(",", comma) for item in items) for comma in (mark, ", "))
            raise Refusal(
                f"this list looks like numbers with decimal commas or thousands separators. {advice}, as in "
                f"[{joined}]; or, for separate values, put a space after every comma, as in [{separate}]."
            )


def _check_thousands_points(key: DeclaredKey, statement: str) -> None:
    own = re.search(rf"\b{key.name.rpartition('.')[2]}\W*?=([^=#]*)", statement, re.IGNORECASE)
    if own and (found := re.search(r"(?<![\d.])([1-9]\d{0,2})\.000(?![\deE])", own[1])):
        raise Refusal(f"{found[0]} may be {found[1]} or {found[1]}000. Write a count without a point.")


def _numbers_with_commas(key: DeclaredKey, text: str) -> list[str]:
    """Return the list's other reading, if it has a likely one."""
    items = re.split(r",\s+", text)
    if len(items) > 1:  # some commas have a space; do the others lie inside numbers?
        return items if any(map(_PAIR.fullmatch, items)) and all(item.count(",") < 2 for item in items) else []
    if (
        key.table == OPTIONS
        or key.schema["type"] == "integer"
        or levels(key.schema)
        or not _TIGHT_PAIRS.fullmatch(text)
    ):
        return []
    numbers = [float(number) for number in text.split(",")]
    if len(numbers) == 2:  # [10,20] is two powers, but [12,5] may be one, and [0,4] one rate
        likely = key.unit in ("", "bps/Hz") or 0 < numbers[1] < min(abs(numbers[0]), 10)
    else:  # people list an axis in order
        likely = sorted(set(numbers)) not in (numbers, numbers[::-1])
    return _PAIR.findall(text) if likely else []
