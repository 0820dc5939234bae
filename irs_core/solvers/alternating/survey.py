"""The survey: many rough starts climb side by side, and the weaker ones drop out. The rounds go on from the winner.

The rounds cannot leave the *regime* in which they begin: which users are served, which D2D receivers get a null in
which slot, and how loud the pairs are. So the starts are spread over the regimes and the phases. They climb the smooth
problem by the method of multipliers: the logarithm of the objective, less a penalty for each broken constraint.
"""

from collections.abc import Sequence
from copy import copy
from itertools import product

import numpy as np

from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT
from irs_core.solvers.alternating.bfgs import BatchBFGS
from irs_core.solvers.alternating.iterate import Indices, Iterate, NormalizedNetwork
from irs_core.solvers.alternating.smooth import MOST_LOG_WEIGHT, Points, SmoothProblem, Variables
from irs_core.solvers.discrete import Patterns
from irs_core.units import Complexes, Reals, power_of

_SURVIVORS = (48, 28, 16, 12, 8, 6, 4, 4, 3, 3, 2, 2, 2, 2, 2, 2)  # in each stage
_STEPS = 20  # in a stage; the multipliers change between the stages
_FIRST_PENALTY, _LAST_PENALTY = 10.0, 1000.0
_PENALTY_OVER_MULTIPLIER = 4.0  # so that a multiplier which must be large grows geometrically
_SHARPNESS = 20.0  # of the smooth stand-in for the least rate
_MARGIN = 2e-3  # the climb aims this far inside each constraint
_SETTLED = 2e-4
_WORTH_MENDING = 0.02
_HOPEFUL, _HOPE = 6, 2.0  # each of so many leading starts may yet gain this many times what it gained in the last stage
_GENERATIONS = 3
_NO_NULL = -2.0  # as a log weight
_TINY = 1e-100
_EASED_STARTS, _EASED_SNRS = 16, [100.0 * 5**stage for stage in range(14)]

# Discrete phases
_JUMPS, _VIEWS, _PROPOSED, _SWEEPS = 4, 4, 6, 4
_SURVIVORS_OF_A_JUMP = (24, 12, 6, 4, 4, 2)


