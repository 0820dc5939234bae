"""The search among discrete phases.

The Lagrangian at the best point so far scores a pattern of phases in about a microsecond. The patterns that score best
are then solved in full, for every other variable.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from irs_core.model.problem import Problem
from irs_core.solvers.discrete import Patterns
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.entries import climb, score_turns
from irs_core.solvers.joint.kernels.records import Indices
from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.solvers.joint.search import best_of_starts, neighbours, regime_at
from irs_core.solvers.joint.starts import Regime, Starts
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.streams import Streams
from irs_core.units import Complexes, Reals

_LEAST_GAIN = 1e-5
_MOST_ROUNDS = 50
_SINGLE_MOVES = 12
_MOST_JUMPS, _FRUITLESS_JUMPS = 12, 2
_SWEEPS = 10
_OTHER_REGIMES = 8
_SOLVED, _SOLVED_IN_OTHERS = 12, 4  # the patterns of a jump that are solved in full


def search_discrete_phases(problem: Problem, method: Method, streams: Streams, theta: Complexes) -> Search:
    """Round continuous phases and turn single ones. Then jump to other patterns, for as long as that helps."""
    form, patterns = (
        Formulation(problem, method.protocol, method.objective),
        Patterns(theta, method.phase_bits, streams),
    )
    search = _PatternSearch(LocalSolver(form, move_phases=False), patterns, method, streams)
    surface = form.surface_variables(theta)
    surface[search.phases_at] = patterns.rounded
    best, fruitless = search.turn(best_of_starts(search.solver, method, streams, surface)), 0
    for _ in range(_MOST_JUMPS):
        before, best = best, search.jump(best)
        fruitless = 0 if best.lead_over(before) > _LEAST_GAIN else fruitless + 1
        if fruitless == (1 if patterns.are_few else _FRUITLESS_JUMPS):
            break
    return search.solver.report(best)


class _PatternSearch:
    def __init__(self, solver: LocalSolver, patterns: Patterns, method: Method, streams: Streams) -> None:
        self.solver, self.form, self.patterns, self.method, self.streams = (
            solver,
            solver.form,
            patterns,
            method,
            streams,
        )
        self.starts = Starts(self.form, patterns.rng)
        surface, width = self.form.net.surface, self.form.shape.width
        self.phases_at = (width * np.arange(surface.phased_sides)[:, None] + np.arange(surface.elements)).ravel()

    def jump(self, centre: LocalOptimum) -> LocalOptimum:
        """Return the best of `centre` and the optima at the patterns that look most promising from there.

        The best pattern depends on the regime, and the best regime on the pattern. So other regimes get a look too.
        """
        starts, surface = self.starts, centre.x[: self.form.net.times_at]
        own = regime_at(starts, centre.x)
        best = self._best_from(centre, own, _SOLVED, centre)
        if not starts.has_rivals(best):
            return best
        others = (each for each in neighbours(starts, own) if not starts.serves_too_few(each, best))
        for regime in islice(others, _OTHER_REGIMES):
            x = starts.point(regime, surface)
            # An ascent fits the pairs' powers, but it may also bring back the users who were left out.
            view = centre._replace(x=x) if regime.served != own.served else self.solver.solve(x, best)
            best = self._best_from(view, regime, _SOLVED_IN_OTHERS, best)
        if best.lead_over(centre) > _LEAST_GAIN:
            again = best_of_starts(self.solver, self.method, self.streams, best.x[: len(surface)])
            best = again if again.lead_over(best) > 0 else best
        return best

    def _best_from(self, view: LocalOptimum, regime: Regime, count: int, best: LocalOptimum) -> LocalOptimum:
        """Solve the `count` patterns that score highest at the point `view`. Return the best optimum so far."""
        patterns = self.patterns
        candidates = patterns.around(view.x[self.phases_at])
        gains = np.zeros(len(candidates))
        self._look_from(view)
        climb(self.form.work, patterns.level_rad, 0 if patterns.are_few else _SWEEPS, candidates, gains)
        for pattern in patterns.best_untried(candidates, gains, count, repr((regime.shielded, regime.served))):
            x = view.x.copy()
            x[self.phases_at] = pattern
            if (found := self.solver.solve(x, best)).lead_over(best) > 0:
                best = found
        return best

    def turn(self, best: LocalOptimum) -> LocalOptimum:
        """Turn elements one level up or down for as long as that helps."""
        for _ in range(_MOST_ROUNDS):
            found = (self.solver.solve(x, best) for x in self._neighbours(best))
            better = next((each for each in found if each.lead_over(best) > _LEAST_GAIN), None)
            if better is None:
                break
            best = better
        return best

    def _look_from(self, centre: LocalOptimum) -> None:
        self.form.evaluate(centre.x)
        self.form.work.weights[:] = centre.weights

    def _neighbours(self, centre: LocalOptimum) -> Iterator[Reals]:
        """Yield points with all promising elements turned, then ever fewer of them, then single elements."""
        level_rad, gains = self.patterns.level_rad, np.zeros((self.phases_at[-1] + 1, 2))
        self._look_from(centre)
        score_turns(self.form.work, level_rad, gains)
        turns, best_gains = np.where(gains[:, 0] > gains[:, 1], -level_rad, level_rad), gains.max(1)
        order = self.phases_at[np.argsort(-best_gains[self.phases_at], kind="stable")]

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
