"""Finds the points at which the bounds prove most draws infeasible."""

import time
from dataclasses import dataclass

import numpy as np

from irs_core.solvers.solution import Search, Status
from irs_core.solving import solve_with
from irs_core.streams import Streams
from irsexp.grid import Grid
from irsexp_tasks.irs.task import IrsTask
from irsexp_tasks.point import Point

_MAX_DRAWS = 10
_BUDGET_S = 3.0


@dataclass(frozen=True)
class HopelessPoint:
    point: Point
    infeasible: int
    draws: int
    proof: str  # of the first infeasible draw


@dataclass(frozen=True)
class Screening:
    hopeless: list[HopelessPoint]  # in grid order
    points_screened: int


def screen(grid: Grid, task: IrsTask) -> Screening:
    """Try as many points as a few seconds allow, the ends of the grid first."""
    deadline = time.monotonic() + _BUDGET_S
    count = len(grid.points)
    verdicts = {}
    for index in dict.fromkeys([count - 1, 0, *np.random.default_rng(0).permutation(count).tolist()]):
        verdicts[index] = _screen_point(grid, task, grid.points[index], deadline)
        if time.monotonic() > deadline:
            break
    return Screening([verdict for _, verdict in sorted(verdicts.items()) if verdict], len(verdicts))


def _screen_point(grid: Grid, task: IrsTask, point: Point, deadline: float) -> HopelessPoint | None:
    planned = min(_MAX_DRAWS, grid.trials)
    proofs, experiment = [], task.experiment(point)
    for draws in range(1, planned + 1):
        problem = task.attachments.draw(experiment.scenario, grid.seed, draws - 1, point.options).problem
        # With a solver that gives up at once, a solve is its fixed phases and its bounds.
        solution = solve_with(problem, experiment.method, Streams(grid.seed, draws - 1), lambda *_: Search(None))
        if solution.status is Status.INFEASIBLE:
            proofs.append(solution.message)
        if 2 * (draws - len(proofs)) >= planned or time.monotonic() > deadline:
            break
    return HopelessPoint(point, len(proofs), draws, proofs[0]) if 2 * len(proofs) > draws else None
