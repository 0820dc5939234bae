"""Discrete phases: round a solver's continuous ones, search around them, and solve for the other variables again."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from irs_core.model.evaluator import TOLERANCE, Evaluation, evaluate
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import allowed_theta
from irs_core.model.problem import Design, Problem
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import DiscreteSearch, SearchFunction
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes, Reals

_FEW_PATTERNS = 4096
_PHASES_PROPOSED, _LEAST_PROPOSED, _MOST_PROPOSED = 1024, 4, 48  # so that the work is linear in the elements


class Patterns:
    """Proposes patterns of discrete phases near continuous ones. A pattern is a row of angles in rad."""

    def __init__(self, theta: Complexes, phase_bits: int, streams: Streams) -> None:
        self.angles_rad, self.levels = np.angle(theta).ravel(), 2**phase_bits
        self.level_rad = 2 * np.pi / self.levels
        self.rounded = self._round(self.angles_rad)
        self.are_few = phase_bits * len(self.angles_rad) <= np.log2(_FEW_PATTERNS)
        self.rng = np.random.default_rng(streams.at(Purpose.SOLVER, 0, 1).integers(2**32, size=4))
        self._tried: set[tuple[str, bytes]] = set()

    def around(self, centre: Reals) -> Reals:
        """Return every pattern, if they are few. Otherwise return `centre` and other starts for a local search.

        Half of those are the continuous phases, rounded after a common turn. That keeps the reflected paths in step
        with each other, but changes every rounding error. The other half are `centre` with some phases turned.
        """
        phases, rng = len(centre), self.rng
        if self.are_few:
            return self._all.copy()
        half = int(np.clip(_PHASES_PROPOSED // phases, _LEAST_PROPOSED, _MOST_PROPOSED)) // 2
        offsets = 2 * np.pi * ((np.arange(half) + rng.random()) / half - 0.5)
        offsets[::2] /= self.levels  # with a strong direct path, only a small turn can help
        turned = rng.random((half, phases)) < np.linspace(0.1, 0.5, half)[:, None]
        turns = self.level_rad * rng.choice([-1, 1], turned.shape) * turned
        return np.vstack([centre, self._round(self.angles_rad + offsets[:, None]), centre + turns])

    def best_untried(self, candidates: Reals, scores: Reals, count: int, regime: str = "") -> list[Reals]:
        """Return the patterns with the highest scores, leaving out those that were returned before for this regime."""
        chosen: list[Reals] = []
        for index in np.argsort(-scores, kind="stable"):
            key = regime, (np.rint(candidates[index] / self.level_rad).astype(np.int64) % self.levels).tobytes()
            if key not in self._tried:
                self._tried.add(key)
                chosen.append(candidates[index])
            if len(chosen) == count:
                break
        return chosen

    @cached_property
    def _all(self) -> Reals:
        places = self.levels ** np.arange(len(self.angles_rad))
        every: Reals = self.level_rad * (np.arange(self.levels * places[-1])[:, None] // places % self.levels)
        return every

    def _round(self, angles_rad: Reals) -> Reals:
        rounded: Reals = self.level_rad * np.round(angles_rad / self.level_rad)
        return rounded


NEEDS_ELEMENTS = "with its phases fixed, the solver failed on a problem without elements"


def search_discrete(
    problem: Problem, method: Method, streams: Streams, solver: SearchFunction, own_search: DiscreteSearch | None = None
) -> Search:
    relaxed = solver(problem, method, streams)
    if relaxed.design is None or np.shape(relaxed.design.theta) != problem.theta_shape:
        return relaxed
    rounded = replace(relaxed.design, theta=allowed_theta(problem, relaxed.design.theta, method.phase_bits))
    if problem.surface.distance(relaxed.design.theta, rounded.theta).max() <= TOLERANCE:
        return relaxed
    if own_search:
        candidates = own_search(problem, method, streams, relaxed.design)
    else:
        candidates = solve_again(rounded, problem, method, streams, solver)
    if problem.surface.amplifies:  # rounding leaves the surface's power as it was, which new beams might not
        candidates = [*candidates, Search(rounded)]
    return best_of(problem, method, relaxed, candidates)


def solve_at(theta: Complexes, problem: Problem, method: Method, streams: Streams, solver: SearchFunction) -> Search:
    """Fix θ, and solve for the other variables."""
    return solver(problem.with_fixed_phases(theta), method, streams).with_phases(theta)


def solve_again(
    design: Design, problem: Problem, method: Method, streams: Streams, solver: SearchFunction
) -> list[Search]:
    """Return the candidates at the phases of `design`, which have been rounded since the solver made it."""
    searches = searches_at(design.theta, Search(design), problem, method, streams, solver)
    return [search.with_phases(design.theta) for search in searches]


def searches_at(
    theta: Complexes, first: Search, problem: Problem, method: Method, streams: Streams, solver: SearchFunction
) -> list[Search]:
    """Fix θ, and ask the solver for the other variables again. The caller must put θ back into the answers.

    A learned model has inputs of a fixed size, so it fails on a problem without elements. It then gets H(θ) as the
    direct path beside elements that reach no receiver, and its `first` answer is a candidate too.
    """
    fixed = problem.with_fixed_phases(theta)
    try:
        return [solver(fixed, method, streams)]
    except Exception as error:
        if ":" not in method.solver:  # a built-in solver takes any size
            raise
        message = f"{NEEDS_ELEMENTS} ({type(error).__name__}: {error})"
    same_size = replace(problem, direct=fixed.direct, irs_to_rx=np.zeros_like(problem.irs_to_rx))
    searches = [replace(first, message=f"{message}, so its first beams were kept")]
    with suppress(Exception), np.errstate(all="ignore"):  # it may divide by the strength of the elements' links
        again = solver(same_size, method, streams)
        searches.append(replace(again, message=f"{message}, so it was given elements that reach no receiver"))
    return searches


def best_of(problem: Problem, method: Method, first: Search, candidates: list[Search]) -> Search:
    """Return the best of the candidates that followed a first search, with the account of both."""
    objective = OBJECTIVES[method.objective]

    def judged(design: Design | None) -> Evaluation | None:
        evaluation = design and evaluate(problem, design, method.protocol, method.phases, method.phase_bits)
        return evaluation if evaluation and evaluation.feasible else None

    best, evaluation = max(
        ((candidate, judged(candidate.design)) for candidate in candidates),
        key=lambda pair: (objective.merit(pair[1]) if pair[1] else -np.inf, pair[0].design is not None),
    )
    rates, values = first.trace_bps_hz, first.objective_trace
    return Search(
        best.design,
        first.iterations + sum(candidate.iterations for candidate in candidates),
        first.converged and best.converged,
        (*rates, evaluation.min_rate_bps_hz) if rates and evaluation else (),
        best.message or first.message,
        objective_trace=(*values, objective.value(evaluation)) if values and evaluation else (),
        extras=best.extras,
        own_seconds=first.own_seconds and first.own_seconds + sum(each.own_seconds or 0.0 for each in candidates),
    )