class _Field:
    """The starts that are still in the race, with their multipliers, and the best feasible point that any has seen."""

    def __init__(self, smooth: SmoothProblem, x: Reals) -> None:
        self.smooth, self.x, self.ratio, self.users = smooth, x, smooth.network.ratio, smooth.layout.info_users
        self.multipliers = np.zeros((len(x), len(smooth.needed) + smooth.streams + 1))
        self.shares = np.full((len(x), self.users), 1 / self.users)  # the multipliers of the least rate
        self.values, self.penalties = np.zeros(len(x)), np.full((len(x), 1), _FIRST_PENALTY)
        self.best_x, self.best_goal, self.margin = x[0], -np.inf, _MARGIN
        # At a high SNR a rate hardly moves with the power, so the goal is stretched until it does.
        rate = np.log1p(smooth.gains[: self.users].mean())
        self.stretch = 1.0 if self.ratio.fixed_benefit else max(1.0, float(rate) / 3)

    def race(
        self, survivors: tuple[int, ...], move_phases: bool, to_beat: float = -np.inf, eased: Sequence[float] = ()
    ) -> None:
        """Run the stages, the first of them at the `eased` SNRs. Give up once no start is likely to reach `to_beat`."""
        scales = np.ones((1, self.x.shape[1]))
        self.smooth.parts(scales).angles[:] = _phase_scales(self.smooth) if move_phases else 0
        climbers = BatchBFGS(self.x, scales, _STEPS * len(survivors))
        for stage, count in enumerate(survivors):
            if stage:
                rows = np.argsort(-self.values, kind="stable")[:count]
                climbers.keep(rows)
                self.keep(rows)
            self.smooth.ease(eased[stage] if stage < len(eased) else np.inf)
            climbers.climb(self._penalized, _STEPS)
            self.x, before, points = climbers.x, self.values, Points(self.smooth, climbers.x)
            goals, shares = self._goal(points)
            self.values = np.fmin(climbers.values / self.stretch, goals)  # a multiplier that is too large earns nothing
            self.multipliers = self._pulls(points)
            wanted = _PENALTY_OVER_MULTIPLIER * self.multipliers.max(1, keepdims=True)
            self.penalties = np.clip(wanted, _FIRST_PENALTY, _LAST_PENALTY)
            self.shares = np.maximum(shares, 1e-3)
            self.shares /= self.shares.sum(1, keepdims=True)
            moves = abs(self.values - before)
            if stage and (self.values + _HOPE * moves)[np.argsort(-self.values)[:_HOPEFUL]].max() < to_beat:
                break
            if moves.max() < _SETTLED and self.best_goal > self.values.max() - 10 * _SETTLED:
                break
        self.smooth.ease(np.inf)
        if self.values.max() > max(self.best_goal + _WORTH_MENDING, to_beat):
            self._mend_leader(scales)

    def _mend_leader(self, scales: Reals) -> None:
        """Push a copy of the leader inside the constraints, which it may approach from outside for a long time."""
        leader = copy(self)
        leader.keep(np.argmax(self.values, keepdims=True))
        leader.penalties, leader.margin = 10 * leader.penalties, 10 * _MARGIN
        BatchBFGS(leader.x, scales / 10, 2 * _STEPS).climb(leader._penalized, 2 * _STEPS)
        self.best_x, self.best_goal = leader.best_x, leader.best_goal

    def rival(self, x: Reals, survivors: tuple[int, ...], eased: Sequence[float] = ()) -> "_Field":
        """Let other starts race, and return the field with the better leader."""
        other = _Field(self.smooth, x)
        other.best_x, other.best_goal = self.best_x, self.best_goal
        other.race(survivors, True, self.values.max(), eased)
        self.best_x, self.best_goal = other.best_x, other.best_goal
        return other if other.values.max() > self.values.max() else self

    def keep(self, rows: Indices) -> None:
        self.x, self.values, self.penalties = self.x[rows], self.values[rows], self.penalties[rows]
        self.multipliers, self.shares = self.multipliers[rows], self.shares[rows]

    def winners(self) -> list[Iterate]:
        """Return the best feasible point, and the leader if it promises clearly more."""
        found = [self.best_x] if self.best_goal > -np.inf else []
        if not self.values.max() < self.best_goal + _WORTH_MENDING:
            found.append(self.x[self.values.argmax()])
        return [self.smooth.iterate(x) for x in found]

    def lagrangian(self, x: Reals, channel: Complexes, row: int) -> Reals:
        """Score points by the tangent of the problem at one start, which expects the other variables to follow.

        A slack s counts as 1 − exp(−s), since no surplus saves more than what its constraint costs.
        """
        points = Points(self.smooth, x, channel)
        if self.ratio.weights is None:
            goal = np.log(points.rates[:, : self.users]) @ self.shares[row] - np.log(points.cost)
        else:
            goal = self._goal(points)[0]
        scores: Reals = self.stretch * goal - np.expm1(-points.slacks) @ self.multipliers[row]
        return np.nan_to_num(scores, nan=-np.inf)

    def _goal(self, points: Points) -> tuple[Reals, Reals]:
        """Return the logarithm of the objective, and its slopes in the logarithms of the rates."""
        rates = points.rates[:, : self.users]
        if self.ratio.weights is None:
            least = rates.min(1)
            terms = self.shares * (least[:, None] / rates) ** _SHARPNESS
            total = terms.sum(1)
            benefit = least * total ** (-1 / _SHARPNESS)
        else:
            terms = self.ratio.weights * rates
            benefit = total = self.ratio.fixed_benefit + terms.sum(1)
        return np.log(benefit / points.cost), terms / total[:, None]

    def _pulls(self, points: Points) -> Reals:
        pulls: Reals = np.maximum(self.multipliers - self.penalties * (points.slacks - self.margin), 0)
        return pulls

    def _penalized(self, x: Reals) -> tuple[Reals, Reals]:
        points = Points(self.smooth, x)
        (goal, by_log_rates), pulls = self._goal(points), self._pulls(points)
        exact = np.log(points.rates[:, : self.users].min(1)) if self.ratio.weights is None else goal
        exact = np.where(points.slacks.min(1) > 0, exact, -np.inf)
        if exact[best := exact.argmax()] > self.best_goal and not self.smooth.is_eased:
            self.best_x, self.best_goal = x[best], exact[best]
        values = self.stretch * goal - (pulls**2 - self.multipliers**2).sum(1) / (2 * self.penalties[:, 0])
        slopes = points.slopes(self.stretch * by_log_rates, -self.stretch, pulls)
        is_sound = np.isfinite(values + slopes.sum(1))
        return np.where(is_sound, values, -np.inf), np.where(is_sound[:, None], slopes, 0)


def _phase_scales(smooth: SmoothProblem) -> Reals:
    """Return about the inverse curvature in each phase: the size of the channels over the element's part of them."""
    antennas, rows = smooth.antennas, slice(smooth.layout.beams)
    paths = abs(smooth.to_rx[rows]) * np.sqrt(power_of(smooth.to_irs[:, :antennas]).sum(1))
    sizes = np.sqrt(power_of(smooth.direct[rows, :antennas]).sum(1)) + paths.sum(1) + _TINY
    scales: Reals = 0.5 / ((paths / sizes[:, None]).mean(0) + 1e-5)
    return scales


