"""Discrete phases: fix them a few at a time while the rest adapt, and then look for better ones nearby."""

from dataclasses import replace
from typing import Any

import numpy as np

from irs_core.solvers.general.climb import ROUGH, Climber, Point
from irs_core.solvers.general.merit import merit
from irs_core.units import Reals

_SHARES_LEFT = (0.65, 0.4, 0.25, 0.14, 0.07, 0.03, 0.0)  # of the phases, after each stage
_MOST_PASSES = 6
_MOST_TRIES, _PATIENCE = 24, 6  # of freeing some phases again; the second counts those in a row that gain nothing


def with_discrete_phases(climber: Climber, point: Point, grid: Reals) -> Point:
    """`grid` is that of the surface's form."""
    return _turned(climber, _rounded(climber, point, grid, np.flatnonzero(grid)), grid)


def improved(climber: Climber, point: Point, grid: Reals, rng: np.random.Generator) -> Point:
    """Free a random part of the discrete phases, round them again, and keep the result if it is better."""
    cost, failures, discrete = climber.cost(point), 0, np.flatnonzero(grid)
    for _ in range(_MOST_TRIES):
        freed, units = discrete[rng.random(len(discrete)) < rng.uniform(0.2, 0.6)], point.units.copy()
        units[freed] = climber.units[freed]
        relaxed = climber.climb(replace(point, units=units, memory=None), ROUGH)
        tried = _turned(climber, _rounded(climber, relaxed, grid, freed), grid)
        tried_cost = climber.cost(tried)
        failures = 0 if tried_cost < cost - 1e-3 * abs(tried_cost) else failures + 1
        if tried_cost < cost:
            point, cost = tried, tried_cost
        if failures == _PATIENCE:
            break
    return point


def _rounded(climber: Climber, point: Point, grid: Reals, free: Any) -> Point:
    """Fix these free numbers in stages, first those that are nearest to an allowed value."""
    steps = grid[free]
    for left in sorted({int(share * len(free)) for share in _SHARES_LEFT}, reverse=True):
        nearest = steps * np.round(point.x[free] / steps)
        fixed = np.argsort(abs(point.x[free] - nearest) / steps, kind="stable")[: len(free) - left]
        x, units = point.x.copy(), point.units.copy()
        x[free[fixed]], units[free[fixed]] = nearest[fixed], 0
        point = climber.climb(replace(point, x=x, units=units, memory=None), ROUGH)
    return point


def _turned(climber: Climber, point: Point, grid: Reals) -> Point:
    for _ in range(_MOST_PASSES):
        if (turned := _with_turned_phases(climber, point, grid)) is None:
            break
        if climber.cost(turned := climber.climb(turned, ROUGH)) >= climber.cost(point) < np.inf:
            break
        point = turned
    return point


def _with_turned_phases(climber: Climber, point: Point, grid: Reals) -> Point | None:
    """Turn the phases with the steepest slopes by one step downhill. Keep the turns that help, or return None."""
    weights, discrete, failures = point.weights, np.flatnonzero(grid), 0
    best = first = climber.look(point, weights)
    lowest = merit(best.reading, weights)
    for index in discrete[np.argsort(-abs(best.slope[discrete]), kind="stable")]:
        x = best.x.copy()
        x[index] -= np.copysign(grid[index], best.slope[index])
        if (value := merit((tried := climber.look(replace(best, x=x), weights)).reading, weights)) < lowest - 1e-9:
            best, lowest, failures = tried, value, 0
        elif (failures := failures + 1) == 4 * _PATIENCE:
            break
    return None if best is first else best
