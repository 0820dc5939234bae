"""The search over starts. It makes few where they agree, and moves around the best where they do not."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, cycle, islice

import numpy as np

from irs_core.model.bounds import Bound, bound
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import random_theta
from irs_core.model.problem import Problem
from irs_core.model.protocol import ENERGY_SLOT
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.entries import is_out_of_reach
from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.solvers.joint.starts import IN_ENERGY_SLOT, IN_INFO_SLOT, NEVER, Regime, Starts, SurfaceNulls, carry_over
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes, Reals, power_of

_SHIELDED = 1e-2  # a leak over what a beam in a random direction would leak
_SERVED = 1e-2  # a user's rate over the best user's
_QUIET = 0.3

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
_MOST_WORK = 400_000  # steps × elements, for starts that differ only in their phases
_SAME_VIOLATION = 0.1  # as a share of the least
_SAME_PHASES, _ENOUGH_AGREEING_PHASES = 2e-4, 6


def regime_at(starts: Starts, x: Reals) -> Regime:
    """Read the regime off a point."""
    net, shape = starts.net, starts.shape
    starts.form.evaluate(x)
    shielded, loudness = [], []
    for pair in range(shape.pairs if starts.shape.pairs_hear_beams else 0):
        row, users = starts.first_pair_row + pair, shape.info_users
        unshielded = _SHIELDED * starts.gains[row] / shape.antennas
        in_info_slot = net.received[row, :users].sum() < unshielded * net.info_power
        in_energy_slot = net.received[row, users : net.first_pair].sum() < unshielded * net.energy_power
        shielded.append(IN_INFO_SLOT if in_info_slot else IN_ENERGY_SLOT if in_energy_slot else NEVER)
        level = 1 - x[net.powers_at + net.first_pair + pair] / min(starts.quiet_log_power(pair, 1.0), -1e-9)
        loudness.append(min(level, 1.0) if level > _QUIET else 0.0)
    rates = net.totals[: shape.info_users]
    return Regime(
        shielded or [NEVER] * shape.pairs,
        loudness or [1.0] * shape.pairs,
        min(max(net.times[ENERGY_SLOT], 0.1), 0.9),
        np.flatnonzero(rates >= _SERVED * rates.max()).tolist() if starts.may_drop_users else None,
    )


def neighbours(starts: Starts, centre: Regime) -> list[Regime]:
    """Return the regimes that differ in one pair's role or in one user, or in which two trade places."""
    found = [*_other_roles(starts, centre), *_other_users(starts, centre)]
    return [found[index] for index in starts.rng.permutation(len(found))]


def _other_roles(starts: Starts, centre: Regime) -> Iterator[Regime]:
    pairs = range(starts.shape.pairs if starts.shape.pairs_hear_beams else 0)

    def changed(shielded: dict[int, int]) -> Regime:
        return centre._replace(
            shielded=[shielded.get(pair, centre.shielded[pair]) for pair in pairs],
            loudness=[0.0 if pair in shielded else centre.loudness[pair] for pair in pairs],
        )

    for pair in pairs:
        for when in (IN_INFO_SLOT, IN_ENERGY_SLOT):
            if when != centre.shielded[pair] or centre.loudness[pair]:
                yield changed({pair: when})
        for other in range(pair):
            if centre.shielded[other] != centre.shielded[pair]:
                yield changed({pair: centre.shielded[other], other: centre.shielded[pair]})