def _rough_starts(smooth: SmoothProblem, count: int, rng: np.random.Generator) -> Reals:
    """Draw starts with random phases, times, served users and roles of the pairs."""
    x = np.zeros((count, smooth.ends[-1]))
    starts = smooth.parts(x)
    starts.angles[:] = rng.uniform(0, 2 * np.pi, starts.angles.shape)
    starts.mixing[:] = rng.normal(size=starts.mixing.shape)
    starts.logits[:, 1:] = rng.uniform(-2.5, 0, starts.logits[:, 1:].shape)
    _draw_beam_powers(smooth, starts, rng)
    _draw_roles(smooth, starts, rng)
    return x


def _draw_beam_powers(smooth: SmoothProblem, starts: Variables, rng: np.random.Generator) -> None:
    """Under a sum of rates most starts serve only some users: at first the strongest, and then ever more by chance."""
    network, ratio, users, beams = smooth.network, smooth.network.ratio, smooth.layout.info_users, smooth.layout.beams
    count, gains = len(starts.logits), smooth.gains[:users]
    t = np.exp(starts.logits) / np.exp(starts.logits).sum(1, keepdims=True)
    served = np.ones((count, users), bool)
    if ratio.weights is not None and not ratio.fixed_benefit:
        luck = rng.lognormal(0, np.linspace(0, 1, count)[:, None], served.shape)
        ranks = np.argsort(np.argsort(-ratio.weights * np.log1p(gains) * luck))
        served = ranks < rng.integers(1, min(users, smooth.antennas) + 1, (count, 1))
        served[::4] = True
    total = min(1.0, ratio.fixed_cost / ratio.price / 3) if ratio.price else 1.0
    powers = np.where(served, total / served.sum(1, keepdims=True), 0.01 * min(total, 1 / gains.max()))
    for_floor = np.expm1(np.minimum(network.rate_floor / t[:, [INFO_SLOT]], 100)) / gains
    starts.log_powers[:, :users] = np.log(np.clip(np.maximum(powers, for_floor), _TINY, 1))
    if ratio.price and beams > users:
        for_harvest = network.least_energy / smooth.gains[users:beams] / t[:, [ENERGY_SLOT]]
        starts.log_powers[:, users:beams] = np.log(np.clip(for_harvest, _TINY, 1))


def _draw_roles(smooth: SmoothProblem, starts: Variables, rng: np.random.Generator) -> None:
    """A pair gets its rate behind a null in the information slot, behind one in the energy slot, or by being loud."""
    layout, count, rows = smooth.layout, len(starts.logits), slice(smooth.layout.beams, smooth.streams)
    pairs = layout.pairs
    too_many = max(layout.info_users + pairs - smooth.antennas, 0)
    without_null = rng.choice([0, 1, too_many, too_many, max(pairs - 1, 0), pairs], (count, 1))
    in_info_slot = np.argsort(rng.random((count, pairs))) >= without_null
    is_loud = ~in_info_slot & (rng.random((count, pairs)) < rng.choice([0.0, 0.0, 0.5, 1.0], (count, 1)))
    depths = np.minimum(np.log1p(smooth.gains[rows]), MOST_LOG_WEIGHT - 3)
    starts.log_weights[:, INFO_SLOT, rows] = np.where(in_info_slot, depths, _NO_NULL)
    starts.log_weights[:, ENERGY_SLOT, rows] = np.where(in_info_slot | is_loud, _NO_NULL, depths)
    if not layout.pairs_budgeted.any():
        floor = smooth.network.thresholds[layout.info_users] if layout.pairs_need_rate else 0.1
        own_gains = smooth.mean_gains[rows, smooth.antennas :].diagonal()
        quiet = np.minimum(np.log(2 * np.expm1(min(2 * floor, 100)) / own_gains), 0)
        loudness = np.where(is_loud, rng.uniform(0.3, 1, is_loud.shape), rng.choice([0.0, 0.0, 0.3], (count, 1)))
        starts.log_powers[:, rows] = quiet * (1 - loudness)


