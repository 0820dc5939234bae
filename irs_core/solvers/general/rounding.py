"""Discrete phases: fix them a few at a time while the rest adapt, and then try each at its neighbouring values."""

from dataclasses import replace

import numpy as np

from irs_core.solvers.general.climb import ROUGH, Climber, Point
from irs_core.solvers.general.merit import merit
from irs_core.units import Reals

_SHARES_LEFT = (0.65, 0.4, 0.25, 0.14, 0.07, 0.03, 0.0)  # of the phases, after each stage
_MOST_PASSES = 6


def with_discrete_phases(climber: Climber, point: Point, grid: Reals) -> Point:
    """`grid` is that of the surface's form."""
    discrete = np.flatnonzero(grid)
    count, steps = len(discrete), grid[discrete]
    for left in sorted({int(share * count) for share in _SHARES_LEFT}, reverse=True):
        nearest = steps * np.round(point.x[discrete] / steps)
        fixed = np.argsort(abs(point.x[discrete] - nearest) / steps, kind="stable")[: count - left]
        x, units = point.x.copy(), point.units.copy()
        x[discrete[fixed]], units[discrete[fixed]] = nearest[fixed], 0
        point = climber.climb(replace(point, x=x, units=units, memory=None), ROUGH)
    for _ in range(_MOST_PASSES):
        if (turned := _with_turned_phases(climber, point, grid)) is None:
            break
        if climber.cost(turned := climber.climb(turned, ROUGH)) >= climber.cost(point) and point.excess <= ROUGH.excess:
            break
        point = turned
    return point


def _with_turned_phases(climber: Climber, point: Point, grid: Reals) -> Point | None:
    """Turn each phase by one step downhill, and keep the turns that help. Return None if none does."""
    weights = point.weights
    best = first = climber.look(point, weights)
    lowest = merit(best.reading, weights)
    discrete = np.flatnonzero(grid)
    for index in discrete[np.argsort(-abs(best.slope[discrete]), kind="stable")]:
        x = best.x.copy()
        x[index] -= np.copysign(grid[index], best.slope[index])
        if (value := merit((tried := climber.look(replace(best, x=x), weights)).reading, weights)) < lowest - 1e-9:
            best, lowest = tried, value
    return None if best is first else best
