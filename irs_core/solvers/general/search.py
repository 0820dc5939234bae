"""Chooses the starts, spends more where they disagree, and finishes the best."""

from dataclasses import replace

import numpy as np

from irs_core.model.problem import Problem
from irs_core.solvers.general.climb import FINE, FIRM_PENALTY, ROUGH, Climber, Point
from irs_core.solvers.general.rounding import improved, with_discrete_phases
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.statements import built_in
from irs_core.statements.judge import as_values, judge
from irs_core.statements.mistakes import check_bounded, explain_not_finite
from irs_core.statements.model import THETA
from irs_core.statements.tracing import Traced, trace
from irs_core.statements.verdict import Verdict
from irs_core.streams import Purpose, Streams, own_generator
from irs_core.units import Complexes

_PROBES, _MOST_TRIES = 4, 100  # starts that set the scales; and draws to find a start with finite numbers
_FEWEST_STARTS, _USUAL_STARTS, _MOST_STARTS = 3, 10, 48
_FEWEST_EVALUATIONS = 400
_AGREEMENT = 2e-3  # starts whose objectives differ by less than this share found the same optimum
_MOST_FINISHED, _ROUNDED_STARTS = 4, 3
_MOST_SEARCHES, _FAR_BELOW = 4, 1e-2

_Result = tuple[float, Point, Verdict]  # the first is ±objective, and infinite if the design is not feasible


def solve_built_in(problem: Problem, method: Method, streams: Streams) -> Search:
    traced = trace(built_in.statement_of(method.objective, method.protocol), problem, strict=False)
    found = search(traced, method, streams)
    design = found.values and built_in.design_of(found.values, problem, method.protocol)
    return replace(found, design=design or None, values=None)


def search(traced: Traced, method: Method, streams: Streams, fixed_theta: Complexes | None = None) -> Search:
    """Return the best values that the starts lead to. `fixed_theta` is given if θ is not to be chosen."""
    if not traced.variables and (fixed_theta is not None or not traced.problem.irs_elements):  # nothing to choose
        return Search(None, values=as_values(traced, {} if fixed_theta is None else {THETA: fixed_theta}))
    climber, results = Climber(traced, fixed_theta), []
    for _ in range(_MOST_SEARCHES):
        with np.errstate(all="ignore"):
            results.append(_best(climber, method, own_generator(streams, Purpose.SOLVER)))
        if not (sizes := _smaller_sizes(climber, results[-1][2])):
            break
        climber = Climber(traced, fixed_theta, {**climber.sizes, **sizes}, climber.evaluations)
    _, point, verdict = min(results, key=_merit)
    check_bounded(traced, verdict, point.trace[0])
    if not verdict.feasible:
        message = f"no start met every constraint; the nearest breaks {', '.join(verdict.broken())}"
        return Search(None, climber.evaluations, message=message)
    return Search(
        None,
        climber.evaluations,
        bool(point.converged),
        message="" if point.converged else "the search stopped at its limit of steps",
        objective_trace=(*point.trace[:-1], verdict.objective_value),
        values=verdict.values,
    )


def _best(climber: Climber, method: Method, rng: np.random.Generator) -> _Result:
    ranked = _explore(climber, rng, method.min_starts)
    if (grid := climber.surface.grid(method.phase_bits)).any():
        rounded = [with_discrete_phases(climber, point, grid) for _, point in ranked[:_ROUNDED_STARTS]]
        ranked = _ranked([(climber.cost(point), point) for point in rounded])
        best = improved(climber, ranked[0][1], grid, rng)
        ranked[0] = climber.cost(best), best
    return _finish(climber, ranked)


def _smaller_sizes(climber: Climber, verdict: Verdict) -> dict[str, float]:
    """Return the size of each real variable without bounds that ended too far below its starts to be accurate."""
    free = [each.name for each in climber.traced.variables if np.isneginf(each.low).all() and np.isinf(each.high).all()]
    sizes = {name: float(abs(verdict.values[name]).max(initial=0)) for name in free}
    return {name: size for name, size in sizes.items() if 0 < size < _FAR_BELOW * climber.sizes.get(name, 1.0)}


def _explore(climber: Climber, rng: np.random.Generator, min_starts: int) -> list[tuple[float, Point]]:
    """Climb roughly from one start after another, until enough of them agree on the best."""
    probes = [_start(climber, rng, number) for number in range(_PROBES)]
    climber.calibrate(probes)
    ranked: list[tuple[float, Point]] = []
    count = 0
    while count < min_starts or not _is_settled([cost for cost, _ in ranked], count, climber.evaluations):
        if count >= _USUAL_STARTS and count % 2:
            start = _shaken(climber, rng, ranked[0][1], count)
        else:
            start = probes[count] if count < _PROBES else _start(climber, rng, count)
            if _favourite(count) is not None and climber.surface.size:
                start = _with_surface_ahead(climber, start)
        if count == 0 and climber.traced.problem.user_antennas > 1 and climber.surface.size:
            start = _with_surface_climbed(climber, rng, start)
        feasible = climber.reach_feasible(climber.begin(start))
        point = climber.climb(feasible, ROUGH) if feasible.excess < 1 or not count else feasible
        if point.excess > ROUGH.excess >= feasible.excess:  # the objective pulled it away, so hold it harder
            point = climber.climb(climber.begin(feasible, penalty=FIRM_PENALTY), ROUGH)
        if loosened := climber.loosened(point):
            point = _ranked([(climber.cost(each), each) for each in (point, climber.climb(loosened, ROUGH))])[0][1]
        ranked, count = _ranked([*ranked, (climber.cost(point), point)])[:_USUAL_STARTS], count + 1
    return ranked