def _crossed(smooth: SmoothProblem, leader: Reals, rng: np.random.Generator) -> Reals:
    """Return rough starts that keep most of a leader: its phases, its served users and most of its pairs' roles."""
    layout, x = smooth.layout, _rough_starts(smooth, _SURVIVORS[0], rng)
    new, old = smooth.parts(x), smooth.parts(leader[None])
    is_kept = np.zeros((len(x), len(smooth.direct)), bool)
    is_kept[:, : layout.info_users] = rng.random((len(x), 1)) < (0.6 if layout.pairs else 0)
    is_kept[:, layout.beams : smooth.streams] = rng.random((len(x), layout.pairs)) < 0.6
    np.copyto(new.log_powers, old.log_powers, where=is_kept[:, : smooth.streams])
    np.copyto(new.log_weights, old.log_weights, where=is_kept[:, None])
    new.angles[::2] = old.angles
    return x


@np.errstate(all="ignore")  # a step that leaves the range of the numbers merely fails
def survey(network: NormalizedNetwork, theta: Complexes, rng: np.random.Generator, known: float = 0.0) -> list[Iterate]:
    """Return one or two points to go on from. Some starts have the phases `theta`, and the others random ones.

    The survey ends early if it is unlikely to beat the `known` value of the objective.
    """
    smooth = SmoothProblem(network)
    x = _rough_starts(smooth, _SURVIVORS[0], rng)
    smooth.parts(x).angles[::3] = np.angle(theta)
    field = _Field(smooth, x)
    field.race(_SURVIVORS, True, np.log(known))
    if known and field.values.max() < np.log(known):
        return field.winners()
    eased = [snr for snr in _EASED_SNRS if snr < smooth.gains.max()]
    if eased and len(theta) and smooth.avoided[INFO_SLOT].sum() > smooth.antennas:
        # The surface may make the nulls that the antennas are too few for. They are found where they are wide.
        survivors = (_EASED_STARTS,) * 2 + (_EASED_STARTS // 2,) * len(eased) + (4, 3, 2, 2, 2)
        field = field.rival(_rough_starts(smooth, _EASED_STARTS, rng), survivors, eased)
    for _ in range(_GENERATIONS if smooth.avoided[INFO_SLOT].sum() > 1 else 0):
        before = field.values.max()
        field = field.rival(_crossed(smooth, field.x[field.values.argmax()], rng), _SURVIVORS)
        if not field.values.max() > before + _WORTH_MENDING:
            break
    return field.winners()


@np.errstate(all="ignore")
def survey_patterns(network: NormalizedNetwork, patterns: Patterns) -> list[Iterate]:
    """Survey discrete phases. The leading starts propose other patterns, which race again while that helps."""
    smooth = SmoothProblem(network)
    x = _rough_starts(smooth, _SURVIVORS[0], patterns.rng)
    smooth.parts(x).angles[:] = patterns.rounded
    field = _Field(smooth, x)
    field.race(_SURVIVORS[:7], move_phases=False)
    for _ in range(_JUMPS):
        before, views = field.values.max(), _distinct(field.values)[:_VIEWS]
        proposed = [[field.x[row, : len(patterns.rounded)], *_propose(field, row, patterns)] for row in views]
        field.keep(np.repeat(views, [len(each) for each in proposed]))
        smooth.parts(field.x).angles[:] = np.vstack(proposed)
        field.race(_SURVIVORS_OF_A_JUMP, move_phases=False)
        if not field.values.max() > before + 10 * _SETTLED:
            break
    return field.winners()


def _distinct(values: Reals) -> Indices:
    """Return the starts from the best on, without those that have reached the same optimum as a better one."""
    order = np.argsort(-values, kind="stable")
    return order[np.diff(values[order], prepend=np.inf) < -10 * _SETTLED] if np.isfinite(values).any() else order


def _propose(field: _Field, row: int, patterns: Patterns) -> list[Reals]:
    """Return the patterns that score best at one start. Unless all are scored, each first climbs by single turns."""
    smooth, level = field.smooth, patterns.level_rad
    candidates = patterns.around(field.x[row, : len(patterns.rounded)])
    x, channel = np.tile(field.x[row], (len(candidates), 1)), smooth.channel(np.exp(1j * candidates))
    scores = field.lagrangian(x, channel, row)
    for _ in range(0 if patterns.are_few else _SWEEPS):
        before = scores.copy()
        for element, turn in product(range(candidates.shape[1]), [level, -level][: patterns.levels - 1]):
            change = np.exp(1j * candidates[:, element, None, None]) * (np.exp(1j * turn) - 1)
            turned = channel + change * np.outer(smooth.to_rx[:, element], smooth.to_irs[element])
            better = (turned_scores := field.lagrangian(x, turned, row)) > scores + 1e-9
            candidates[better, element] += turn
            channel[better], scores[better] = turned[better], turned_scores[better]
        if (scores == before).all():
            break
    return patterns.best_untried(candidates, scores, _PROPOSED, regime=f"{field.values[row]:.2f}")
