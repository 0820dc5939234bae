"""The Jacobian of `compute_values`, by one adjoint pass for each receiver, and an estimate of each curvature."""

import math

from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT
from irs_core.solvers.joint.algebra import fill, scaled
from irs_core.solvers.joint.beams import differentiate_beams, prepare_derivatives
from irs_core.solvers.joint.compiling import inner_kernel, kernel
from irs_core.solvers.joint.constraints import group_powers, wanted_source
from irs_core.solvers.joint.network import Network
from irs_core.units import Reals


@kernel
def compute_jacobian(net: Network, jacobian: Reals, stiffness: Reals) -> None:
    """Differentiate at the point last evaluated.

    Every variable enters through eˣ or eʲˣ, so a term's curvature in it is about the modulus of the term's complex
    slope. `stiffness` gets those moduli, in the shape of the Jacobian.
    """
    size = net.size
    fill(jacobian, 0.0)
    fill(stiffness, 0.0)
    prepare_derivatives(net, net.info)
    prepare_derivatives(net, net.energy)
    for row in range(size.receivers):
        _differentiate_receiver(net, row, jacobian[row], stiffness[row])
    _differentiate_budgets(net, jacobian[size.receivers :])
    for row in range(size.constraints):
        for at in range(size.times_at, net.info.weights_at):
            stiffness[row, at] = abs(jacobian[row, at])


@inner_kernel
def _differentiate_receiver(net: Network, row: int, gradient: Reals, stiffness: Reals) -> None:
    size = net.size
    fill(net.by_received, 0.0)
    fill(net.by_log_time, 0.0)
    fill(net.by_channel, 0j)
    wanted = wanted_source(net, row)
    if wanted < 0:
        _differentiate_harvest(net, row)
    else:
        _differentiate_rate(net, row, wanted)
    _through_time_split(net, gradient)
    for source in range(len(net.powers)):
        gradient[size.powers_at + source] = net.by_received[source] * net.received[row, source]
    for k in range(size.pairs):
        source, port = size.first_pair + k, size.antennas + k
        weight = net.by_received[source] * net.powers[source]
        net.by_channel[row, port] = scaled(weight, net.channel[row, port].conjugate())
    differentiate_beams(net, net.info, row, gradient, stiffness)
    differentiate_beams(net, net.energy, row, gradient, stiffness)
    if size.elements:
        _through_surface(net, gradient, stiffness)


@inner_kernel
def _differentiate_rate(net: Network, row: int, wanted: int) -> None:
    signal = net.received[row, wanted]
    for slot in range(len(net.times)):
        if net.active[slot, wanted]:
            share, interference = net.times[slot] / net.totals[row], net.interference[row, slot]
            net.by_log_time[slot] = share * net.slot_rates[row, slot]
            by_signal = share / (signal + interference)
            by_interference = -by_signal * signal / interference
            for source in range(len(net.powers)):
                if net.active[slot, source]:
                    net.by_received[source] += by_signal if source == wanted else by_interference


@inner_kernel
def _differentiate_harvest(net: Network, row: int) -> None:
    net.by_log_time[ENERGY_SLOT] = 1.0
    for source in range(len(net.powers)):
        if net.active[ENERGY_SLOT, source]:
            net.by_received[source] = net.times[ENERGY_SLOT] / net.totals[row]


@inner_kernel
def _through_time_split(net: Network, gradient: Reals) -> None:
    total = 0.0
    for slot in range(len(net.times)):
        total += net.by_log_time[slot]
    for slot in range(len(net.times)):
        gradient[net.size.times_at + slot] = net.by_log_time[slot] - net.times[slot] * total


@inner_kernel
def _through_surface(net: Network, gradient: Reals, stiffness: Reals) -> None:
    """The change is 2·Re Σ by_channel·dH, and dH[r, m] = Σₙ irs_to_rx[r, n]·jθₙ·dφₙ·tx_to_irs[n, m]."""
    fill(net.by_element, 0.0)
    row_real, row_imag, real, imag = net.by_element[0], net.by_element[1], net.by_element[2], net.by_element[3]
    for row in range(net.size.receivers):
        used = False
        for port in range(net.by_channel.shape[1]):
            slope = net.by_channel[row, port]
            if slope != 0:
                used = True
                path_real, path_imag = net.tx_to_irs_planes[0, port], net.tx_to_irs_planes[1, port]
                for n in range(net.size.elements):
                    row_real[n] += slope.real * path_real[n] - slope.imag * path_imag[n]
                    row_imag[n] += slope.real * path_imag[n] + slope.imag * path_real[n]
        for n in range(net.size.elements if used else 0):
            term = complex(row_real[n], row_imag[n]) * net.irs_to_rx[row, n]
            real[n] += term.real
            imag[n] += term.imag
            row_real[n] = row_imag[n] = 0.0
    for n in range(net.size.elements):
        gradient[n] = -2 * (real[n] * net.theta[n].imag + imag[n] * net.theta[n].real)
        stiffness[n] = 2 * math.sqrt(real[n] * real[n] + imag[n] * imag[n])


@inner_kernel
def _differentiate_budgets(net: Network, jacobian: Reals) -> None:
    size, at = net.size, net.size.powers_at
    info, energy = group_powers(net)
    bs_time = net.times[INFO_SLOT] + net.times[ENERGY_SLOT]
    spent = net.times[INFO_SLOT] * info + net.times[ENERGY_SLOT] * energy
    fill(net.by_log_time, 0.0)
    net.by_log_time[INFO_SLOT] = net.times[INFO_SLOT] * (1 / bs_time - info / spent)
    net.by_log_time[ENERGY_SLOT] = net.times[ENERGY_SLOT] * (1 / bs_time - energy / spent)
    _through_time_split(net, jacobian[0])
    for source in range(size.info_users):
        jacobian[0, at + source] = -net.times[INFO_SLOT] * net.powers[source] / spent
        jacobian[2 + source, at + source] = -1.0
    for source in range(size.info_users, size.first_pair):
        jacobian[0, at + source] = -net.times[ENERGY_SLOT] * net.powers[source] / spent
        jacobian[1, at + source] = -net.powers[source] / energy
    fill(net.by_log_time, 0.0)
    if net.pair_budget_slot >= 0:
        net.by_log_time[net.pair_budget_slot] = -1.0
    for k in range(size.pairs):
        _through_time_split(net, jacobian[2 + size.info_users + k])
        jacobian[2 + size.info_users + k, at + size.first_pair + k] = -1.0
