"""Starting points.

Under N-OTA the local optima differ mainly in a choice for each pair: in which slots the base station shields its
receiver with a null, and whether it transmits just above the noise or loudly enough to feed the energy users.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT
from irs_core.solvers.joint.network import Indices, Network
from irs_core.units import Reals, power_of

_NEVER, _IN_INFO_SLOT, _IN_ENERGY_SLOT, _ALWAYS = range(4)  # bits
_UNSHIELDED_LOG_WEIGHT = -2.0
_DROWNED = 30.0  # interference over noise
_FAINT_LOG_POWER = -20.0


@dataclass(frozen=True, eq=False)
class Regime:
    shielded: Indices  # when, for each pair
    loudness: Reals | float = 0.0  # from the least useful power (0) to the budget (1), on a log scale
    energy_time: float = 0.1


def regimes(net: Network, rng: np.random.Generator) -> Iterator[Regime]:
    """Yield regimes without end, the likeliest first."""
    pairs, spare_antennas = net.size.pairs, max(0, net.size.antennas - net.size.info_users)
    never, in_info_slot = np.full(pairs, _NEVER), np.full(pairs, _IN_INFO_SLOT)
    while len(net.info.avoided) == net.size.info_users:  # no pair hears the information beams
        yield Regime(never, 1.0, 0.1)
        yield Regime(never, 0.0 if pairs and net.active[INFO_SLOT, -1] else 1.0, 0.3)
        yield Regime(never, rng.random(pairs), 0.5)

    moved = max(1, pairs - spare_antennas)  # to the energy slot
    for cycle in count():
        yield Regime(in_info_slot)
        if net.size.elements and pairs <= spare_antennas:
            yield Regime(in_info_slot)
        ranks = rng.permutation(pairs) if cycle else _ranks_by_cost_of_null(net)
        yield Regime(np.where(ranks < moved, _IN_ENERGY_SLOT, _IN_INFO_SLOT), energy_time=min(0.3, 0.12 * moved))
        yield Regime(never, energy_time=0.5)
        yield Regime(np.full(pairs, _ALWAYS))
        yield Regime(in_info_slot, 0.3)
        yield Regime(rng.integers(4, size=pairs), rng.uniform(0.3, 1, pairs), 0.5)
        yield Regime(np.full(pairs, _IN_ENERGY_SLOT), energy_time=0.3)
        yield Regime(never, rng.random(pairs) if cycle else 1.0, 0.5)
        yield Regime(rng.integers(1, 4, size=pairs), energy_time=0.2)


def _ranks_by_cost_of_null(net: Network) -> Indices:
    """Rank the pairs, from 0, by the power that zero-forcing beams on the direct paths save without their null."""
    users = net.size.info_users
    rows = net.direct[net.info.avoided, : net.size.antennas]
    gram = rows @ rows.conj().T
    inverse = np.linalg.inv(gram + np.diag(1 + 1e-6 * gram.diagonal().real)).astype(np.complex128)
    savings = power_of(inverse[:users, users:]).sum(0) / inverse.diagonal().real[users:]
    return np.argsort(np.argsort(-savings, kind="stable"))


def start_in(regime: Regime, net: Network, rng: np.random.Generator) -> Reals:
    """Return a point with random phases, equal beam powers, and beams that null whom the regime says."""
    size, gains = net.size, net.mean_gains
    users, pair_rows = size.info_users, slice(size.info_users + size.energy_users, None)
    x = np.zeros(size.variables)
    x[: size.elements] = 2 * np.pi * rng.random(size.elements)
    x[size.times_at + ENERGY_SLOT] = np.log(regime.energy_time / (1 - regime.energy_time))
    x[size.times_at + ENERGY_SLOT + 1 : size.powers_at] = -1.0

    powers = x[size.powers_at : net.info.weights_at]
    powers[:users] = -np.log(users)
    powers[users : size.first_pair] = -np.log(max(1, size.first_pair - users))
    if size.receivers > users + size.energy_users:
        powers[size.first_pair :] = _quiet_log_powers(regime, net, pair_rows) * (1 - regime.loudness)
    else:  # the pairs only feed the energy users
        powers[size.first_pair :] = _FAINT_LOG_POWER * (1 - regime.loudness)

    x[net.info.weights_at :][:users] = -np.log((1 / gains[:users]).sum())  # equal SNRs in the dual uplink
    for group, first, bit in ((net.info, users, _IN_INFO_SLOT), (net.energy, 0, _IN_ENERGY_SLOT)):
        if len(group.avoided) > first:
            weights = np.where(regime.shielded & bit, np.log1p(gains[pair_rows]), _UNSHIELDED_LOG_WEIGHT)
            x[group.weights_at + first : group.weights_at + len(group.avoided)] = weights
    mixing = np.exp(2j * np.pi * rng.random(net.energy.mixing.size)).view(np.float64)
    x[net.energy.mixing_at :][: len(mixing)] = mixing
    return x


def _quiet_log_powers(regime: Regime, net: Network, pair_rows: slice) -> Reals:
    """Twice the power that meets the threshold against noise alone, in the time in which the pair is shielded."""
    ports = slice(net.size.antennas, None)
    reflected = (power_of(net.irs_to_rx[pair_rows]) * power_of(net.tx_to_irs[:, ports].T)).sum(1)
    own_gains = power_of(net.direct[pair_rows, ports].diagonal()) + reflected
    time = np.array([1, 1 - regime.energy_time, regime.energy_time, 1])[regime.shielded]
    needed = 2 * np.expm1(np.minimum(net.floors[pair_rows] / time, 100))
    log_powers: Reals = np.log(needed / np.maximum(own_gains, needed))
    return log_powers


def with_shallower_nulls(x: Reals, net: Network) -> Reals | None:
    """Return x with no null deeper than its receiver's interference warrants, or None if there is no such null.

    `net` must hold the values at x. A needlessly deep null wastes power, but lies on a plateau that no step leaves.
    """
    shallower = x.copy()
    for group, slot in ((net.info, INFO_SLOT), (net.energy, ENERGY_SLOT)):
        interference, weights = (
            net.interference[group.avoided, slot],
            shallower[group.weights_at :][: len(group.avoided)],
        )
        drowned = interference > _DROWNED
        warranted = np.log1p(net.mean_gains[group.avoided[drowned]] / interference[drowned]) - 1
        weights[drowned] = np.minimum(weights[drowned], warranted)
    return shallower if (x - shallower).max() > 3 else None


def carry_over(x: Reals, source: Network, target: Network, angles: Reals) -> Reals:
    """Express a point of a network whose phases were fixed at `angles` in the variables of the whole network."""
    used = source.energy.mixing_at + 2 * source.energy.mixing.size
    moved = np.zeros(target.size.variables)
    moved[: len(angles) + used] = np.concatenate([angles, x[:used]])
    units = target.mean_gains / source.mean_gains
    for group in (target.info, target.energy):
        moved[group.weights_at :][: len(group.avoided)] += np.log(units[group.avoided])
    factors = np.tile(np.sqrt(units[target.energy.targets]).repeat(2), len(target.energy.beams))
    moved[target.energy.mixing_at :][: len(factors)] *= factors
    return moved
