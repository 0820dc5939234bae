"""Leads one start to a local optimum that meets the constraints, in rounds of compiled descent.

Between rounds the kinks get sharper, the scales follow the numbers, and the multipliers of the constraints are updated.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from irs_core.solvers.general.descent import descend, empty_memory
from irs_core.solvers.general.merit import Landscape, Reading, Weights, excesses, merit
from irs_core.solvers.general.surfaces import form_of
from irs_core.solvers.general.variables import Beams, Shares, Start, forms_of
from irs_core.statements.compiling import compiled
from irs_core.statements.model import THETA
from irs_core.statements.statement import StatementError
from irs_core.statements.tracing import SURFACE_INPUTS, Traced
from irs_core.units import Complexes, Reals, power_of

EXACT = 1e-13  # a width that leaves the kinks as they are
_FIRST_WIDTH, _FIRST_PENALTY, FIRM_PENALTY, _MOST_PENALTY = 0.1, 10.0, 3e3, 1e9
_MOST_ROUNDS, _MOST_EVALUATIONS = 30, 1500  # the latter in one round
_MARGIN = 1e-9  # by which a repair aims inside the constraints
_SLIGHT = 1e-7  # a violation well within the judge's tolerance
_NUDGE = 1e-3  # a short step of each free number
_DEPTHS = (3e-2, 3e-3, 3e-4)  # shares of a variable's range, by which it is tried further inside
_NULLS_WORTH = 1e-2  # nulls are needless if the merit rises by less without them
_SCALARS = 5  # the first fields of `Weights`


@dataclass(frozen=True)
class Accuracy:
    tolerance: float  # of the merit, which is about the objective's relative change
    width: float
    excess: float


ROUGH, FINE = Accuracy(1e-4, 1e-2, 1e-2), Accuracy(1e-7, 1e-5, 1e-5)


@dataclass(frozen=True, eq=False)
class Point:
    """Where a climb stands, with all that it needs to go on."""

    x: Reals
    units: Reals
    weights: Weights
    reading: Reading
    slope: Reals
    memory: Any = None  # None: nothing is learnt yet
    trace: tuple[float, ...] = ()
    converged: bool = False

    @cached_property
    def excesses(self) -> Reals:
        return np.asarray(excesses(self.reading, self.weights.scales))

    @cached_property
    def excess(self) -> float:
        return float(np.nan_to_num(self.excesses.max(initial=0), nan=np.inf))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.reading.objective + self.slope.sum() + self.excess))


@dataclass(eq=False)
class Climber:
    """The compiled descent for one traced statement. It counts its evaluations."""

    traced: Traced
    fixed_theta: Complexes | None
    sizes: Mapping[str, float] = field(default_factory=dict)  # factors of real variables that have no bounds
    evaluations: int = 0
    _floors: Any = field(default=None, init=False)

    def __post_init__(self) -> None:
        traced, problem = self.traced, self.traced.problem
        self.surface, surface_data = form_of(problem, self.fixed_theta)
        self.landscape = landscape = Landscape(traced, self.surface, forms_of(traced.variables, len(problem.direct)))
        self.sign, self.size = -1.0 if traced.goal.more_is_better else 1.0, int(landscape.ends[-1])
        self.units = np.concatenate([self.surface.units(), np.ones(self.size - self.surface.size)])
        entries, kinks = sum(traced.sizes), len(landscape.kinks)
        self._parts = [slice(0, entries), slice(entries, 2 * entries), slice(2 * entries, 2 * entries + kinks)]
        self._arrays, self._tree = jax.tree.flatten(
            (surface_data, [(each.low, each.high, self.sizes.get(each.name, 1.0)) for each in traced.variables])
        )
        self._data = np.concatenate([np.zeros(1, complex), *map(np.ravel, self._arrays)])
        self._empty = empty_memory(self.size)
        self._plain = Weights(
            self.sign, 0.0, 1.0, _FIRST_PENALTY, EXACT, np.zeros(entries), np.ones(entries), np.zeros(kinks)
        )
        self._snrs = problem.bs_power_w / problem.noise_w * self._gains(surface_data)
        structure = f"{[(np.shape(each), np.asarray(each).dtype.char) for each in self._arrays]} {landscape.structure}"
        example = self._packed(np.zeros(self.size), self.units, self._plain, True, 0, 0)
        try:
            self._descend = compiled(f"descend {structure}", self._round, (example, self._empty, self._data), True)
        except (NotImplementedError, TypeError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise StatementError(
                f"{traced.name}: JAX cannot find its slope. Write that part otherwise: {reason}"
            ) from error
        self._decode = compiled(f"decode {structure}", self._inputs, (self.units, self._data))

    def _gains(self, data: Any) -> Reals:
        """Return each row's gain with the given θ, or with phases that add up half of the way."""
        problem, bs = self.traced.problem, slice(self.traced.problem.bs_antennas)
        if "channel" in data:
            return np.asarray(power_of(data["channel"][:, bs]).sum(1))
        through = power_of(problem.irs_to_rx) @ power_of(problem.tx_to_irs[:, bs]).sum(1)
        amplification = data["gains"][0] ** 2 if "gains" in data else 1.0
        return np.asarray(power_of(problem.direct[:, bs]).sum(1) + amplification * problem.irs_elements**0.5 * through)

    def _packed(self, x: Reals, units: Reals, weights: Weights, *controls: float) -> Reals:
        """One vector, since each argument of compiled code costs as much time as a step does."""
        return np.concatenate([x, units, controls, weights[:_SCALARS], *weights[_SCALARS:], self.traced.constants])

    def _unpacked(self, data: Any) -> Any:
        parts = jnp.split(data, np.cumsum([1, *map(np.size, self._arrays)]))[1:]
        arrays = (
            (part if np.iscomplexobj(like) else part.real).reshape(np.shape(like)).astype(np.asarray(like).dtype)
            for part, like in zip(parts, self._arrays, strict=False)
        )
        return jax.tree.unflatten(self._tree, arrays)

    def _inputs(self, x: Any, data: Any) -> list[Any]:
        return self.landscape.inputs(x, self._unpacked(data))

    def _round(self, packed: Any, memory: Any, data: Any) -> Any:
        sizes = [self.size, self.size, 3, _SCALARS, self._parts[-1].stop]
        x, units, (forget, tolerance, most), scalars, vectors, constants = jnp.split(packed, np.cumsum(sizes))
        weights, known = (
            Weights(*scalars, *(vectors[part] for part in self._parts)),
            self.traced.program.unpack(constants),
        )

        arrays = self._unpacked(data)

        def function(x: Any) -> tuple[Any, Any]:
            reading = self.landscape.read(x, arrays, known, weights)
            return merit(reading, weights, jnp), jnp.concatenate([*reading[1:], reading.objective[None]])

        end = descend(function, sizes[-1] + 1, x, units, memory, forget > 0, tolerance, most)
        evaluations = end.evaluations + data[:1].real  # it adds 0, and makes sure that the result depends on `data`
        return jnp.concatenate([end.x, end.slope, end.reading, evaluations]), end.memory

    def descend(self, point: Point, weights: Weights, tolerance: float = 0.0, most: int = _MOST_EVALUATIONS) -> Point:
        packed = self._packed(point.x, point.units, weights, point.memory is None, tolerance, most)
        packed, memory = self._descend(packed, self._empty if point.memory is None else point.memory, self._data)
        packed = np.asarray(packed)
        x, slope, rest = packed[: self.size], packed[self.size : 2 * self.size], packed[2 * self.size :]
        self.evaluations += int(rest[-1])
        reading = Reading(rest[-2], *(rest[part] for part in self._parts))
        return Point(x, point.units, weights, reading, slope, memory, point.trace, rest[-1] < most)

    def look(self, point: Point, weights: Weights) -> Point:
        """Evaluate the point itself."""
        return replace(self.descend(point, weights, most=1), memory=point.memory, converged=point.converged)

    def values(self, x: Reals) -> dict[str, Any]:
        theta, *others = self._decode(x, self._data)
        names = [each.name for each in self.traced.variables]
        return dict(zip([THETA, *names], map(np.asarray, [theta, *others[SURFACE_INPUTS - 1 :]]), strict=True))

    def start(
        self, rng: np.random.Generator, aimed: bool, spread: float, nulls: float = 1.0, favourite: int | None = None
    ) -> Point:
        """`nulls` is how much harder than usual the beams avoid the other rows."""
        start, surface = (
            Start(rng, nulls * self._snrs, aimed, spread, favourite),
            self.surface.start(rng, self.traced.problem),
        )
        return self.at(np.concatenate([surface, *(each.start(start) for each in self.landscape.variables)]))

    def at(self, x: Reals) -> Point:
        """Return a fresh point with the statement's exact values."""
        point = self.look(Point(x, self.units, self._plain, Reading(0, 0, 0, 0), x), self._plain)
        return replace(point, trace=(float(point.reading.objective),))

    def calibrate(self, probes: list[Point]) -> None:
        """Find the least scale of the objective and of each constraint, from their values at some starts.

        Numbers that keep their sign may be compared by their ratio, however small. Others need a scale of their own.
        """
        objectives, small, large, _ = (np.array(each) for each in zip(*(each.reading for each in probes), strict=True))
        typical, spread = float(np.median(abs(objectives))), np.ptp(objectives)
        # An objective such as 1000 + rate hardly changes, relative to itself.
        offset = np.median(objectives) if 1e-12 * typical < spread < 1e-3 * typical else 0.0
        objectives = objectives - offset
        typical = abs(objectives).mean() or 1.0
        floor = typical * (10 if offset else 1e-14 if (objectives > 0).all() else 0.1)
        sides = np.clip(np.concatenate([small, large]), -1e150, 1e150)
        keeps_sign = (sides > 0).all(0) | (sides < 0).all(0)
        gaps = np.where(abs(sides).max(0) < 1e150, np.median(abs(small - large), axis=0), 1.0)
        limits = np.where(self.traced.fixed_sides[0], small[0], np.where(self.traced.fixed_sides[1], large[0], 0))
        least = np.where(limits == 0, 1e-9 * abs(sides).min(0), 1e-3 * np.minimum(abs(limits), abs(sides).min(0) * 1e3))
        scales = np.where(keeps_sign, least, np.maximum(gaps, 0.1 * np.minimum(abs(limits), 1e150)))
        self._floors = floor, offset, np.where(scales > 0, scales, 1.0)

    def begin(self, point: Point, penalty: float = _FIRST_PENALTY) -> Point:
        """Give a start its first weights."""
        _, offset, scales = self._floors
        width = _FIRST_WIDTH if self.landscape.kinks else EXACT
        weights = self._plain._replace(objective_offset=offset, scales=scales, penalty=penalty, width=width)
        return replace(point, weights=self._rescaled(weights, point.reading), memory=None)

    def _rescaled(self, weights: Weights, reading: Reading) -> Weights:
        scale = max(0.1 * abs(reading.objective - weights.objective_offset), self._floors[0])
        return weights._replace(objective_scale=scale, kink_sizes=np.fmax(reading.kink_sizes, 0.1 * weights.kink_sizes))

    def reach_feasible(self, point: Point) -> Point:
        """Lower the violations alone. From an infeasible start, the objective could switch off what they need."""
        if point.excess <= 0:
            return point
        inward = np.full(point.reading.small.shape, 0.05)
        weights = point.weights._replace(objective_weight=0.0, penalty=1.0, multipliers=inward)
        reached = self.descend(point, weights, 1e-4, 300)
        return replace(reached, weights=self._rescaled(point.weights, reached.reading), memory=None)

    def climb(self, point: Point, accuracy: Accuracy) -> Point:
        """Climb, and do so again if the climb ended only because a variable was caught at an end of its range."""
        point = self._in_rounds(point, accuracy)
        return self.better(point, self._freed(point, accuracy), accuracy)

    def better(self, point: Point, start: Point | None, accuracy: Accuracy) -> Point:
        """Return the point, or the end of a climb from a start near it. That climb keeps close to the constraints."""
        if start is None:
            return point
        firm = start.weights._replace(penalty=max(start.weights.penalty, FIRM_PENALTY))
        other = self._in_rounds(replace(start, weights=firm, memory=None), accuracy)
        return min(point, other, key=self.cost) if other.excess <= max(point.excess, accuracy.excess) else point

    def without_needless_nulls(self, point: Point) -> Point | None:
        """Open each deep null that hardly matters, or return None. It has no slope, even where it costs signal."""
        best, highest = None, merit(self.look(point, point.weights).reading, point.weights) + _NULLS_WORTH
        own, pairs = self._parts_of(point.x)
        opened = np.concatenate(
            [own, *(each.opened(part) if isinstance(each, Beams) else part for each, part in pairs)]
        )
        for index in np.flatnonzero(opened < point.x):
            x = np.where(np.arange(self.size) == index, opened, (best or point).x)
            if merit((tried := self.look(replace(point, x=x), point.weights)).reading, point.weights) < highest:
                best = tried
        return best

    def _freed(self, point: Point, accuracy: Accuracy) -> Point | None:
        """Move each variable off the end of its range if that helps, or return None. The slope vanishes at an end."""
        (own, pairs), best, lowest = self._parts_of(point.x), None, None
        for depth in _DEPTHS:
            inside = np.concatenate([own, *(each.inside(part, depth) for each, part in pairs)])
            is_caught = (inside != point.x) & ((inside - point.x) * point.slope <= 0) & (point.units > 0)
            if not is_caught.any():
                break
            lowest = lowest or merit(self.look(point, point.weights).reading, point.weights)
            for index in np.flatnonzero(is_caught):
                x = np.where(np.arange(self.size) == index, inside, (best or point).x)
                tried = self.look(replace(point, x=x), point.weights)
                if (value := merit(tried.reading, point.weights)) < lowest - accuracy.tolerance:
                    best, lowest = tried, value
        return best

    def _parts_of(self, x: Reals) -> tuple[Reals, list[tuple[Shares, Reals]]]:
        """Return the surface's free numbers, and each variable's form with its own."""
        own, *parts = np.split(x, self.landscape.ends[:-1])
        return own, list(zip(self.landscape.variables, parts, strict=True))

    def _in_rounds(self, point: Point, accuracy: Accuracy) -> Point:
        """Go on in rounds until the point is that accurate, or the constraints seem out of reach."""
        last_excess, stalls = np.inf, 0
        for _ in range(_MOST_ROUNDS):
            weights = point.weights
            tolerance = max(accuracy.tolerance, 1e-3 * weights.width if weights.width > accuracy.width else 0)
            moved = self.descend(point, weights, tolerance)
            if not moved.is_finite:
                if weights.width <= EXACT:
                    break
                point = replace(point, weights=weights._replace(width=EXACT))  # softening left the statement's domain
                continue
            if (scales := self._finer_scales(moved)) is not None:
                point = replace(point, weights=weights._replace(scales=scales), memory=None)
                continue
            g, following = moved.excesses, self._rescaled(weights, moved.reading)
            excess = float(abs(np.maximum(g, -weights.multipliers / weights.penalty)).max(initial=0))
            following = following._replace(multipliers=np.maximum(weights.multipliers + weights.penalty * g, 0))
            if weights.width > 1.01 * accuracy.width:
                following = following._replace(width=weights.width / 10)
            elif excess <= accuracy.excess and following.objective_scale > 0.1 * weights.objective_scale:
                return replace(moved, weights=following, trace=(*point.trace, float(moved.reading.objective)))
            if excess > max(0.3 * last_excess, accuracy.excess):
                following = following._replace(penalty=min(5 * weights.penalty, _MOST_PENALTY))
                moved = replace(moved, memory=None) if stalls else moved  # what it learnt may be what holds it
            stalls = stalls + 1 if moved.excess > max(0.9 * last_excess, accuracy.excess) else 0
            point, last_excess = (
                replace(moved, weights=following, trace=(*point.trace, float(moved.reading.objective))),
                excess,
            )
            if stalls == 4:
                break
        return replace(point, converged=False)

    def loosened(self, point: Point) -> Point | None:
        """Return the point with no deeper nulls than its power calls for, or None if it has none."""
        own, pairs = self._parts_of(point.x)
        x = np.concatenate([own, *(each.loosened(part, self._snrs) for each, part in pairs)])
        return None if np.array_equal(x, point.x) else replace(point, x=x, memory=None)

    def _finer_scales(self, point: Point) -> Reals | None:
        """Return smaller scales if a violation looks slight, and yet no short step could remove it.

        Then the round has lowered powers so far that the constraint's numbers vanished beside their scale.
        """
        weights, gaps = point.weights, point.reading.small - point.reading.large
        sides = np.maximum(abs(point.reading.small), abs(point.reading.large))
        if not (is_hidden := (gaps > 0) & (sides < 0.1 * weights.scales)).any():
            return None
        nudges = _NUDGE * np.random.default_rng(0).standard_normal((2, self.size)) * (point.units > 0)
        readings = [self.look(replace(point, x=point.x + nudge), weights).reading for nudge in nudges]
        slopes = np.mean([abs(each.small - each.large - gaps) for each in readings], axis=0) / _NUDGE
        sizes = np.maximum(gaps / 3, slopes)
        is_hidden &= (gaps > 0.2 * slopes) & (weights.scales > 30 * sizes)
        return np.where(is_hidden, sizes, weights.scales) if is_hidden.any() else None

    def cost(self, point: Point) -> float:
        """Estimate ±objective at the optimum nearby: its exact value here, and the price of the excess.

        It is infinite if the point is far from feasible.
        """
        if point.excess > ROUGH.excess:
            return np.inf
        weights = point.weights
        exact = self.look(point, weights._replace(width=EXACT)) if weights.width > EXACT else point
        slope = np.hypot(exact.reading.objective - weights.objective_offset, weights.objective_scale)
        return float(self.sign * exact.reading.objective + slope * (weights.multipliers @ exact.excesses))

    def repair(self, point: Point) -> Point:
        """Remove the last violations of the exact constraints. If Newton's steps fail, raise their multipliers."""
        best = self._stepped_inside(point)
        for push in 4.0 ** np.arange(1, 8):
            if not _SLIGHT < best.excess < 10 * ROUGH.excess:
                break
            weights = point.weights
            raised = weights.multipliers + push * weights.penalty * best.excess * (point.excesses > -push * best.excess)
            point = self.descend(replace(point, memory=None), weights._replace(multipliers=raised), FINE.tolerance)
            best = min(best, self._stepped_inside(point), key=lambda each: each.excess)
        return best

    def _stepped_inside(self, point: Point) -> Point:
        """Take the shortest steps of Newton's method towards the constraints that are broken."""
        weights, is_free = point.weights._replace(width=EXACT), point.units > 0
        point = best = self.look(point, weights)
        held = np.zeros(len(weights.scales), bool)
        for _ in range(40):
            if not 1e-16 * _MARGIN < point.excess < np.inf or self._is_level(point):
                break
            held |= point.excesses > 0
            alone = weights._replace(objective_weight=0.0, penalty=1e-200)
            slopes = np.array(
                [
                    self.look(point, alone._replace(multipliers=1.0 * (np.arange(len(held)) == entry))).slope
                    for entry in np.flatnonzero(held)
                ]
            )
            slopes = np.nan_to_num(slopes * point.units)
            norms = np.linalg.norm(slopes, axis=1) + 1e-300
            wanted = -(point.excesses[held] + np.minimum(_MARGIN, _MARGIN * norms)) / norms
            step = np.linalg.lstsq(slopes / norms[:, None], wanted, rcond=1e-7)[0] * point.units * is_free
            point = self.look(replace(point, x=point.x + step / max(1, 2 * abs(step).max(initial=0))), weights)
            if point.excess < best.excess:
                best = point
        return best

    @staticmethod
    def _is_level(point: Point) -> bool:
        """Say whether all that remains is the rounding of two limits that state an equality."""
        g = point.excesses
        return bool(point.excess < 1e-12 and np.isin(-g[g > 0], g).all())