def _other_users(starts: Starts, centre: Regime) -> Iterator[Regime]:
    if centre.served is None:
        return
    served = set(centre.served)
    for user in range(starts.shape.info_users):
        if 0 < len(served ^ {user}) <= max(starts.shape.antennas, len(served)):
            yield centre._replace(served=sorted(served ^ {user}))
        if user not in served:
            yield from (centre._replace(served=sorted(served ^ {user, other})) for other in served)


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
        regimes = (
            each._replace(served=None) if self.starts.serves_too_few(each, self.best) else each
            for each in self.starts.regimes()
        )
        most = _ALL_REGIMES if self.starts.has_competing_roles and self.solver.moves_phases else _MOST_FIRST_STARTS
        self._attempt(next(regimes), baselines_surface)
        while self.best is None or (len(self.optima) < most and not self._is_settled(self.best, ceiling)):
            self._attempt(next(regimes))
        has_rivals = self.starts.has_rivals(self.best)
        searching = has_rivals and self.best.goal < ceiling - SAME
        while searching and (max(self._deficits()) > SAME or not self.best.feasible):
            moves = islice(self._moves(self.best), max(0, _MOST_STARTS - len(self.optima)))
            searching = any(
                self._attempt(regime, surface)
                for regime, surface in moves
                if not self.starts.serves_too_few(regime, self.best)
            )
        if baselines_surface is not None and self.best.goal < ceiling - _AT_THE_BOUND:
            self._try_fresh_phases(regime_at(self.starts, self.best.x) if has_rivals else self.best_began_in)
        self._polish(self.best)
        gap = ceiling - self.best.goal
        remote = self.starts.remote_regimes(gap) if gap > SAME else []
        for _ in range(_ROUNDS_OF_MOVES):
            gains = [self._attempt(regime) for regime in remote]
            if not any(gains):
                break
        further = chain.from_iterable(zip(regimes, cycle(remote))) if remote else regimes
        while len(self.optima) < least_starts:
            self._attempt(next(further))
        return self._polish(self.best)

    def _attempt(self, regime: Regime, surface: Reals | None = None) -> bool:
        """Ascend from a regime, and say whether that led to a clearly better optimum."""
        start = self.starts.point(regime, surface if self.surface is None else self.surface)
        leaks = self.nulls.leaks_of(regime)
        found = self.nulls.solve(start, leaks, self.best) if leaks else self.solver.solve(start, self.best)
        return self._record(found, regime, was_held=bool(leaks))

    def _record(self, found: LocalOptimum | None, regime: Regime, was_held: bool) -> bool:
        self.optima.append(found)
        if found is None:
            return False
        lead = found.lead_over(self.best) if self.best else math.inf
        if lead > 0:
            self.best, self.best_was_held, self.best_began_in = found, was_held, regime
        return lead > SAME

    def _is_settled(self, best: LocalOptimum, ceiling: float) -> bool:
        """Stop when the bound is near, when several starts agree, or after some fruitless starts.

        Allow more starts when the best is far below the bound, or far ahead of the second best.
        """
        deficits = self._deficits()
        gap = -math.expm1(min(0.0, best.goal - ceiling)) if best.feasible else 1.0
        agreeing = [start for start, deficit in enumerate(deficits) if deficit < SAME]
        if gap < SAME:
            return True
        if best.feasible and len(agreeing) >= _ENOUGH_AGREEING and not len(agreeing) < len(deficits) < _ALL_REGIMES:
            return True
        if (
            best.feasible
            and not self.starts.has_regimes
            and self.solver.steps * self.starts.shape.elements > _MOST_WORK
        ):
            return True
        enough_failures = _ALL_REGIMES if self.starts.has_regimes else _ENOUGH_AGREEING
        if len(deficits) >= enough_failures and max(deficits) < _SAME_VIOLATION * best.violation:
            return True
        disagreement = sorted([*deficits, math.inf])[1]
        patience = min(max(1, 30 * gap - 2.5 + 100 * disagreement), _MOST_PATIENCE)
        return len(deficits) - 1 - agreeing[0] >= patience

    def _deficits(self) -> list[float]:
        best = self.best
        return [best.lead_over(each) if best and each else math.inf for each in self.optima]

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
        """The baselines reach other optima of the phases than one start does, so make the best one very likely.

        After n starts, another one leads with a chance of about 1 / n, and by about their mean deficit.
        """
        start = self.starts.point(regime, np.zeros(self.starts.net.times_at))
        for _ in range(_MOST_PATIENCE):
            deficits = self._deficits()
            if sum(deficit < _SAME_PHASES for deficit in deficits) >= _ENOUGH_AGREEING_PHASES:
                return
            if len(deficits) >= _FRESH_PHASES and sum(deficits) / len(deficits) ** 2 < _SAME_PHASES:
                return
            self.starts.randomize_surface(start)
            self._record(self.solver.solve(start, self.best), regime, was_held=False)

    def _polish(self, best: LocalOptimum) -> LocalOptimum:
        """Let the surface move again, if it was held at exact nulls."""
        if self.best_was_held and (freed := self.solver.solve(best.x)).lead_over(best) > 0:
            best = freed.after(best)
        self.best, self.best_was_held = best, False
        return best


