"""Multiplies the axes into points, and checks the keys of each point against each other."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from irsexp.grid.axes import rows_of
from irsexp.grid.draft import Draft
from irsexp.grid.limits import MAX_POINTS, MAX_TOTAL_TRIALS, excess_size
from irsexp.grid.problems import Problems
from irsexp_tasks.point import Point


def build_points(draft: Draft, sizes: Mapping[str, object], problems: Problems) -> tuple[Point, ...]:
    """Return the sound points. `sizes` are the keys that channel files fix."""
    if not _within_limits(draft, draft.study.trials, problems):
        return ()
    points = []
    faults: dict[str, str] = {}  # one example of each kind, however many points share it
    for values in _combinations(draft, sizes):
        try:
            points.append(Point.from_parameters(values))
            fault = excess_size(points[-1])
        except ValidationError as error:
            fault = error.errors()[0]["msg"].removeprefix("Value error, ") + "."
        if fault:
            faults.setdefault(re.sub(r"[\d,]+", "", fault), fault)
    for fault in faults.values():
        words = re.findall(r"\w+", fault)
        given = [word for word in words if word in draft.places]
        if all(map(draft.values_of, given)):  # or a default stands in for a value that was refused already
            problems.add(draft.place((given or words)[0]), fault)
    return tuple(points)


def _combinations(draft: Draft, sizes: Mapping[str, object]) -> Iterator[dict[str, Any]]:
    fixed = {**sizes, **draft.fixed_in("scenario"), **draft.fixed_in("method")}
    names = [name for axis in draft.axes for name in axis]
    for rows in itertools.product(*map(rows_of, draft.axes)):
        yield {**fixed, **dict(zip(names, itertools.chain(*rows), strict=True))}


def _within_limits(draft: Draft, trials: int, problems: Problems) -> bool:
    lengths = {next(iter(axis)): len(rows_of(axis)) for axis in draft.axes}
    count = math.prod(lengths.values())
    if count > MAX_POINTS:
        problems.add(
            draft.place(max(lengths, key=lengths.__getitem__)),
            f"the sweep has {' × '.join(map(str, lengths.values()))} = {count:,} points, and the limit is "
            f"{MAX_POINTS:,}. Shorten an axis, zip axes, or split the grid.",
        )
    elif count * trials > MAX_TOTAL_TRIALS:
        problems.add(
            draft.place("trials"),
            f"{count:,} points × {trials:,} trials is above the limit of {MAX_TOTAL_TRIALS:,}. Ask for fewer trials.",
        )
    return count <= MAX_POINTS
