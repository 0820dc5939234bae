"""Reads all links of a `[channels]` table together, since each one's shape bears on the others'."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path

from irs_core.channels.files.faults import AttachmentError, Fault
from irs_core.channels.files.formats.nodes import ContentError, Shape, shape_text
from irs_core.channels.files.gathering import OpenFiles, StoredArray, gather
from irs_core.channels.files.link_reader import LinkReader
from irs_core.channels.files.links import FILE_LINKS, End
from irs_core.channels.files.paths import FileSet
from irs_core.channels.files.stored_link import StoredLink
from irs_core.channels.files.table import ChannelsTable, LinkFile


def read_links(table: ChannelsTable, folder: Path) -> dict[str, StoredLink]:
    """Raise an `AttachmentError` with the faults of all links at once."""
    faults: dict[str, Fault] = {}
    readers: dict[str, LinkReader] = {}
    links = {}

    @contextmanager
    def reporting(name: str) -> Iterator[None]:
        try:
            yield
        except ContentError as error:
            faults[name] = Fault(("channels", name), str(error))
            readers.pop(name, None)

    with OpenFiles(folder) as open_files:
        for name, setting in table.links.items():
            if isinstance(setting, LinkFile):
                with reporting(name):
                    readers[name] = LinkReader(FILE_LINKS[name], setting, open_files)
        sizes, draw_count = _settled(readers)
        for name, reader in list(readers.items()):
            with reporting(name):
                reader.plan(sizes, draw_count)
        trials = [(name, *each) for name, reader in readers.items() for each in reader.trial_shapes()]
        for (_, one, one_shape), (name, other, other_shape) in combinations(trials, 2):
            with reporting(name):
                _check_in_step(one, one_shape, other, other_shape)
        gather([array for reader in readers.values() for array in reader.arrays], open_files)
        for name, reader in list(readers.items()):
            with reporting(name):
                links[name] = reader.finish()
    if faults:
        raise AttachmentError(*(faults[name] for name in table.links if name in faults))
    return links


def _settled(readers: dict[str, LinkReader]) -> tuple[dict[End, int], int | None]:
    """Return the sizes and the number of draws of the links that can be read in only one way."""
    sizes: dict[End, int] = {}
    counts = []
    for name, reader in readers.items():
        if len(reader.readings) == 1:
            count, *lengths = reader.axes.shape(reader.readings[0])
            sizes = dict(zip(FILE_LINKS[name].ends, lengths, strict=True)) | sizes
            if reader.axes.has_trials:
                counts.append(count)
    return sizes, min(counts, default=None)


def _check_in_step(one: StoredArray, one_shape: Shape, other: StoredArray, other_shape: Shape) -> None:
    """Draw t of one array must belong to draw t of another.

    A plain array may simply hold more draws than the others. With a file missing, or with trial axes that differ,
    the draws after the first difference would be paired wrongly.
    """
    has_pattern = one.spreads_trials_over_files or other.spreads_trials_over_files
    several_axes = [shape for shape in (one_shape, other_shape) if len(shape) > 1]
    counts_differ = math.prod(one_shape) != math.prod(other_shape)
    if (counts_differ and (has_pattern or several_axes)) or (len(several_axes) == 2 and one_shape != other_shape):
        raise ContentError(
            f"its draws do not pair up with the others: {other.origin} has {shape_text(other_shape or (1,))}, "
            f"but {one.origin} has {shape_text(one_shape or (1,))}. "
            "Look for a missing or an extra file, and check the axes"
        )
    if one.spreads_trials_over_files and other.spreads_trials_over_files:
        _check_numbering(one.files, other.files)


def _check_numbering(one: FileSet, other: FileSet) -> None:
    """Two patterns may count from different numbers, but must then skip the same ones."""
    if not one.numbers or len(one.numbers) != len(other.numbers):
        return
    for position, (first, second) in enumerate(zip(one.numbers, other.numbers, strict=True)):
        if first - second != one.numbers[0] - other.numbers[0]:
            raise ContentError(
                f"{other.locations[position].name} would be paired with {one.locations[position].name}, "
                "unlike the files before them. Look for a missing or an extra file"
            )
