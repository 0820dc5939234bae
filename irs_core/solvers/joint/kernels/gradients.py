"""The Jacobian of `compute_values`, by one adjoint pass for each function, and an estimate of each curvature."""

import math

from irs_core.solvers.joint.kernels.algebra import TINY, clear, scaled
from irs_core.solvers.joint.kernels.beams import differentiate_beams, prepare_derivatives
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.network import Network
from irs_core.solvers.joint.kernels.surface import through_surface


@inner_kernel
def compute_jacobian(net: Network) -> None:
    """Differentiate at the point last evaluated.

    Every variable enters through eˣ or eʲˣ, so a term's curvature in it is about the modulus of the term's complex
    slope. `stiffness` gets those moduli, in the shape of the Jacobian.
    """
    functions = net.functions
    prepare_derivatives(net, net.info)
    prepare_derivatives(net, net.energy)
    for j in range(len(net.jacobian)):
        clear(net.jacobian[j])
        clear(net.stiffness[j])
        clear(net.by_log_time)
        if functions.mean_power_at <= j < functions.surface_power_at:
            _differentiate_budget(net, j)
        else:
            _differentiate_reception(net, j)
        total = 0.0
        for slot in range(len(net.times)):
            total += net.by_log_time[slot]
        for slot in range(len(net.times)):  # through the softmax
            net.jacobian[j, net.times_at + slot] = slope = net.by_log_time[slot] - net.times[slot] * total
            net.stiffness[j, net.times_at + slot] = abs(slope)


@inner_kernel
def _differentiate_reception(net: Network, j: int) -> None:
    """Differentiate a function of what is received: the goal, a receiver's function, or the surface's output."""
    functions, goal, is_goal = net.functions, net.goal, j < net.functions.receivers_at
    clear(net.by_noise)
    for row in range(len(net.by_channel)):
        for port in range(net.by_channel.shape[1]):
            net.by_channel[row, port] = 0j
    if is_goal:
        _add_mean_power(net, j, -goal.power_cost / net.cost)
        for user in range(net.info_users if goal.rate_exponent else 0):
            _differentiate_row(net, j, user, goal.user_weights[user] / net.sum_rate)
        if goal.surface_cost:
            _differentiate_row(net, j, net.receivers, goal.surface_cost / net.cost)
    else:
        row = min(j - functions.receivers_at + functions.first_receiver, net.receivers)
        _differentiate_row(net, j, row, 1 / net.totals[row])
    if not net.surface.held:
        through_surface(net, j)


@inner_kernel
def _differentiate_row(net: Network, j: int, row: int, by_total: float) -> None:
    """Add a row's part of function j, which rises with its total at the rate `by_total`. For row R it falls."""
    clear(net.by_received)
    _by_received(net, row, by_total)
    for source in range(len(net.powers)):
        _add_slope(net, j, source, net.by_received[source] * net.received[row, source])
    for k in range(net.pairs):
        source, port = net.first_pair + k, net.antennas + k
        weight = net.by_received[source] * net.powers[source]
        if row < net.receivers:
            net.by_channel[row, port] = scaled(weight, net.channel[row, port].conjugate())
        else:
            net.by_channel[row + port, port] = weight / 2
    differentiate_beams(net, net.info, row, j)
    differentiate_beams(net, net.energy, row, j)


@inner_kernel
def _by_received(net: Network, row: int, by_total: float) -> None:
    """Set the slopes in each power that a row receives, in its noise and in the times, from the slope in its total."""
    wanted = net.wanted[row]
    for slot in range(len(net.times)):
        interference, by_signal = net.interference[row, slot], 0.0
        if row == net.receivers:
            by_interference = -by_total * net.times[slot]
            net.by_log_time[slot] += by_interference * interference
        elif wanted < 0 and slot == net.energy.slot:
            a, by_interference = net.harvester_steepness, 1 / (interference + TINY)
            if a > 0:
                knee = math.exp(a * (interference - net.harvester_threshold))
                by_interference = a / (math.expm1(a * interference) + TINY) + a / (1 + knee)
            net.by_log_time[slot] += 1.0
        elif wanted >= 0 and net.active[slot, wanted]:
            share, signal = by_total * net.times[slot], net.received[row, wanted]
            net.by_log_time[slot] += share * net.slot_rates[row, slot]
            by_signal = share / (signal + interference)
            by_interference = -by_signal * signal / interference
        else:
            continue
        net.by_noise[row] += by_interference
        for source in range(len(net.powers)):
            if net.active[slot, source]:
                net.by_received[source] += by_signal if source == wanted else by_interference


@inner_kernel
def _differentiate_budget(net: Network, j: int) -> None:
    functions = net.functions
    if j == functions.mean_power_at:
        _add_mean_power(net, j, -1 / net.mean_power)
        bs_time = net.times[net.info.slot] + net.times[net.energy.slot]
        net.by_log_time[net.info.slot] += net.times[net.info.slot] / bs_time
        net.by_log_time[net.energy.slot] += net.times[net.energy.slot] / bs_time
    elif j < functions.beam_powers_at:
        for source in range(net.info_users, net.first_pair):
            _add_slope(net, j, source, -net.powers[source] / net.energy_power)
    elif j < functions.pair_powers_at:
        _add_slope(net, j, j - functions.beam_powers_at, -1.0)
    else:
        _add_slope(net, j, net.first_pair + j - functions.pair_powers_at, -1.0)
        if net.pair_budget_slot >= 0:
            net.by_log_time[net.pair_budget_slot] = -1.0


@inner_kernel
def _add_mean_power(net: Network, j: int, by_mean_power: float) -> None:
    for source in range(net.first_pair):
        slot = net.info.slot if source < net.info_users else net.energy.slot
        slope = by_mean_power * net.times[slot] * net.powers[source]
        _add_slope(net, j, source, slope)
        net.by_log_time[slot] += slope


@inner_kernel
def _add_slope(net: Network, j: int, source: int, by_log_power: float) -> None:
    net.jacobian[j, net.powers_at + source] += by_log_power
    net.stiffness[j, net.powers_at + source] += abs(by_log_power)
