"""Starting points: one for each regime, and those whose nulls the surface must help to make.

Local optima differ mainly in a few choices, which make a regime. Under N-OTA each pair has a role: in which slots the
base station shields its receiver with a null, and whether it transmits just above the noise or loudly enough to feed
the energy users. Where the objective lets a user go without, the regime also says who is served.

Where the antennas are too few for a null, the surface must help. At 70 dB of SNR such a null is a curved valley
10⁻³ rad wide, which steps seldom find and then crawl along. So `SurfaceNulls` first solves an easier problem, in which
only a small share of each leak counts and the valley is wide. Then it moves to the nearest point at which the leaks
vanish, and solves for everything but the surface.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from irs_core.model.bounds import bound
from irs_core.model.objectives import MIN_POWER
from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.beams import MAX_LOG_WEIGHT
from irs_core.solvers.joint.kernels.network import IMAG, PHASE, REAL, SPLIT, BeamGroup
from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.units import Complexes, Reals, power_of

NEVER, IN_INFO_SLOT, IN_ENERGY_SLOT, ALWAYS = range(4)  # bits
_UNSHIELDED_LOG_WEIGHT = -2.0
_FAINT_LOG_POWER = -20.0
_UNSERVED_LOG_SNR = -5.0
_FEEDING_TIME = 0.9
_WIDE_GAP = math.log(2)
_FAINT_ENERGY_BEAMS = -8.0  # the log of their share of the budget
MOST_LOG_WEIGHT = MAX_LOG_WEIGHT - 3  # a weight at its cap has no slope

# Nulls that the surface helps to make
_LEVELS = (1e2, 1e3, 1e4, 1e5, 1e6)  # the SNR at which a leak counts, stage by stage
_TOLERANCE = 3e-4
_ACCEPTED_LOSS = 0.02  # from an easier problem's goal to that with exact nulls
_MOST_CONDITIONS = 1.5  # for each variable of the surface; a louder pair can put up with a part of a leak
_LEAST_REACH = 0.25  # the most that the surface can add to a link, over its direct gain
_NEWTON_STEPS = 10

Leaks = list[tuple[BeamGroup, int, list[int]]]  # a beam of a group, and the rows that must not hear it


class Regime(NamedTuple):
    shielded: Sequence[int]  # when, for each pair
    loudness: Sequence[float]  # of each pair, from the least useful power (0) to the budget (1), on a log scale
    energy_time: float = 0.1
    served: Sequence[int] | None = None  # the information users who get power; None for all
    pairs_feed: bool = False  # the information beams are raised above the pairs' interference
    energy_log_power: float = 0.0  # of the energy beams together


class Starts:
    def __init__(self, form: Formulation, rng: np.random.Generator) -> None:
        self.form, self.net, self.shape, self.rng = form, form.net, form.shape, rng
        self.gains = form.gains
        self.first_pair_row = self.shape.info_users + self.shape.energy_users
        self.may_drop_users = not (self.shape.max_min or self.shape.rate_floor) and self.shape.info_users > 1
        self.has_competing_roles = self.may_drop_users or (self.shape.pairs_hear_beams and self.shape.is_crowded)
        self.has_regimes = self.may_drop_users or self.shape.pairs_hear_beams
        self._shieldable_gains = self.gains[self.first_pair_row :] if self.shape.pairs_hear_beams else []
        self._pair_floor = float(self.net.floors[-1])
        self.own_gains: list[float] = self.net.own_gains.tolist()

    def regimes(self) -> Iterator[Regime]:
        """Return regimes without end, the likeliest first."""
        if not self.may_drop_users:
            return self._roles()
        return (
            regime._replace(served=served) for regime, served in zip(self._roles(), self._served_users(), strict=False)
        )

    def remote_regimes(self, gap: float) -> list[Regime]:
        """Return the regimes that can win by far, but to which no ordinary start leads.

        `gap` is how far the best goal so far lies below its bound.
        """
        may_gain = self.shape.is_crowded or gap > _WIDE_GAP
        return [*self._feeding_regimes(), *(self._regimes_without_nulls() if may_gain else ())]

    def _regimes_without_nulls(self) -> list[Regime]:
        """Return the regimes in which the pairs use the energy slot, because its beams are faint or they are loud.

        Where nulls cannot shield every pair, an ordinary start drowns them in that slot, which then shrinks to nothing.
        """
        if not (self.shape.energy_users and self.shape.pairs_hear_beams):
            return []
        pairs = self.shape.pairs
        return [
            Regime([NEVER] * pairs, [0.0] * pairs, 0.3, energy_log_power=-6.0),
            Regime([IN_ENERGY_SLOT] * pairs, [0.0] * pairs, 0.3, energy_log_power=-12.0),
            Regime([NEVER] * pairs, [1.0] * pairs, _FEEDING_TIME, pairs_feed=True),
        ]

    def _feeding_regimes(self) -> list[Regime]:
        """Return the regimes in which loud pairs feed the energy users in a long slot, if the least power is sought.

        The pairs' power costs nothing, but a quiet pair adds too little to the harvest to have a slope, and a loud
        one is turned down at once if it drowns an information user.
        """
        pairs, net = self.shape.pairs, self.net
        are_harvested = self.shape.energy_users and net.active[ENERGY_SLOT, net.first_pair :].any()
        if self.form.objective != MIN_POWER.name or not are_harvested:
            return []
        one_leads = [[1.0 if pair == leader else 0.5 for pair in range(pairs)] for leader in range(pairs)]
        return [
            Regime([NEVER] * pairs, loudness, _FEEDING_TIME, pairs_feed=True, energy_log_power=log_power)
            for log_power in (_FAINT_ENERGY_BEAMS, 0.0)
            for loudness in ([[1.0] * pairs, *one_leads] if pairs > 1 else one_leads)
        ]

    def serves_too_few(self, regime: Regime, best: LocalOptimum | None) -> bool:
        """Say whether a bound shows that the users whom a regime serves cannot beat an optimum."""
        if regime.served is None or best is None or len(regime.served) == self.shape.info_users:
            return False
        return self._ceiling(regime.served) < math.exp(best.goal)

    def has_rivals(self, best: LocalOptimum) -> bool:
        """Say whether regimes compete: those of a crowded network, or those that leave out a user and may still win."""
        if self.shape.pairs_hear_beams and self.shape.is_crowded:
            return True
        users = range(self.shape.info_users if self.may_drop_users else 0)
        return any(self._ceiling([user for user in users if user != out]) >= math.exp(best.goal) for out in users)

    def _ceiling(self, served: Sequence[int]) -> float:
        """Bound exp(goal) if only these users are served, with no interference and no cost but the fixed one.

        Each user has at most the whole budget. Water-filling in which a power may be negative gives a second bound.
        """
        relaxed, goal = bound(self.form.problem, self.form.protocol).relaxation, self.net.goal
        if relaxed is None:
            return math.inf
        weights, gains = goal.user_weights.tolist(), relaxed.gains.tolist()
        links = [(weights[user], gains[user]) for user in served if weights[user]]
        level = (1 + sum(1 / gain for _, gain in links)) / (sum(weight for weight, _ in links) or 1.0)
        alone = sum(weight * math.log1p(gain) for weight, gain in links)
        together = sum(weight * math.log(gain * weight * level) for weight, gain in links)
        return relaxed.time * min(alone, together) / goal.fixed_cost

    def _served_users(self) -> Iterator[list[int] | None]:
        users, most = self.shape.info_users, min(self.shape.info_users, self.shape.antennas)
        yield None
        merits = self.net.goal.user_weights * np.log1p(self.gains[:users])
        for size in (most if most < users else most - 1, 1):
            yield np.argsort(-merits, kind="stable")[:size].tolist()
        while True:
            yield None
            yield self.rng.permutation(users)[:most].tolist()
            yield self.rng.permutation(users)[: self.rng.integers(1, most + 1)].tolist()

    def _roles(self) -> Iterator[Regime]:
        pairs, rng = self.shape.pairs, self.rng
        quiet, loud, never, in_info_slot = [0.0] * pairs, [1.0] * pairs, [NEVER] * pairs, [IN_INFO_SLOT] * pairs
        while not self.shape.pairs_hear_beams:
            yield Regime(never, loud, 0.1)
            yield Regime(never, quiet if self.net.pair_budget_slot < 0 else loud, 0.3)
            yield Regime(never, rng.random(pairs).tolist(), 0.5)

        spare_antennas = max(0, self.shape.antennas - self.shape.info_users)
        moved = max(1, pairs - spare_antennas)  # to the energy slot
        for cycle in count():
            yield Regime(in_info_slot, quiet)
            if self.shape.elements and pairs <= spare_antennas:
                yield Regime(in_info_slot, quiet)
            ranks = rng.permutation(pairs) if cycle else self._ranks_by_cost_of_null()
            shielded = [IN_ENERGY_SLOT if rank < moved else IN_INFO_SLOT for rank in ranks]
            yield Regime(shielded, quiet, min(0.3, 0.12 * moved))
            yield Regime(never, quiet, 0.5)
            yield Regime([ALWAYS] * pairs, quiet)
            yield Regime(in_info_slot, [0.3] * pairs)
            yield Regime(rng.integers(4, size=pairs).tolist(), rng.uniform(0.3, 1, pairs).tolist(), 0.5)
            yield Regime([IN_ENERGY_SLOT] * pairs, quiet, 0.3)
            yield Regime(never, rng.random(pairs).tolist() if cycle else loud, 0.5)
            yield Regime(rng.integers(1, 4, size=pairs).tolist(), quiet, 0.2)

    def _ranks_by_cost_of_null(self) -> list[int]:
        """Rank the pairs, from 0, by the power that zero-forcing beams on the direct paths save without their null."""
        users, rows = self.shape.info_users, self.net.direct[self.net.info.avoided, : self.shape.antennas]
        gram = rows @ rows.conj().T
        inverse = np.linalg.inv(gram + np.diag(1 + 1e-6 * gram.diagonal().real)).astype(np.complex128)
        savings = power_of(inverse[:users, users:]).sum(0) / inverse.diagonal().real[users:]
        return list(np.argsort(np.argsort(-savings, kind="stable")))

    def point(self, regime: Regime, surface: Reals | None = None) -> Reals:
        """Return a point in a regime, with the surface's variables given or its phases random."""
        shape, x, times_at = self.shape, np.zeros(len(self.form.work.x)), self.net.times_at
        if surface is not None:
            x[:times_at] = surface
        elif times_at:
            self.randomize_surface(x)
        log_powers, log_weights = self._info_beams(regime)
        energy_beams, surface_weight = shape.energy_beams, [-1.0] if shape.amplified else []
        rest = [0.0, math.log(regime.energy_time / (1 - regime.energy_time)), -1.0][: self.net.powers_at - times_at]
        rest += log_powers + [regime.energy_log_power - math.log(max(1, energy_beams))] * energy_beams
        rest += self._pair_log_powers(regime)
        rest += log_weights + self._pair_log_weights(regime, IN_INFO_SLOT) + surface_weight
        if energy_beams:
            rest += self._pair_log_weights(regime, IN_ENERGY_SLOT) + surface_weight
            for turn in self.rng.random(energy_beams * shape.energy_users).tolist():
                rest += [math.cos(math.tau * turn), math.sin(math.tau * turn)]
        x[times_at : times_at + len(rest)] = rest
        if regime.pairs_feed:
            self._raise_info_beams(x)
        return x

    def _raise_info_beams(self, x: Reals) -> None:
        """Scale each information beam by its user's interference, up to an equal share of the budget."""
        net, users = self.net, self.shape.info_users
        self.form.evaluate(x)
        log_powers = x[net.powers_at :][:users]
        log_powers[:] = np.minimum(log_powers + np.log(net.interference[:users, INFO_SLOT]), -math.log(users))

    def _pair_log_weights(self, regime: Regime, slot: int) -> list[float]:
        return [
            min(math.log1p(gain), MOST_LOG_WEIGHT) if when & slot else _UNSHIELDED_LOG_WEIGHT
            for gain, when in zip(self._shieldable_gains, regime.shielded, strict=False)
        ]

    def randomize_surface(self, x: Reals) -> None:
        """Draw the phases. A STAR surface is split evenly, and an active one has its unit amplitude."""
        elements, width = self.shape.elements, self.shape.width
        x[:elements] = math.tau * self.rng.random(elements)
        if self.shape.amplitude == SPLIT:
            x[width : width + elements], x[2 * width : 3 * width] = math.tau * self.rng.random(elements), math.pi / 4

    def _info_beams(self, regime: Regime) -> tuple[list[float], list[float]]:
        """Return each information beam's log power and log weight. A weight is its user's SNR in the dual uplink."""
        users, goal = self.shape.info_users, self.net.goal
        gains, served = self.gains[:users], range(users) if regime.served is None else regime.served
        equal_snr = 1 / sum(1 / gain for gain in gains)
        if self.shape.max_min:
            return [-math.log(users)] * users, [min(math.log(equal_snr), MOST_LOG_WEIGHT)] * users
        total, weakest = 1.0, 0.0
        if self.shape.rate_floor:
            info_time = 1 - regime.energy_time if self.net.slot_used[ENERGY_SLOT] else 1.0
            weakest = min(math.expm1(min(self.net.floors[0] / info_time, 100)), equal_snr)
        if goal.power_cost:  # about the power at which one user's efficiency is greatest, or 0 with no fixed cost
            circuit = goal.fixed_cost / goal.power_cost
            total = min(1.0, circuit / max(math.log1p(math.sqrt(circuit * max(gains))), 1e-100))
        unserved = min(1.0, total * min(gains)) * math.exp(_UNSERVED_LOG_SNR)
        snrs = [
            max(gain * total / len(served) if user in served else unserved, weakest) for user, gain in enumerate(gains)
        ]
        excess = max(0.0, math.log(max(snrs)) - MOST_LOG_WEIGHT)
        log_powers = [math.log(snr / gain) for snr, gain in zip(snrs, gains, strict=True)]
        return log_powers, [math.log(snr) - (excess if snr > 1e3 else 0.0) for snr in snrs]

    def _pair_log_powers(self, regime: Regime) -> list[float]:
        if not self.shape.served_pairs:  # the pairs only feed the energy users
            return [_FAINT_LOG_POWER * (1 - loudness) for loudness in regime.loudness]
        times = (1, 1 - regime.energy_time, regime.energy_time, 1)
        return [
            self.quiet_log_power(pair, times[when]) * (1 - loudness)
            for pair, (when, loudness) in enumerate(zip(regime.shielded, regime.loudness, strict=True))
        ]

    def quiet_log_power(self, pair: int, time: float) -> float:
        """Twice the power that meets the threshold against noise alone, in the time in which the pair is shielded."""
        needed = 2 * math.expm1(min(self._pair_floor / time, 100))
        return math.log(needed / max(self.own_gains[pair], needed))


