"""Beams that follow the channel, and the derivatives of what a receiver hears from them."""

import math

from irs_core.solvers.joint.algebra import TINY, back_substitute, factorize, fill, scaled, squared
from irs_core.solvers.joint.compiling import inner_kernel
from irs_core.solvers.joint.network import BeamGroup, Network
from irs_core.units import Reals

MAX_LOG_WEIGHT = 26.0  # B's condition number stays below 1e12 or so


@inner_kernel
def form_beams(net: Network, group: BeamGroup, x: Reals) -> None:
    """Set the group's beams, and the power that each of its rows receives from each."""
    antennas, a, beams = net.size.antennas, net.channel, group.beams
    _read_variables(net, group, x)
    if len(group.avoided):
        _factorize_covariance(net, group)
    fill(beams, 0j)
    for beam in range(len(beams)):
        for j in range(len(group.targets)):
            share, row = group.mixing[beam, j], group.targets[j]
            if share != 0:
                for m in range(antennas):
                    beams[beam, m] += share * a[row, m].conjugate()
        if len(group.avoided):
            back_substitute(group.factor, antennas, beams[beam])
        norm = TINY
        for m in range(antennas):
            norm += squared(beams[beam, m])
        group.inverse_norms[beam] = 1 / norm
        source = group.first_source + beam
        for row in group.rows:
            amplitude = 0j
            for m in range(antennas):
                amplitude += a[row, m] * beams[beam, m]
            group.amplitudes[row, beam] = amplitude
            net.received[row, source] = net.powers[source] * squared(amplitude) * group.inverse_norms[beam]


@inner_kernel
def _read_variables(net: Network, group: BeamGroup, x: Reals) -> None:
    for s in range(len(group.avoided)):
        group.weights[s] = math.exp(min(x[group.weights_at + s], MAX_LOG_WEIGHT)) / net.mean_gains[group.avoided[s]]
    at = group.mixing_at
    for beam in range(len(group.beams) if at >= 0 else 0):
        for j in range(len(group.targets)):
            unit = 1 / math.sqrt(net.mean_gains[group.targets[j]])
            group.mixing[beam, j] = complex(unit * x[at], unit * x[at + 1])
            at += 2


@inner_kernel
def _factorize_covariance(net: Network, group: BeamGroup) -> None:
    """B = I + Σₛ λₛ aₛᴴaₛ."""
    antennas, a, matrix = net.size.antennas, net.channel, group.factor
    for m in range(antennas):
        for k in range(m):
            matrix[m, k] = 0
        matrix[m, m] = 1
        for s in range(len(group.avoided)):
            row = group.avoided[s]
            weighted = scaled(group.weights[s], a[row, m].conjugate())
            for k in range(m + 1):
                matrix[m, k] += weighted * a[row, k]
    factorize(matrix, antennas, 1.0)


@inner_kernel
def prepare_derivatives(net: Network, group: BeamGroup) -> None:
    """Compute B⁻¹uₗ, which every constraint's derivative shares."""
    for beam in range(len(group.beams)):
        for m in range(net.size.antennas):
            group.solved_beams[beam, m] = group.beams[beam, m]
        if len(group.avoided):
            back_substitute(group.factor, net.size.antennas, group.solved_beams[beam])


@inner_kernel
def differentiate_beams(net: Network, group: BeamGroup, row: int, gradient: Reals, stiffness: Reals) -> None:
    """Carry `by_received` of one row back to the group's variables and to `by_channel`.

    With y = a·u, received = power·|y|²/‖u‖² and du = B⁻¹(dz − dB·u), the constraint changes by
    2·Re[ρ·ȳ·da·u + ψᴴ(dz − dB·u)], where ρ = by_received·power/‖u‖² and ψ = ρ·(y·B⁻¹aᴴ − |y|²/‖u‖²·B⁻¹u).
    """
    if len(group.beams) == 0 or net.by_received[group.first_source] == 0:
        return
    antennas, solved_row, psi = net.size.antennas, group.scratch[0], group.scratch[1]
    for m in range(antennas):
        solved_row[m] = net.channel[row, m].conjugate()
    if len(group.avoided):
        back_substitute(group.factor, antennas, solved_row)
    for beam in range(len(group.beams)):
        source, y = group.first_source + beam, group.amplitudes[row, beam]
        rho = net.by_received[source] * net.powers[source] * group.inverse_norms[beam]
        along_row, along_beam = scaled(rho, y), rho * squared(y) * group.inverse_norms[beam]
        for m in range(antennas):
            psi[m] = along_row * solved_row[m] - scaled(along_beam, group.solved_beams[beam, m])
            net.by_channel[row, m] += along_row.conjugate() * group.beams[beam, m]
        _through_covariance(net, group, beam, gradient, stiffness)
        _through_targets(net, group, beam)
        if group.mixing_at >= 0:
            _through_mixing(net, group, beam, abs(rho) * squared(y), gradient, stiffness)


@inner_kernel
def _through_covariance(net: Network, group: BeamGroup, beam: int, gradient: Reals, stiffness: Reals) -> None:
    """The term −2·Re[ψᴴ·dB·u]."""
    psi = group.scratch[1]
    for s in range(len(group.avoided)):
        row, weight = group.avoided[s], group.weights[s]
        heard = 0j
        for m in range(net.size.antennas):
            heard += net.channel[row, m] * psi[m]
        on_beam, on_psi = scaled(weight, heard.conjugate()), scaled(weight, group.amplitudes[row, beam].conjugate())
        slope = -2 * (on_beam * group.amplitudes[row, beam]).real
        if weight * net.mean_gains[row] < 0.999999 * math.exp(MAX_LOG_WEIGHT):
            gradient[group.weights_at + s] += slope
            stiffness[group.weights_at + s] += abs(slope)
        if net.size.elements:
            for m in range(net.size.antennas):
                net.by_channel[row, m] -= on_psi * psi[m] + on_beam * group.beams[beam, m]


@inner_kernel
def _through_targets(net: Network, group: BeamGroup, beam: int) -> None:
    """The term 2·Re[ψᴴ·dz] for a change of the channel, with z = Σⱼ cⱼ aⱼᴴ."""
    for j in range(len(group.targets)):
        share = group.mixing[beam, j].conjugate()
        for m in range(net.size.antennas if share != 0 else 0):
            net.by_channel[group.targets[j], m] += share * group.scratch[1, m]


@inner_kernel
def _through_mixing(net: Network, group: BeamGroup, beam: int, share: float, gradient: Reals, stiffness: Reals) -> None:
    """The same term for a change of c. `share` is the constraint's slope in the beam's log power."""
    norm = TINY
    for j in range(len(group.targets)):
        norm += squared(group.mixing[beam, j]) * net.mean_gains[group.targets[j]]
    for j in range(len(group.targets)):
        row, heard = group.targets[j], 0j
        for m in range(net.size.antennas):
            heard += net.channel[row, m] * group.scratch[1, m]
        at, slope = group.mixing_at + 2 * (beam * len(group.targets) + j), 2 / math.sqrt(net.mean_gains[row]) * heard
        gradient[at], gradient[at + 1] = slope.real, slope.imag
        # The curvatures of log ‖u‖² and of log |y|², as if the targets were orthogonal.
        stiffness[at] = stiffness[at + 1] = 2 * share / norm + math.sqrt(squared(slope) / norm)
