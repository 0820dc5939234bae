"""Starting points.

Local optima differ mainly in a few choices, which make a regime. Under N-OTA each pair has a role: in which slots the
base station shields its receiver with a null, and whether it transmits just above the noise or loudly enough to feed
the energy users. Where the objective lets a user go without, the regime also says who is served.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from irs_core.model.protocol import ENERGY_SLOT
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.beams import MAX_LOG_WEIGHT
from irs_core.solvers.joint.kernels.network import SPLIT
from irs_core.units import Reals, power_of

NEVER, IN_INFO_SLOT, IN_ENERGY_SLOT, ALWAYS = range(4)  # bits
_UNSHIELDED_LOG_WEIGHT = -2.0
_FAINT_LOG_POWER = -20.0
_UNSERVED_LOG_SNR = -5.0
MOST_LOG_WEIGHT = MAX_LOG_WEIGHT - 3  # a weight at its cap has no slope


class Regime(NamedTuple):
    shielded: Sequence[int]  # when, for each pair
    loudness: Sequence[float]  # of each pair, from the least useful power (0) to the budget (1), on a log scale
    energy_time: float = 0.1
    served: Sequence[int] | None = None  # the information users who get power; None for all


class Starts:
    def __init__(self, form: Formulation, rng: np.random.Generator) -> None:
        self.form, self.net, self.shape, self.rng = form, form.net, form.shape, rng
        self.gains = form.gains
        self.first_pair_row = self.shape.info_users + self.shape.energy_users
        self.may_drop_users = not (self.shape.max_min or self.shape.rate_floor) and self.shape.info_users > 1
        self.has_competing_roles = self.may_drop_users or (self.shape.pairs_hear_beams and self.shape.is_crowded)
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
            self._randomize_surface(x)
        log_powers, log_weights = self._info_beams(regime)
        energy_beams, surface_weight = shape.energy_beams, [-1.0] if shape.amplified else []
        rest = [0.0, math.log(regime.energy_time / (1 - regime.energy_time)), -1.0][: self.net.powers_at - times_at]
        rest += log_powers + [-math.log(max(1, energy_beams))] * energy_beams + self._pair_log_powers(regime)
        rest += log_weights + self._pair_log_weights(regime, IN_INFO_SLOT) + surface_weight
        if energy_beams:
            rest += self._pair_log_weights(regime, IN_ENERGY_SLOT) + surface_weight
            for turn in self.rng.random(energy_beams * shape.energy_users).tolist():
                rest += [math.cos(math.tau * turn), math.sin(math.tau * turn)]
        x[times_at : times_at + len(rest)] = rest
        return x

    def _pair_log_weights(self, regime: Regime, slot: int) -> list[float]:
        return [
            min(math.log1p(gain), MOST_LOG_WEIGHT) if when & slot else _UNSHIELDED_LOG_WEIGHT
            for gain, when in zip(self._shieldable_gains, regime.shielded, strict=False)
        ]

    def _randomize_surface(self, x: Reals) -> None:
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
