"""Finds the file, or the files of a pattern, that a grid names."""

import difflib
import math
import re
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PureWindowsPath

from irs_core.channels.files.formats.nodes import ContentError, Shape
from irs_core.channels.files.formats.opening import PACKED_SUFFIXES, SUFFIXES, Location, blaming, is_clutter

MAX_LISTED = 30

Labels = tuple[str, ...]  # what each wildcard of a pattern stands for in one name


@dataclass(frozen=True)
class FileSet:
    name: str  # without its folder
    locations: tuple[Location, ...]
    labels: tuple[Labels, ...] = ()  # for each file of a pattern

    @cached_property
    def shapes(self) -> list[Shape]:
        """The ways in which the files form axes: one for each wildcard, if no combination is missing, or one in all."""
        if not self.labels:
            return [()]
        grid = tuple(count for column in zip(*self.labels, strict=True) if (count := len(set(column))) > 1)
        is_full = len(grid) > 1 and math.prod(grid) == len(self.locations)
        return [grid, (len(self.locations),)] if is_full else [(len(self.locations),)]

    @cached_property
    def numbers(self) -> list[int]:
        """The files' numbers, if the pattern has one wildcard and that stands for a number in each."""
        is_numbered = all(len(labels) == 1 and labels[0].isdecimal() for labels in self.labels)
        return [int(labels[0]) for labels in self.labels] if is_numbered else []

    def __str__(self) -> str:
        if not self.labels:
            return self.name
        return f"{self.name} ({len(self.locations)} files, {self.locations[0].name} to {self.locations[-1].name})"


def find_files(folder: Path, written: str, closing: ExitStack) -> FileSet:
    """A path may use backslashes, hold the wildcards `*` and `?`, and lead into a zip archive."""
    literal = _from_folder(folder, written)
    if _is_file(literal):
        return FileSet(literal.name, (literal,))
    parts = _from_folder(Path(), written.replace("\\", "/")).parts
    found: list[tuple[Labels, Location]] = [((), folder)]
    for part in parts:
        found = [(labels + more, child) for labels, parent in found for more, child in _children(parent, part, closing)]
    found = sorted((each for each in found if _is_file(each[1])), key=lambda each: _natural_order(each[0]))
    if not found:
        raise ContentError(_missing(folder.joinpath(*parts), written))
    labels, locations = zip(*found, strict=True)
    return FileSet(parts[-1], locations, labels if labels[0] else ())


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matches(pattern: str, names: Iterable[str]) -> list[tuple[Labels, str]]:
    """Return the names that fit, in natural order: 2 before 10."""
    expression = re.compile("".join(map(_piece_expression, re.split(r"(\*+|\?+)", pattern))))
    found = [(match.groups(), name) for name in names if (match := expression.fullmatch(name))]
    return sorted(found, key=lambda each: _natural_order(each[0]))


def _piece_expression(piece: str) -> str:
    return "(.*?)" if "*" in piece else f"(.{{{len(piece)}}})" if "?" in piece else re.escape(piece)


def _natural_order(labels: Labels) -> list[tuple[list[str | int], str]]:
    def pieces(label: str) -> list[str | int]:
        return [int(each) if index % 2 else each.lower() for index, each in enumerate(re.split("([0-9]+)", label))]

    return [(pieces(label), label) for label in labels]


def suggestion(wanted: str, names: Iterable[str]) -> str:
    """Return a question that names the closest name, ignoring case; or nothing."""
    by_lower_case: dict[str, list[str]] = {}
    for name in names:
        by_lower_case.setdefault(name.lower(), []).append(name)
    close = difflib.get_close_matches(wanted.lower(), by_lower_case, n=1, cutoff=0.75)
    return f" Did you mean {' or '.join(by_lower_case[close[0]])}?" if close else ""


def _from_folder(folder: Path, written: str) -> Path:
    return folder / (Path.home() / written[2:] if written.startswith("~/") else written)


def _is_file(location: Location) -> bool:
    try:
        return location.is_file()
    except OSError:  # such as a name that is too long
        return False


def _children(parent: Location, part: str, closing: ExitStack) -> list[tuple[Labels, Location]]:
    if isinstance(parent, Path) and _is_file(parent):
        if not zipfile.is_zipfile(parent):
            return []
        with blaming(parent):
            parent = zipfile.Path(closing.enter_context(zipfile.ZipFile(parent)))
    if not is_pattern(part):
        return [((), parent / part)]
    try:
        children: dict[str, Location] = {each.name: each for each in parent.iterdir() if not is_clutter(each.name)}
    except (OSError, ValueError):
        return []
    return [(labels, children[name]) for labels, name in matches(part, children)]


def _missing(path: Path, written: str) -> str:
    problem = f"no file matches {path}" if is_pattern(written) else f"{path} is missing"
    if any(char < " " for char in written):
        return f"the path {written!r} holds a control character. Write a Windows path in single quotes, or with /"
    if PureWindowsPath(written).drive and not Path(written).is_absolute():
        return f"{written} is on a Windows drive that this machine lacks. Write the path relative to the grid"
    try:
        names = sorted(each.name for each in path.parent.iterdir() if each.suffix.lower() in SUFFIXES + PACKED_SUFFIXES)
    except OSError:
        return f"{problem}; check its folder too"
    listed = ", ".join(names[:MAX_LISTED]) or "no channel file"
    return f"{problem}; its folder holds {listed}.{suggestion(path.name, names)}"
