"""The problem's functions at a point x. Each is the log of a ratio, and all but the first are met when ≥ 0.

In order: each information user's rate, of which the least is maximised; each harvest and each pair's rate over its
threshold; the base station's mean power; the energy beams' power; each information beam's; each pair's.
"""

import math

from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT
from irs_core.solvers.joint.algebra import TINY, complex_dot, fill, squared
from irs_core.solvers.joint.beams import form_beams
from irs_core.solvers.joint.compiling import inner_kernel, kernel
from irs_core.solvers.joint.network import Network
from irs_core.units import Reals


@kernel
def compute_values(net: Network, x: Reals, values: Reals) -> None:
    """Fill `values`, and leave the point's channel, beams, powers and times in `net`."""
    form_channel(net, x)
    compute_values_on_channel(net, x, values)


@inner_kernel
def compute_values_on_channel(net: Network, x: Reals, values: Reals) -> None:
    size = net.size
    _split_time(net, x)
    for source in range(len(net.powers)):
        net.powers[source] = math.exp(x[size.powers_at + source])
    form_beams(net, net.info, x)
    form_beams(net, net.energy, x)
    for row in range(size.receivers):
        for k in range(size.pairs):
            gain = squared(net.channel[row, size.antennas + k])
            net.received[row, size.first_pair + k] = net.powers[size.first_pair + k] * gain
        source = wanted_source(net, row)
        net.totals[row] = TINY + (_harvest(net, row) if source < 0 else _rate(net, row, source))
        values[row] = math.log(net.totals[row] / net.floors[row])
    _budgets(net, x, values[size.receivers :])


@inner_kernel
def wanted_source(net: Network, row: int) -> int:
    """Return the source that a row decodes, or −1 for an energy user."""
    pair = row - net.size.info_users - net.size.energy_users
    return row if row < net.size.info_users else -1 if pair < 0 else net.size.first_pair + pair


@inner_kernel
def group_powers(net: Network) -> tuple[float, float]:
    """Return the total power of the information beams and of the energy beams."""
    info = energy = TINY
    for source in range(net.size.info_users):
        info += net.powers[source]
    for source in range(net.size.info_users, net.size.first_pair):
        energy += net.powers[source]
    return info, energy


@inner_kernel
def form_channel(net: Network, x: Reals) -> None:
    for n in range(net.size.elements):
        net.theta[n] = complex(math.cos(x[n]), math.sin(x[n]))
    real, imag = net.by_element[0], net.by_element[1]
    for row in range(net.size.receivers):
        for n in range(net.size.elements):
            path = net.irs_to_rx[row, n] * net.theta[n]
            real[n], imag[n] = path.real, path.imag
        for port in range(net.channel.shape[1]):
            reflected = complex_dot(real, imag, net.tx_to_irs_planes[0, port], net.tx_to_irs_planes[1, port])
            net.channel[row, port] = net.direct[row, port] + reflected


@inner_kernel
def _split_time(net: Network, x: Reals) -> None:
    """A softmax over the slots in use: leaving time unused never helps."""
    total, at = 0.0, net.size.times_at
    fill(net.times, 0.0)
    for slot in range(len(net.times)):
        if net.slot_used[slot]:
            net.times[slot] = math.exp(x[at + slot] - x[at])
            total += net.times[slot]
    for slot in range(len(net.times)):
        net.times[slot] /= total


@inner_kernel
def _rate(net: Network, row: int, wanted: int) -> float:
    rate = 0.0
    for slot in range(len(net.times)):
        if net.active[slot, wanted]:
            interference = 1.0
            for source in range(len(net.powers)):
                if net.active[slot, source] and source != wanted:
                    interference += net.received[row, source]
            net.interference[row, slot] = interference
            net.slot_rates[row, slot] = math.log1p(net.received[row, wanted] / interference)
            rate += net.times[slot] * net.slot_rates[row, slot]
    return rate


@inner_kernel
def _harvest(net: Network, row: int) -> float:
    power = 0.0
    for source in range(len(net.powers)):
        if net.active[ENERGY_SLOT, source]:
            power += net.received[row, source]
    harvest: float = net.times[ENERGY_SLOT] * power
    return harvest


@inner_kernel
def _budgets(net: Network, x: Reals, values: Reals) -> None:
    size, info_time, energy_time = net.size, net.times[INFO_SLOT], net.times[ENERGY_SLOT]
    info, energy = group_powers(net)
    values[0] = math.log((info_time + energy_time) / (info_time * info + energy_time * energy))
    # Any covariance of trace ≤ E splits into E beams within their own limits.
    values[1] = math.log(size.energy_users / energy) if size.energy_users else 1.0
    for user in range(size.info_users):
        values[2 + user] = -x[size.powers_at + user]
    log_time = math.log(net.times[net.pair_budget_slot]) if size.pairs and net.pair_budget_slot >= 0 else 0.0
    for k in range(size.pairs):
        values[2 + size.info_users + k] = -x[size.powers_at + size.first_pair + k] - log_time
