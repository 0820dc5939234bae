"""Lists what some files hold, before any grid describes them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from irs_core.channels.files.formats.nodes import Cell, ContentError, Node, Numbers, Other, Shape, Struct, shape_text
from irs_core.channels.files.formats.opening import blaming
from irs_core.channels.files.gathering import OpenFiles, Variable, find_variable, first_variable, list_variables
from irs_core.channels.files.paths import FileSet, matches
from irs_core.units import db_from_ratio, power_of

_MIN_SERIES = 4  # fewer, such as H1 to H3, are as likely to be different links
_MAX_FILES = 50
_MAX_ITEMS = 16  # of a cell array, that are compared with each other
_SAMPLE_LENGTH = 32  # along each axis


@dataclass(frozen=True)
class Holding:
    file: str  # as a grid names it
    variable: str | None  # None if the file's one array needs no name
    description: str
    lengths: Shape = ()  # of the axes longer than 1, from the files inwards; () for one number or for no numbers
    is_complex: bool = False
    item: tuple[int, int] | None = None  # for one of several unlike cells: the place of their axis, and its index


def take_inventory(written: Sequence[str], folder: Path) -> list[Holding]:
    """Numbered files or variables that are alike become one pattern. Raise a `ContentError` for a faulty file."""
    with OpenFiles(folder) as open_files:
        files = []
        for pattern, members in _series(dict.fromkeys(written)):
            is_series = len(members) >= _MIN_SERIES and _are_alike(pattern, members, open_files)
            files += [pattern] if is_series else members
        if len(files) > _MAX_FILES:
            raise ContentError(
                f"{len(files)} files are too many to list, and they are not one numbered series. "
                "Give fewer files, or a pattern in quotes, such as 'draw_*.mat'"
            )
        return [holding for file in files for holding in _holdings(file, open_files)]


def _series(names: Iterable[str]) -> list[tuple[str, list[str]]]:
    """Group names that differ only in their numbers, and give each group a pattern."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(re.sub("[0-9]+", "0", name), []).append(name)

    def pattern(members: list[str]) -> str:
        columns = zip(*(re.split("([0-9]+)", member) for member in members), strict=True)
        return "".join(column[0] if len(set(column)) == 1 else "*" for column in columns)

    return [(pattern(members), members) for members in groups.values()]


def _are_alike(pattern: str, members: list[str], open_files: OpenFiles) -> bool:
    files = open_files.find(pattern)
    first, last = (
        [(each.cell_shapes, each.entries) for each in _variables(files, open_files, position)] for position in (0, -1)
    )
    return len(files.locations) == len(members) and first == last


def _variables(files: FileSet, open_files: OpenFiles, position: int = 0) -> list[Variable]:
    location = files.locations[position]
    with blaming(location):
        return list_variables(open_files.root(location), location.name)


def _holdings(file: str, open_files: OpenFiles) -> list[Holding]:
    files = open_files.find(file)
    first = files.locations[0]
    if len(files.locations) == 1 and files.labels:
        raise ContentError(f"{file} matches only {first.name}: name that file")
    variables = _joined_series(_variables(files, open_files))
    # The only variable of a numbered file is often numbered too.
    is_alone = bool(files.labels) and len(variables) == 1 and "*" not in variables[0].name
    has_names = isinstance(open_files.root(first), Struct) and not is_alone
    holdings = []
    for variable in variables:
        name = variable.name if has_names else None
        with blaming(first):
            items = _unlike_items(variable, open_files.root(first), first.name)
            if not items:
                holdings.append(_holding(file, name, variable, files))
                continue
            shape = variable.cell_shapes[0]
            holdings.append(Holding(file, name, f"{variable.name} has {shape_text(shape)} items that differ in shape:"))
            for index, item in items.items():
                holding = _holding(file, name, item, files)
                if math.prod(shape) == max(shape) <= _MAX_ITEMS:
                    holdings.append(replace(holding, item=(sum(length > 1 for length in files.shapes[0]), index)))
                else:  # too many to be one link each
                    holdings.append(Holding(file, name, holding.description))
    return holdings


def _holding(file: str, name: str | None, variable: Variable, files: FileSet) -> Holding:
    content = variable.content
    if isinstance(content, Other) or not variable.entries:
        remedy = f": {content.remedy}" if isinstance(content, Other) and content.remedy else ""
        return Holding(file, name, f"{variable}{remedy}")
    sample = content.load(tuple(slice(_SAMPLE_LENGTH) for _ in content.shape))
    shapes = (files.shapes[0], *variable.cell_shapes, content.shape)
    lengths = tuple(length for shape in shapes for length in shape if length > 1)
    is_complex = sample.dtype.kind == "c"
    with np.errstate(all="ignore"):
        power_db = db_from_ratio(float(power_of(sample.astype(complex)).mean()))
    summary = f"complex, mean power about {power_db:.0f} dB"
    if not is_complex:  # it may be a loss or a position, which has no power
        summary = f"real, with values such as {sample.min():.3g} and {sample.max():.3g}"
    count = f", in each of {len(files.locations)} files" if files.labels else ""
    description = f"{variable}{count}: {summary}" if lengths else f"{variable.name} = {sample.item():g}"
    return Holding(file, name, description, lengths, is_complex)


def _unlike_items(variable: Variable, root: Node, file_name: str) -> dict[int, Variable]:
    """Return the first items of a cell or struct array, by their index, if their numbers differ in shape."""
    if not variable.cell_shapes or not variable.entries:
        return {}
    try:
        cell = find_variable(root, variable.name, file_name, list)[1]
        if not isinstance(cell, Cell):
            return {}
        places = islice(np.ndindex(cell.shape), _MAX_ITEMS)
        items = {
            index: first_variable(cell.item(place), f"{variable.name}{{{', '.join(str(each + 1) for each in place)}}}")
            for index, place in enumerate(places)
        }
    except ContentError:  # some item lacks the field
        return {}
    shapes = {(item.cell_shapes, item.content.shape) for item in items.values() if isinstance(item.content, Numbers)}
    return items if len(shapes) > 1 else {}


def _joined_series(variables: list[Variable]) -> list[Variable]:
    by_name = {each.name: each for each in variables}
    joined = []
    for pattern, names in _series(by_name):
        members = [by_name[name] for name in names]
        first = members[0]
        if (
            len(members) >= _MIN_SERIES
            and first.entries > 1
            and not first.cell_shapes
            and pattern.count("*") == 1
            and len(matches(pattern, by_name)) == len(members)
            and len({each.content.shape if isinstance(each.content, Numbers) else None for each in members}) == 1
        ):
            members = [replace(first, name=pattern, cell_shapes=((len(members),),))]
        joined += members
    return joined
