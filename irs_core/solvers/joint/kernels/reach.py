"""A proof that a fixed channel cannot give every information user some rate R.

Suppose that it can, in an information slot of length t. Each user then has an SINR of γ = exp(R/t) − 1. Take weights
λₛ ≥ 0 for the receivers that hear the beams, with λᵢ ≤ γ / (aᵢBᵢ⁻¹aᵢᴴ) for each user, where Bᵢ = I + Σ λₛ aₛᴴaₛ over
s ≠ i. By the Cauchy–Schwarz inequality,

    Σᵢ λᵢ·(1 + what user i hears from the pairs) ≤ the beams' power + Σₖ λₖ·(what pair k hears from the beams).

That limits each pair's power. A quiet pair cannot get its rate in the short energy slot alone, which limits what it may
hear from the beams. That allows a larger λₖ, and so larger λᵢ, until the inequality may fail.
"""

import math

from irs_core.solvers.joint.kernels.algebra import TINY, back_substitute, scaled, squared
from irs_core.solvers.joint.kernels.beams import factorize_covariance
from irs_core.solvers.joint.kernels.compiling import kernel
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.network import Network
from irs_core.solvers.joint.kernels.records import ComplexMatrix

_INTERVALS = 12
_ROUNDS = 4
_LEAK_COST = 0.01  # λₖ times the most that pair k may hear
_MARGIN = 1.001  # for rounding, which stays far below it up to `_MOST_GAIN`
_MOST_GAIN = 1e11


@kernel
def is_out_of_reach(net: Network, channel: ComplexMatrix, bs: float, d2d: float, rate: float, most_time: float) -> bool:
    """Say whether `rate`, in nats, is proved out of reach. `channel`, `bs` and `d2d` are as for `set_links`.

    The base station has the time `most_time` at most. The values in `net` are lost.
    """
    least_time = 0.0
    for row in range(net.receivers):
        gain = TINY
        for port in range(net.channel.shape[1]):
            net.channel[row, port] = entry = scaled(bs if port < net.antennas else d2d, channel[row, port])
            gain += squared(entry) if port < net.antennas else 0.0
        if gain > _MOST_GAIN or net.amplified:
            return False
        if row < net.info_users:  # no beam has more than the whole budget
            least_time = max(least_time, rate / math.log1p(gain))
    width = (most_time - least_time) / _INTERVALS
    for interval in range(_INTERVALS if width > 0 else 0):
        low = least_time + interval * width
        if not _fails(net, math.expm1(rate / (low + width)), most_time / low, low, low + width):
            return False
    return True


@inner_kernel
def _fails(net: Network, sinr: float, power: float, low: float, high: float) -> bool:
    """Say whether the inequality fails for every t from `low` to `high`, where the beams have at most `power`."""
    group, users, a, antennas = net.info, net.info_users, net.channel, net.antennas
    weights, solved = group.weights, group.solved_row
    for s in range(len(weights)):
        weights[s] = 0.0
    for _ in range(_ROUNDS):
        spare = _MARGIN * power
        for s in range(len(weights)):
            if s < users:  # each weight only grows, so the others stay within their limits
                weights[s], gain = 0.0, TINY
                factorize_covariance(net, group)
                for m in range(antennas):
                    solved[m] = a[s, m].conjugate()
                back_substitute(group.factor, antennas, solved)
                for m in range(antennas):
                    gain += (a[s, m] * solved[m]).real
                weights[s] = sinr / gain
                spare -= weights[s]
            elif weights[s] > 0:
                spare += _LEAK_COST
        if spare < 0:
            return True
        for pair in range(len(weights) - users):
            row, cost = group.avoided[users + pair], TINY
            for user in range(users):
                cost += weights[user] * squared(a[user, antennas + pair])
            snr = min(1.0, spare / cost) * squared(a[row, antennas + pair])
            missing = net.floors[row] / _MARGIN - (1 - low) * math.log1p(snr)
            if missing > 0:
                most_heard = max(1.0, snr / math.expm1(missing / high))
                weights[users + pair] = max(weights[users + pair], _LEAK_COST / most_heard)
    return False