def _favourite(number: int) -> int | None:
    """Choose the beam that starts with most of the power, if any. It may be best to serve only a few users."""
    if number < _USUAL_STARTS:
        return number - 2 if number >= 3 else None
    return None if number % 3 else number // 3


def _start(climber: Climber, rng: np.random.Generator, number: int) -> Point:
    """Most starts aim beam k at row k."""
    for attempt in range(_MOST_TRIES):
        spread, turn = (0.1 if number == 0 else 1.0) + attempt / 10, number + attempt
        aimed = turn not in (2, 7, 9) if turn < _USUAL_STARTS else turn % 3 != 2
        if (point := climber.start(rng, aimed, spread, favourite=_favourite(number))).is_finite:
            return point
    raise explain_not_finite(climber.traced, climber.values(point.x))


def _with_surface_ahead(climber: Climber, start: Point) -> Point:
    """Let the surface serve the favoured beam for some steps, before the beams can turn to a stronger user."""
    held = climber.begin(replace(start, units=start.units * (np.arange(climber.size) < climber.surface.size)))
    moved = climber.at(climber.descend(held, held.weights, 1e-2, 20).x)
    return moved if moved.is_finite else start


def _with_surface_climbed(climber: Climber, rng: np.random.Generator, start: Point) -> Point:
    """Move the surface alone under zero-forcing beams, which need every stream. One that is off has no slope."""
    is_surface, forcing = np.arange(climber.size) < climber.surface.size, climber.start(rng, True, 0.1, nulls=1e4)
    held = climber.begin(replace(forcing, units=forcing.units * is_surface))
    moved = climber.at(np.where(is_surface, climber.descend(held, held.weights, ROUGH.tolerance).x, start.x))
    return moved if moved.is_finite else start


def _shaken(climber: Climber, rng: np.random.Generator, best: Point, number: int) -> Point:
    """Keep the best point's surface, more or less, and start the other variables anew."""
    fresh, size = _start(climber, rng, number // 2), climber.surface.size
    x = fresh.x.copy()
    x[:size] = best.x[:size]
    x[: climber.surface.phase_count] += rng.uniform(0, 1) * rng.standard_normal(climber.surface.phase_count)
    return shaken if (shaken := climber.at(x)).is_finite else fresh


def _ranked(climbs: list[tuple[float, Point]]) -> list[tuple[float, Point]]:
    return sorted(climbs, key=lambda pair: (np.nan_to_num(pair[0], nan=np.inf), pair[1].excess))


def _is_settled(costs: list[float], count: int, evaluations: int) -> bool:
    """Stop early if all starts agree. Otherwise go on for longer, the further the best is ahead of the next ones."""
    if count < _FEWEST_STARTS or not np.isfinite(costs[0]):
        return count >= _MOST_STARTS // 2
    if evaluations < _FEWEST_EVALUATIONS and count < _USUAL_STARTS:  # starts that end so soon cost little
        return False
    gaps = (np.array(costs) - costs[0]) / (abs(costs[0]) or 1.0)
    if count < _USUAL_STARTS:
        return bool(gaps[-1] <= _AGREEMENT or (gaps <= _AGREEMENT).sum() > 4)
    return bool(count >= min(_USUAL_STARTS * max(1, gaps[3] / _AGREEMENT), _MOST_STARTS))


def _finish(climber: Climber, ranked: list[tuple[float, Point]]) -> _Result:
    """Climb accurately from the best point, and from the next ones while they promise more than it gave."""
    results: list[_Result] = []
    for cost, rough in ranked[:_MOST_FINISHED]:
        if results and (best := min(each[0] for each in results)) < np.inf and cost >= best - 1e-4 * abs(best):
            break
        point = climber.climb(rough, FINE)
        point = climber.repair(climber.better(point, climber.without_needless_nulls(point), FINE))
        verdict = judge(climber.traced, climber.values(point.x), None)
        results.append((climber.sign * verdict.objective_value if verdict.feasible else np.inf, point, verdict))
        if cost == np.inf:
            break
    return min(results, key=_merit)


def _merit(result: _Result) -> tuple[float, float]:
    return result[0], result[2].max_violation
