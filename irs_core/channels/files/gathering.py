"""Finds a variable in a file, and gathers one array from it, even if it is spread over cells and files."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.channels.files.axes import TRIAL, AxesFitter, LinkAxes, Reading, Select
from irs_core.channels.files.formats.nodes import (
    MAX_ENTRIES,
    Cell,
    ContentError,
    Node,
    Numbers,
    Other,
    Shape,
    Struct,
    shape_text,
)
from irs_core.channels.files.formats.opening import Location, bare_name, blaming, open_file
from irs_core.channels.files.paths import MAX_LISTED, FileSet, find_files, is_pattern, matches, suggestion

_MAX_DEPTH = 8
_MAX_VARIABLES = 100_000
_CELLS_TRIED = 8
_UNREADABLE = Other("unreadable", "Save the file again")


@dataclass(frozen=True)
class Variable:
    name: str  # fields are joined by dots
    cell_shapes: tuple[Shape, ...]  # of the cell or struct arrays around it, from the outside in
    content: Numbers | Other

    @property
    def entries(self) -> int:
        """How many numbers it has, if all of its cells are alike."""
        if isinstance(self.content, Other):
            return 0
        return math.prod(math.prod(shape) for shape in (*self.cell_shapes, self.content.shape))

    def __str__(self) -> str:
        content = self.content.kind if isinstance(self.content, Other) else shape_text(self.content.shape)
        cells = "".join(f"{shape_text(shape)} items of " for shape in self.cell_shapes)
        return f"{self.name} ({cells}{content})"


Chooser = Callable[[list[Variable]], list[Variable]]  # keeps the variables that may be meant, where none is named


def find_variable(root: Node, name: str | None, file_name: str, choose: Chooser) -> tuple[str, Node]:
    """Return a variable's name and node. Cell and struct arrays on the way to it become cells around it."""
    if not isinstance(root, Struct):
        own_name = bare_name(file_name).stem
        if name not in (None, own_name) and isinstance(root, Numbers):
            raise ContentError(f"{file_name} holds one array, which has no name: remove variable = {name!r}")
        return own_name, root
    if name is None:
        variables = list_variables(root, file_name)
        usable = [each for each in variables if isinstance(each.content, Numbers) or each.content.remedy]
        candidates = variables if len(variables) == 1 else choose(usable)
        if len(candidates) != 1:
            raise ContentError(f'say which array to read with variable = "...". {contents(variables, file_name)}')
        name = candidates[0].name
    wanted = name

    def missing() -> ContentError:
        variables = list_variables(root, file_name)
        hint = suggestion(wanted.strip("/").replace("/", "."), [each.name for each in variables])
        return ContentError(f"there is no variable {wanted!r}.{hint} {contents(variables, file_name)}")

    return name, _descend(root, name.strip("/"), missing)


def list_variables(root: Node, file_name: str) -> list[Variable]:
    name = "" if isinstance(root, Struct) else bare_name(file_name).stem
    return list(islice(_variables(root, name, (), 0), _MAX_VARIABLES))


def contents(variables: list[Variable], file_name: str) -> str:
    """Say what a file holds. The largest variables come first, since a workspace may hold a hundred counters."""
    listed = sorted(variables, key=lambda each: -each.entries)[:MAX_LISTED]
    more = f" and {len(variables) - MAX_LISTED} more" if len(variables) > MAX_LISTED else ""
    return f"{file_name} holds {', '.join(map(str, listed)) or 'nothing'}{more}"


def first_variable(node: Node, name: str) -> Variable:
    """Describe a node by its first array."""
    return next(_variables(node, name, (), 0), Variable(name, (), Other("empty")))


def is_count(variable: Variable) -> bool:
    """Say whether a variable is one whole number. Counts, such as of antennas, are often saved beside a link."""
    if not isinstance(variable.content, Numbers) or variable.entries != 1:
        return False
    value = variable.content.load(()).item()
    return not isinstance(value, complex) and value % 1 == 0


def _descend(node: Node, path: str, missing: Callable[[], ContentError]) -> Node:
    if not path:
        return node
    if isinstance(node, Cell):
        cell = node
        return Cell(cell.shape, lambda index: _descend(cell.item(index), path, missing))
    if isinstance(node, Other) and node.remedy:
        return node
    if isinstance(node, Struct):
        # A name may itself hold a dot, as `snr_0.5` does.
        for cut in [*(match.start() for match in re.finditer("[./]", path)), len(path)]:
            if (child := _child(node, path[:cut])) is not None and (cut == len(path) or not isinstance(child, Numbers)):
                return _descend(child, path[cut + 1 :], missing)
    raise missing()