def carry_over(x: Reals, source: Formulation, target: Formulation, surface: Reals) -> Reals:
    """Express a point of a problem whose θ was fixed in the variables of the whole problem, with that `surface`."""
    fixed, net = source.net, target.net
    moved = np.full(len(target.work.x), -5.0)  # for μ, where the fixed θ could not overload the surface
    moved[: net.times_at], moved[net.times_at : net.info.weights_at] = surface, x[: fixed.info.weights_at]
    target.evaluate(moved)
    gains = power_of(net.channel[: net.receivers, : net.antennas]).sum(1)
    units = net.mean_gains / np.where(gains > 0, gains, net.mean_gains)
    for before, group in ((fixed.info, net.info), (fixed.energy, net.energy)):
        moved[group.weights_at :][: len(before.weights)] = x[before.weights_at :][: len(before.weights)]
        moved[group.weights_at :][: len(group.avoided)] += np.log(units[group.avoided])
    factors = np.tile(np.sqrt(units[net.energy.targets]).repeat(2), len(net.energy.beams))
    moved[net.energy.mixing_at :][: len(factors)] = x[fixed.energy.mixing_at :][: len(factors)] * factors
    return moved


class SurfaceNulls:
    def __init__(self, solver: LocalSolver) -> None:
        self.solver, self.form, self.net = solver, solver.form, solver.form.net
        self._can_help: bool | None = None

    def leaks_of(self, regime: Regime) -> Leaks:
        """Return what must be nulled in each group of beams that needs the surface for it, if the surface can do it."""
        net, shape = self.net, self.form.shape
        if not (self.solver.moves_phases and shape.pairs_hear_beams and shape.is_crowded):
            return []
        served = list(range(shape.info_users) if regime.served is None else regime.served)
        first_pair_row, leaks, conditions = shape.info_users + shape.energy_users, [], 0
        for group, slot in ((net.info, IN_INFO_SLOT), (net.energy, IN_ENERGY_SLOT)):
            shielded = [first_pair_row + pair for pair, when in enumerate(regime.shielded) if when & slot]
            users, beams = (served, served) if slot == IN_INFO_SLOT else ([], range(shape.energy_beams))
            rank = len(users) or min(len(beams), 1)
            if len(shielded) > shape.antennas - rank > -1 and rank:
                conditions += 2 * rank * (len(shielded) + rank - shape.antennas)
                leaks += [(group, beam, [user for user in users if user != beam] + shielded) for beam in beams]
        return leaks if 0 < conditions <= _MOST_CONDITIONS * net.surface.variables and self._is_strong() else []

    def _is_strong(self) -> bool:
        if self._can_help is None:
            net, rows = self.net, self.net.info.avoided
            onward, inward = net.surface.onward[rows], net.surface.inward[: net.antennas]
            reach = (np.sqrt((onward**2).sum(1)) @ np.sqrt((inward**2).sum((0, 1)))) ** 2
            strong = reach > _LEAST_REACH * power_of(net.direct[rows, : net.antennas]).sum(1)
            self._can_help = bool((strong & (net.mean_gains[rows] > _LEVELS[1])).any())
        return self._can_help

    def solve(self, start: Reals, leaks: Leaks, rival: LocalOptimum | None) -> LocalOptimum | None:
        """Return the optimum with these leaks nulled, or None if even an easier problem's stays below `rival`."""
        to_beat, x, shift, best = rival.goal if rival else -math.inf, start, np.zeros(len(start)), None
        for level in _LEVELS:
            x = x - shift + (shift := self._discount(leaks, level))
            eased = self.solver.ascend(x, to_beat, tolerance=_TOLERANCE)
            x = eased.x
            self._discount(leaks, math.inf)
            if eased.goal < to_beat or not eased.feasible:
                break
            if level == _LEVELS[0]:
                continue
            nulled = self._with_exact_nulls(x, leaks)
            nulled = np.where(shift < 0, np.minimum(nulled - shift, MOST_LOG_WEIGHT), nulled)
            found = self.solver.ascend(nulled, to_beat, hold_surface=True)
            best = found if best is None or found.lead_over(best) > 0 else best
            if best.goal > eased.goal - _ACCEPTED_LOSS:
                break
        return best

    def _discount(self, leaks: Leaks, level: float) -> Reals:
        """Count each leak as if its receiver's SNR were `level`. Return the change of x that suits this."""
        shares, shift = np.minimum(1, level / self.net.mean_gains), np.zeros(len(self.form.work.x))
        for group, beam, rows in leaks:
            group.leak_shares[rows, beam] = shares[rows]
            shift[group.weights_at + np.searchsorted(group.avoided, rows)] = np.log(shares[rows])
        return shift

    def _with_exact_nulls(self, x: Reals, leaks: Leaks) -> Reals:
        """Solve aᵣ(φ)·u = 0 for each leak by Newton's method, changing the phases φ and unit beams u the least."""
        net, surface, x = self.net, self.net.surface, x.copy()
        antennas, width = net.antennas, surface.theta.shape[2]
        self.form.evaluate(x)
        beams = np.array([group.beams[beam] * math.sqrt(group.inverse_norms[beam]) for group, beam, _ in leaks])
        rows = np.concatenate([rows for _, _, rows in leaks])
        beam_of, each = np.repeat(range(len(leaks)), [len(rows) for _, _, rows in leaks]), np.arange(len(rows))
        units, sides = 1 / np.sqrt(net.mean_gains[rows, None]), surface.side[rows]
        onward, inward = units * _joined(surface.onward[rows]), _joined(surface.inward[:antennas])
        phases = surface.phased_sides * width
        for _ in range(_NEWTON_STEPS):
            channel = units * net.channel[rows, :antennas]
            heard = (channel * beams[beam_of]).sum(1)
            if (power_of(heard) * net.mean_gains[rows]).max() < 1e-3:
                break
            by_phase = np.zeros((len(rows), surface.phased_sides, width), np.complex128)
            by_phase[each, sides] = onward * _joined(surface.tangents[PHASE])[sides] * (beams @ inward)[beam_of]
            by_beam = np.zeros((len(rows), len(leaks), antennas), np.complex128)
            by_beam[each, beam_of] = channel - heard[:, None] * beams[beam_of].conj()  # u stays a unit vector
            slopes = np.hstack([part.reshape(len(rows), -1) for part in (by_phase, by_beam, 1j * by_beam)])
            jacobian = np.vstack([slopes.real, slopes.imag])
            gram = jacobian @ jacobian.T + (1e-12 + 0.1 * power_of(heard).sum()) * np.eye(len(jacobian))
            step = -jacobian.T @ np.linalg.solve(gram, np.concatenate([heard.real, heard.imag]))
            x[:phases] += step[:phases]
            real, imag = step[phases:].reshape(2, len(leaks), antennas)
            beams += real + 1j * imag
            beams /= np.linalg.norm(beams, axis=1, keepdims=True)
            self.form.evaluate(x)
        return x


def _joined(planes: Reals) -> Complexes:
    return (planes[:, REAL] + 1j * planes[:, IMAG]).astype(np.complex128, copy=False)
