"""As many starts as a problem needs: few where they agree, and a search around the best where they do not."""

import math
from collections.abc import Iterator
from itertools import islice

from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.solvers.joint.moves import neighbours, regime_at
from irs_core.solvers.joint.starts import Regime, Starts
from irs_core.solvers.joint.surface_nulls import SurfaceNulls
from irs_core.units import Reals

SAME = 3e-3  # starts whose objectives differ by less than this share have found the same optimum
_ENOUGH_AGREEING = 4
_MOST_PATIENCE = 20
_ALL_REGIMES = 10  # starts that agree against others count only once every regime was tried
_MOST_FIRST_STARTS = 64
_MOST_STARTS = 150  # unless the user asks for more
_ROUNDS_OF_MOVES = 3
_FRESH_PHASES = 5  # starts of the best regime in each round
_ENOUGH_AGREEING_AFTER_MOVES = 3
_AT_THE_BOUND = 2e-5
_SAME_PHASES, _ENOUGH_AGREEING_PHASES = 2e-4, 6


class Multistart:
    def __init__(self, solver: LocalSolver, starts: Starts, surface: Reals | None = None) -> None:
        """If `surface` is given, every start has those variables of the surface."""
        self.solver, self.starts, self.surface, self.nulls = solver, starts, surface, SurfaceNulls(solver)
        self.optima: list[LocalOptimum | None] = []  # None for a start that was given up
        self.best: LocalOptimum | None = None
        self.best_was_held = False
        self.best_began_in = Regime([], [])

    def run(self, ceiling: float, least_starts: int, baselines_surface: Reals | None = None) -> LocalOptimum:
        """Return the best optimum found. No goal exceeds `ceiling`.

        If the baselines can solve the problem, `baselines_surface` holds the phases from which they start.
        """
        regimes, has_moves = self.starts.regimes(), self.starts.has_competing_roles
        most = _ALL_REGIMES if has_moves and self.solver.moves_phases else _MOST_FIRST_STARTS
        self._attempt(next(regimes), baselines_surface)
        while self.best is None or (len(self.optima) < most and not _is_settled(self._deficits(), self.best, ceiling)):
            self._attempt(next(regimes))
        searching = has_moves and self.best.goal < ceiling - SAME
        while searching and (max(self._deficits()) > SAME or not self.best.feasible):
            moves = islice(self._moves(self.best), max(0, _MOST_STARTS - len(self.optima)))
            searching = any(self._attempt(regime, surface) for regime, surface in moves)
        if baselines_surface is not None and self.best.goal < ceiling - _AT_THE_BOUND:
            self._try_fresh_phases(regime_at(self.starts, self.best.x))
        self._polish(self.best)
        while len(self.optima) < least_starts:
            self._attempt(next(regimes))
        return self._polish(self.best)

    def _attempt(self, regime: Regime, surface: Reals | None = None) -> bool:
        """Ascend from a regime, and say whether that led to a clearly better optimum."""
        start = self.starts.point(regime, surface if self.surface is None else self.surface)
        leaks = self.nulls.leaks_of(regime)
        found = self.nulls.solve(start, leaks, self.best) if leaks else self.solver.solve(start, self.best)
        self.optima.append(found)
        if found is None:
            return False
        lead = found.lead_over(self.best) if self.best else math.inf
        if lead > 0:
            self.best, self.best_was_held, self.best_began_in = found, bool(leaks), regime
        return lead > SAME

    def _deficits(self) -> list[float]:
        return [self.best.lead_over(each) if self.best and each else math.inf for each in self.optima]

    def _moves(self, centre: LocalOptimum) -> Iterator[tuple[Regime, Reals | None]]:
        """Yield the regimes next to an optimum's with its own phases, and then it and them with fresh phases."""
        own = regime_at(self.starts, centre.x)
        for regime in neighbours(self.starts, own):
            yield regime, centre.x[: self.starts.net.times_at]
        for round_ in range(_ROUNDS_OF_MOVES if self.solver.moves_phases else 0):
            if round_:  # where the surface makes nulls, the phases decide which regime wins
                yield from ((regime, None) for regime in neighbours(self.starts, own) if self.nulls.leaks_of(regime))
            for fresh in range(_FRESH_PHASES):
                if self._is_confirmed() and not self.nulls.leaks_of(own):
                    return
                # An ordinary ascent may have drifted into a regime that is hard to start in.
                yield (own if self.best_was_held or fresh % 2 else self.best_began_in), None
            if self._is_confirmed():
                return

    def _is_confirmed(self) -> bool:
        return sum(deficit < SAME for deficit in self._deficits()) >= _ENOUGH_AGREEING_AFTER_MOVES

    def _try_fresh_phases(self, regime: Regime) -> None:
        """The baselines reach other optima of the phases than one start does, so make the best one very likely."""
        for _ in range(_MOST_PATIENCE):
            if sum(deficit < _SAME_PHASES for deficit in self._deficits()) >= _ENOUGH_AGREEING_PHASES:
                return
            self._attempt(regime)

    def _polish(self, best: LocalOptimum) -> LocalOptimum:
        """Let the surface move again, if it was held at exact nulls."""
        if self.best_was_held and (freed := self.solver.solve(best.x)).lead_over(best) > 0:
            best = freed.after(best)
        self.best, self.best_was_held = best, False
        return best


def _is_settled(deficits: list[float], best: LocalOptimum, ceiling: float) -> bool:
    """Stop when the bound is near, when several starts agree, or after some fruitless starts.

    They are the more, the further the best start lies below the bound and above the next best.
    """
    gap = -math.expm1(min(0.0, best.goal - ceiling)) if best.feasible else 1.0
    agreeing = [start for start, deficit in enumerate(deficits) if deficit < SAME]
    if gap < SAME:
        return True
    if best.feasible and len(agreeing) >= _ENOUGH_AGREEING and not len(agreeing) < len(deficits) < _ALL_REGIMES:
        return True
    disagreement = sorted([*deficits, math.inf])[1]
    patience = min(max(1, 30 * gap - 2.5 + 100 * disagreement), _MOST_PATIENCE)
    return len(deficits) - 1 - agreeing[0] >= patience