def _child(struct: Struct, name: str) -> Node | None:
    if (child := struct.get(name)) is not None or not is_pattern(name):
        return child
    names = [name for _, name in matches(name, struct.names())]
    return Cell((len(names),), lambda index: struct.get(names[index[0]]) or _UNREADABLE) if names else None


def _variables(node: Node, name: str, cell_shapes: tuple[Shape, ...], depth: int) -> Iterator[Variable]:
    if isinstance(node, Numbers | Other):
        yield Variable(name, cell_shapes, node)
    elif depth > _MAX_DEPTH:
        yield Variable(name, cell_shapes, Other("deeply nested"))
    elif isinstance(node, Cell):
        yield from _variables(_typical_item(node), name, (*cell_shapes, node.shape), depth + 1)
    else:
        for field in node.names():
            path = f"{name}.{field}" if name else field
            try:
                yield from _variables(node.get(field) or _UNREADABLE, path, cell_shapes, depth + 1)
            except ContentError:
                raise
            except Exception:  # a variable that is not asked for never stops the read
                yield Variable(path, cell_shapes, _UNREADABLE)


def _typical_item(cell: Cell) -> Node:
    """Return the first item that is of use, since a cell array may start with a label."""
    item: Node = Other("nothing")
    for position in range(min(math.prod(cell.shape), _CELLS_TRIED)):
        item = cell.item(tuple(map(int, np.unravel_index(position, cell.shape))))
        if not isinstance(item, Other):
            break
    return item