def solve_joint(problem: Problem, method: Method, streams: Streams) -> Search:
    solver = LocalSolver(Formulation(problem, method.protocol, method.objective))
    best = best_of_starts(solver, method, streams)
    if problem.irs_elements:
        return _at_least_as_good_as_random(solver, best, method, streams)
    return solver.report(best)


def best_of_starts(solver: LocalSolver, method: Method, streams: Streams, surface: Reals | None = None) -> LocalOptimum:
    form, problem, baselines_surface = solver.form, solver.form.problem, None
    ceiling = _highest_goal(form, problem)
    if solver.moves_phases and problem.surface.is_ideal and not (problem.energy_users or problem.d2d_pairs):
        baselines_surface = form.surface_variables(random_theta(problem, streams, method.phase_bits))
    search = Multistart(solver, Starts(form, streams.at(Purpose.SOLVER)), surface)
    return search.run(ceiling, method.min_starts, baselines_surface)


def _highest_goal(form: Formulation, problem: Problem, proved: Bound | None = None) -> float:
    """Return the goal that no design for `problem` exceeds."""
    proved = proved or bound(problem, form.protocol)
    if proved.proof_of_infeasibility:
        return -math.inf
    value = OBJECTIVES[form.objective].bound(problem, proved)
    return math.inf if value is None else form.goal_of(value)


def _cannot_reach(form: Formulation, theta: Complexes, goal: float) -> bool:
    """Try to prove quickly that no design with this θ has the goal. It does not work for the least power."""
    problem, proved = form.problem, bound(form.problem, form.protocol)
    if not (form.net.goal.rate_exponent and proved.relaxation and goal > -math.inf):
        return False
    channel, (bs, d2d) = problem.channel(theta), form.scales
    if form.shape.max_min:
        return is_out_of_reach(form.net, channel, bs, d2d, math.exp(goal), proved.relaxation.time)
    gains = power_of(bs * channel[problem.info_rows, : problem.bs_antennas]).sum(1) + 1e-100
    return _highest_goal(form, problem, replace(proved, relaxation=replace(proved.relaxation, gains=gains))) < goal


def _at_least_as_good_as_random(solver: LocalSolver, best: LocalOptimum, method: Method, streams: Streams) -> Search:
    """Repeat the search that `phases = "random"` makes, unless a bound shows that it cannot win; go on from there."""
    form = solver.form
    theta = random_theta(form.problem, streams, method.phase_bits)
    if _cannot_reach(form, theta, best.goal):
        return solver.report(best)
    fixed = form.problem.with_fixed_phases(theta)
    if _highest_goal(form, fixed) <= best.goal:
        return solver.report(best)
    other = LocalSolver(Formulation(fixed, method.protocol, method.objective))
    other.steps = solver.steps
    found = best_of_starts(other, method, streams)
    solver.steps = other.steps
    if found.lead_over(best) > -10 * SAME:
        freed = solver.solve(carry_over(found.x, other.form, form, form.surface_variables(theta)), best)
        best = freed if freed.lead_over(best) > 0 else best
    return other.report(found).with_phases(theta) if found.lead_over(best) > 0 else solver.report(best)
