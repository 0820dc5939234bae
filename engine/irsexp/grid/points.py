"""Multiplies the axes into points, and checks the keys of each point against each other."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from irsexp.grid.axes import rows_of
from irsexp.grid.draft import Draft
from irsexp.grid.keys import POINT_TABLES
from irsexp.grid.limits import MAX_POINTS, MAX_TOTAL_TRIALS
from irsexp.grid.problems import Place, Problems
from irsexp_tasks.columns import SCHEME
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task


def build_points(draft: Draft, task: Task, problems: Problems) -> tuple[Point, ...]:
    """Return the sound points."""
    if not _within_limits(draft, draft.study.trials, problems):
        return ()
    points: dict[str, Point] = {}
    faults: dict[str, str] = {}  # one example of each kind, however many points share it
    for values in _combinations(draft, task.attachments.sizes):
        try:
            point = task.point(values)
            fault = task.refusal(point) or _repetition(points.setdefault(point.point_id, point), point)
        except ValidationError as error:
            fault = error.errors()[0]["msg"].removeprefix("Value error, ") + "."
        if fault:
            faults.setdefault(re.sub(r"[\d,]+", "", fault), fault)
    for fault in faults.values():
        words = re.findall(r"\w+(?:\.\w+)*", fault)
        given = [word for word in words if word in draft.places]
        if all(map(draft.values_of, given)):  # or a default stands in for a value that was refused already
            problems.add(draft.place(given[0]) if given else Place(words[0]), fault)
    return tuple(points.values())


def _repetition(first: Point, point: Point) -> str | None:
    labels = first.parameters.get(SCHEME.name), point.parameters.get(SCHEME.name)
    if labels[0] == labels[1]:
        return None
    return f'schemes "{labels[0]}" and "{labels[1]}" have the same settings. Change a key in one, or remove one.'


def _combinations(draft: Draft, sizes: Mapping[str, object]) -> Iterator[dict[str, Any]]:
    """`sizes` are the keys that channel files fix. The schemes are the first axis."""
    fixed = {**sizes, **draft.fixed_in(*POINT_TABLES)}
    schemes = [{**values, SCHEME.name: label} for label, values in draft.schemes.items()] or [{}]
    for scheme in schemes:
        for rows in itertools.product(*map(rows_of, draft.axes)):
            yield {**fixed, **scheme, **dict(zip(draft.swept, itertools.chain(*rows), strict=True))}


def _within_limits(draft: Draft, trials: int, problems: Problems) -> bool:
    lengths = {next(iter(axis)): len(rows_of(axis)) for axis in draft.axes}
    lengths |= {"schemes": len(draft.schemes)} if draft.schemes else {}
    count = math.prod(lengths.values())
    if count > MAX_POINTS:
        problems.add(
            draft.place(max(lengths, key=lengths.__getitem__)),
            f"the sweep has {' × '.join(map(str, lengths.values()))} = {count:,} points, and the limit is "
            f"{MAX_POINTS:,}. Sweep fewer values, or split the grid into several files.",
        )
    elif count * trials > MAX_TOTAL_TRIALS:
        problems.add(
            draft.place("trials"),
            f"{count:,} points × {trials:,} trials is above the limit of {MAX_TOTAL_TRIALS:,}. Ask for fewer trials.",
        )
    return count <= MAX_POINTS