class OpenFiles(ExitStack):
    """The files of one table. The few that are looked at before the reading stay open until it ends."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._sets: dict[str, FileSet] = {}
        self.roots: dict[str, Node] = {}

    def find(self, written: str) -> FileSet:
        if written not in self._sets:
            self._sets[written] = find_files(self._folder, written, self)
        return self._sets[written]

    def root(self, location: Location) -> Node:
        if str(location) not in self.roots:
            self.roots[str(location)] = open_file(location, self)
        return self.roots[str(location)]


class StoredArray:
    """A variable that a grid names. `fit` finds its readings, `plan` takes one, and `gather` fills in its numbers."""

    def __init__(self, open_files: OpenFiles, file: str, variable: str | None, choose: Chooser) -> None:
        self.files = open_files.find(file)
        self._open_files, self._variable, self._choose = open_files, variable, choose
        self._select: Select = {}
        self._values: NDArray[Any] | None = None
        self._error: ContentError | None = None
        first = self.files.locations[0]
        with blaming(first):
            self._name, node = self._find(first, open_files.root(first))
            self._described = first_variable(node, self._name)
        self.origin = f"{self._described} in {self.files}"  # for messages
        if isinstance(node, Other | Struct):
            raise self._no_numbers(node)

    def _find(self, location: Location, root: Node) -> tuple[str, Node]:
        return find_variable(root, self._variable, location.name, self._choose)

    def fit(self, axes: LinkAxes) -> list[Reading]:
        """Return every way in which these axes fit, or raise a ContentError if none does."""
        axes.check(self.origin)
        self._select, fitter = axes.select, AxesFitter(axes.names, axes.select)

        def node_at(shape: Shape, index: Shape) -> Node:
            location = self._location(shape, index)
            with blaming(location):
                return self._find(location, self._open_files.root(location))[1]

        with blaming(self.files.locations[0]):
            if readings := fitter.readings(self.files.shapes, node_at):
                return readings
        if fitter.dead_ends:
            raise self._no_numbers(fitter.dead_ends[0])
        if fitter.obstacles:
            raise ContentError(f"{fitter.obstacles[0]}: {self.origin}")
        outer = [self.files.shapes[0], *([n for n in shape if n > 1] for shape in self._described.cell_shapes)]
        content = self._described.content
        count = sum(map(len, outer)) + (len(content.shape) if isinstance(content, Numbers) else 0)
        order = ", first those of its files or cells" if any(outer) else ""
        raise ContentError(
            f"axes names {len(axes.names)}, but {self.origin} has {count}; "
            f"name each of its axes{order}, from {axes.choices}"
        )

    def _no_numbers(self, node: Node) -> ContentError:
        if isinstance(node, Numbers | Cell):
            return ContentError(f"{self.origin} is empty, or its first item is")
        if isinstance(node, Other) and node.remedy:
            return ContentError(f"{self._name} in {self.files} is not read ({node.kind}). {node.remedy}")
        first = self.files.locations[0]
        with blaming(first):
            held = contents(list_variables(self._open_files.root(first), first.name), first.name)
        remedy = f'name one of its fields, as in "{self._name}.G"' if isinstance(node, Struct) else "name one that is"
        return ContentError(f"{self._name} in {self.files} is not an array of numbers; {remedy}. {held}")

    def plan(self, reading: Reading) -> None:
        self.reading = reading
        self._kept = [level.kept(self._select) for level in reading.levels]
        self._shape = tuple(len(indices) for level in self._kept for indices in level)
        self._part = tuple(slice(indices.start, indices.stop) for indices in self._kept[-1])
        if math.prod(self._shape) > MAX_ENTRIES:
            raise ContentError(f"{self.origin} has more than {MAX_ENTRIES:,} entries; save fewer draws in one set")

    @property
    def spreads_trials_over_files(self) -> bool:
        return TRIAL in self.reading.levels[0].names

    def places(self) -> list[tuple[Location, Shape]]:
        """Each file that is needed, and where its numbers go."""
        shape = self.reading.levels[0].shape
        return [(self._location(shape, index), place) for index, place in _indices(self._kept[0])]

    def _location(self, shape: Shape, index: Shape) -> Location:
        position = 0
        for length, each in zip(shape, index, strict=True):
            position = position * length + each
        return self.files.locations[position]

    def fill(self, location: Location, root: Node | ContentError, place: Shape) -> None:
        """Take one file's numbers. An error is kept for `take`, so that it is reported under this array's key."""
        try:
            if isinstance(root, ContentError):
                raise root
            with blaming(location):
                name, node = self._find(location, root)
                self._fill_level(node, 1, place, name, location.name)
        except ContentError as error:
            self._error = error

    @property
    def has_failed(self) -> bool:
        return self._error is not None

    def _fill_level(self, node: Node, depth: int, place: Shape, name: str, file_name: str) -> None:
        shape, is_last = self.reading.levels[depth].shape, depth == len(self._kept) - 1
        if isinstance(node, Numbers) and is_last and node.shape == shape:
            values = node.load(self._part)
            self._check_finite(values, f"{name} ({shape_text(shape)}) in {file_name}", node.from_matlab)
            self._store(values, place)
        elif isinstance(node, Cell) and not is_last and node.shape == shape:
            for index, inner_place in _indices(self._kept[depth]):
                item_name = f"{name}{{{', '.join(str(each + 1) for each in index)}}}"
                self._fill_level(node.item(index), depth + 1, place + inner_place, item_name, file_name)
        else:
            raise ContentError(
                f"{first_variable(node, name)} in {file_name} differs in shape from the first array, which is "
                f"{shape_text(shape)}. All must have one shape, or else pick one of them with select"
            )

    def _store(self, values: NDArray[Any], place: Shape) -> None:
        if not place:
            self._values = values
            return
        if self._values is None:
            self._values = np.empty(self._shape, values.dtype)
        elif values.dtype != self._values.dtype:  # MATLAB saves an item without an imaginary part as real
            with np.errstate(all="ignore"):  # the entries that are still to come hold anything
                self._values = self._values.astype(np.result_type(self._values, values), copy=False)
        self._values[place] = values

    def _check_finite(self, values: NDArray[Any], origin: str, from_matlab: bool) -> None:
        if (good := np.isfinite(values)).all():
            return
        first = np.unravel_index(good.argmin(), good.shape)
        indices = ", ".join(str(part.start + each + from_matlab) for part, each in zip(self._part, first, strict=True))
        place = f"({indices})" if from_matlab else f"[{indices}]"
        raise ContentError(
            f"{origin} is NaN or infinite in {(~good).sum()} entries, first at {place}. Correct the file"
        )

    def take(self, axes: LinkAxes) -> NDArray[Any]:
        """Hand over the numbers, in the order (trial, receiver, transmitter)."""
        values, self._values = self._values, None
        if self._error or values is None:
            raise self._error or ContentError(f"{self.origin} was not read")
        return axes.oriented(values, self.reading, self.origin)


def gather(arrays: Sequence[StoredArray], open_files: OpenFiles) -> None:
    wanted: dict[str, tuple[Location, list[tuple[StoredArray, Shape]]]] = {}
    for array in arrays:
        for location, place in array.places():
            wanted.setdefault(str(location), (location, []))[1].append((array, place))
    for key, (location, users) in wanted.items():
        if all(array.has_failed for array, _ in users):
            continue
        with ExitStack() as closing:
            root: Node | ContentError
            try:
                root = open_files.roots.pop(key, None) or open_file(location, closing)
            except ContentError as error:
                root = error
            for array, place in users:
                if not array.has_failed:
                    array.fill(location, root, place)


def _indices(kept: list[range]) -> list[tuple[Shape, Shape]]:
    """Pair each index in the file with its index in the gathered array."""
    return list(zip(product(*kept), product(*(range(len(indices)) for indices in kept)), strict=True))
