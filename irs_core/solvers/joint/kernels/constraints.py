"""The problem's functions at a point x. Each is the log of a ratio. The goals are maximised; the rest are met if ≥ 0.

In order: the `Goal`; each receiver's rate or harvest over its threshold; and each budget over its use, for the base
station's mean power, the energy beams, each information beam, each pair, and an active surface.
"""

import math

from irs_core.solvers.joint.kernels.algebra import TINY, squared
from irs_core.solvers.joint.kernels.beams import form_beams
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.network import Network
from irs_core.solvers.joint.kernels.records import Vector
from irs_core.solvers.joint.kernels.surface import form_channel


@inner_kernel
def compute_values(net: Network, x: Vector, values: Vector) -> None:
    """Fill `values`, and leave the point's channel, beams, powers and times in `net`."""
    if not net.surface.held:
        form_channel(net, x)
    _read_times_and_powers(net, x)
    form_beams(net, net.info, x)
    form_beams(net, net.energy, x)
    functions, goal = net.functions, net.goal
    for row in range(net.receivers + net.amplified):
        _receive(net, row)
    for row in range(functions.first_receiver, net.receivers):
        values[functions.receivers_at + row - functions.first_receiver] = math.log(net.totals[row] / net.floors[row])
    if functions.receivers_at:
        net.sum_rate = TINY
        for user in range(net.info_users):
            net.sum_rate += goal.user_weights[user] * net.totals[user]
        net.cost = goal.power_cost * net.mean_power + goal.surface_cost * net.totals[net.receivers] + goal.fixed_cost
        values[0] = goal.rate_exponent * math.log(net.sum_rate) - math.log(net.cost)
    _budgets(net, x, values)


@inner_kernel
def _read_times_and_powers(net: Network, x: Vector) -> None:
    """The times are a softmax over the slots in use: leaving time unused never helps."""
    times, total = net.times, 0.0
    for slot in range(len(times)):
        times[slot] = math.exp(x[net.times_at + slot] - x[net.times_at]) if net.slot_used[slot] else 0.0
        total += times[slot]
    for slot in range(len(times)):
        times[slot] /= total
    net.info_power = net.energy_power = TINY
    for source in range(len(net.powers)):
        net.powers[source] = power = math.exp(x[net.powers_at + source])
        if source < net.info_users:
            net.info_power += power
        elif source < net.first_pair:
            net.energy_power += power
    net.mean_power = times[net.info.slot] * net.info_power + times[net.energy.slot] * net.energy_power


@inner_kernel
def _receive(net: Network, row: int) -> None:
    """Set a row's total: its rate Σ t·ln(1 + SINR) over the slots of its source, or its harvest t·h(P).

    A linear harvester has h(P) = P. A logistic one has h(P) = (1 − exp(−a·P)) / (1 + exp(−a·(P − b))).
    The total of row R is the mean power that an active surface emits.
    """
    wanted, total = net.wanted[row], TINY
    for k in range(net.pairs):
        port = net.antennas + k
        gain = squared(net.channel[row, port]) if row < net.receivers else net.channel[row + port, port].real
        net.received[row, net.first_pair + k] = net.powers[net.first_pair + k] * gain
    for slot in range(len(net.times)):
        if wanted < 0 or net.active[slot, wanted]:
            interference = net.noise[row]
            for source in range(len(net.powers)):
                if net.active[slot, source] and source != wanted:
                    interference += net.received[row, source]
            net.interference[row, slot] = interference
            if wanted >= 0:
                net.slot_rates[row, slot] = math.log1p(net.received[row, wanted] / interference)
                total += net.times[slot] * net.slot_rates[row, slot]
            elif row == net.receivers:
                total += net.times[slot] * interference
    if wanted < 0 and row < net.receivers:
        harvest, a = net.interference[row, net.energy.slot], net.harvester_steepness
        if a > 0:
            harvest = -math.expm1(-a * harvest) / (1 + math.exp(-a * (harvest - net.harvester_threshold)))
        total += net.times[net.energy.slot] * harvest
    net.totals[row] = total


@inner_kernel
def _budgets(net: Network, x: Vector, values: Vector) -> None:
    functions = net.functions
    values[functions.mean_power_at] = math.log((net.times[net.info.slot] + net.times[net.energy.slot]) / net.mean_power)
    if net.energy_users:  # any covariance of trace ≤ E splits into E beams within their own limits
        values[functions.energy_power_at] = math.log(net.energy_users / net.energy_power)
    for user in range(functions.pair_powers_at - functions.beam_powers_at):
        values[functions.beam_powers_at + user] = -x[net.powers_at + user]
    log_time = math.log(net.times[net.pair_budget_slot]) if net.pairs and net.pair_budget_slot >= 0 else 0.0
    for k in range(net.pairs):
        values[functions.pair_powers_at + k] = -x[net.powers_at + net.first_pair + k] - log_time
    if net.amplified:
        values[functions.surface_power_at] = -math.log(net.totals[net.receivers])
