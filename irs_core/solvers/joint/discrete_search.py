"""A local search over discrete phases, with every other variable solved again for each candidate."""

import math
from collections.abc import Iterator

import numpy as np

from irs_core.model.problem import Problem
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.entries import score_turns
from irs_core.solvers.joint.kernels.records import Indices
from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.solvers.joint.search import best_of_starts
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.streams import Streams
from irs_core.units import Complexes, Reals

_LEAST_GAIN = 1e-5
_MOST_ROUNDS = 50
_SINGLE_MOVES = 12


def search_discrete_phases(problem: Problem, method: Method, streams: Streams, theta: Complexes) -> Search:
    """Start from allowed phases, and turn elements one level up or down for as long as that helps."""
    form, level_rad = Formulation(problem, method.protocol, method.objective), 2 * math.pi / 2**method.phase_bits
    solver, surface = LocalSolver(form, move_phases=False), form.surface_variables(theta)
    phases = form.net.surface.phased_sides * form.net.surface.theta.shape[2]
    surface[:phases] = level_rad * np.round(surface[:phases] / level_rad)
    best = best_of_starts(solver, method, streams, surface)
    for _ in range(_MOST_ROUNDS):
        found = (solver.solve(x, best) for x in _neighbours(form, best, level_rad))
        better = next((each for each in found if each.lead_over(best) > _LEAST_GAIN), None)
        if better is None:
            break
        best = better
    return solver.report(best)


def _neighbours(form: Formulation, centre: LocalOptimum, level_rad: float) -> Iterator[Reals]:
    """Yield points with all promising elements turned, then ever fewer of them, then single elements."""
    surface = form.net.surface
    gains = np.zeros((surface.phased_sides, surface.theta.shape[2], 2))
    form.evaluate(centre.x)
    form.work.weights[:] = centre.weights
    score_turns(form.work, level_rad, gains.reshape(-1, 2))
    gains[:, surface.elements :] = -np.inf  # the padding
    turns, best_gains = np.where(gains[..., 0] > gains[..., 1], -level_rad, level_rad).ravel(), gains.max(2).ravel()
    order = np.argsort(-best_gains, kind="stable")[: surface.phased_sides * surface.elements]

    def turned(phases: Indices) -> Reals:
        x = centre.x.copy()
        x[phases] += turns[phases]
        return x

    promising = int((best_gains > 0).sum())
    while promising > 1:
        yield turned(order[:promising])
        promising //= 2
    for rank in range(min(_SINGLE_MOVES, len(order))):
        yield turned(order[rank : rank + 1])
