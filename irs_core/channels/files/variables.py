"""Finds a variable among a file's nodes, and lists what the file holds."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from irs_core.channels.files.formats.nodes import Cell, ContentError, Node, Numbers, Other, Shape, Struct, shape_text
from irs_core.channels.files.formats.opening import bare_name
from irs_core.channels.files.paths import MAX_LISTED, is_pattern, matches, suggestion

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
    """List the largest first, since a workspace may hold a hundred counters."""
    listed = sorted(variables, key=lambda each: -each.entries)[:MAX_LISTED]
    more = f" and {len(variables) - MAX_LISTED} more" if len(variables) > MAX_LISTED else ""
    return f"{file_name} holds {', '.join(map(str, listed)) or 'nothing'}{more}"


def first_variable(node: Node, name: str) -> Variable:
    """Describe a node by its first array."""
    return next(_variables(node, name, (), 0), Variable(name, (), Other("empty")))


def is_count(variable: Variable) -> bool:
    """Counts, such as the number of antennas, are often saved beside a link."""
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
    """A cell array may start with a label."""
    item: Node = Other("nothing")
    for position in range(min(math.prod(cell.shape), _CELLS_TRIED)):
        item = cell.item(tuple(map(int, np.unravel_index(position, cell.shape))))
        if not isinstance(item, Other):
            break
    return item
