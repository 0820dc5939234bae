"""Beams that follow the channel, and the derivatives of what is received from them."""

import math

from irs_core.solvers.joint.kernels.algebra import TINY, back_substitute, factorize, scaled, squared
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.network import BeamGroup, Network
from irs_core.solvers.joint.kernels.records import Vector

MAX_LOG_WEIGHT = 26.0  # B's condition number stays below 1e12 or so
_MAX_WEIGHT = 0.999999 * math.exp(MAX_LOG_WEIGHT)
_ROUNDING = 3e-15  # the gain that rounding leaves in an exact null, over `null_gains`


@inner_kernel
def form_beams(net: Network, group: BeamGroup, x: Vector) -> None:
    """Set the group's beams u, and the power π·|aᵣu|² / ‖u‖² that each of its rows receives from each."""
    antennas, a, beams = net.antennas, net.channel, group.beams
    if len(beams) == 0:
        return
    at = group.mixing_at
    for beam in range(len(beams) if at >= 0 else 0):
        for j in range(len(group.targets)):
            unit = 1 / math.sqrt(net.mean_gains[group.targets[j]])
            group.mixing[beam, j] = complex(unit * x[at], unit * x[at + 1])
            at += 2
    for s in range(len(group.weights)):
        unit = net.mean_gains[group.avoided[s]] if s < len(group.avoided) else 1.0
        group.weights[s] = math.exp(min(x[group.weights_at + s], MAX_LOG_WEIGHT)) / unit
    if len(group.weights):
        factorize_covariance(net, group)
    for beam in range(len(beams)):
        for m in range(antennas):
            beams[beam, m] = 0j
        for j in range(len(group.targets)):
            share, row = group.mixing[beam, j], group.targets[j]
            for m in range(antennas if share != 0 else 0):
                beams[beam, m] += share * a[row, m].conjugate()
        if len(group.weights):
            back_substitute(group.factor, antennas, beams[beam])
        norm = TINY
        for m in range(antennas):
            norm += squared(beams[beam, m])
        group.inverse_norms[beam] = inverse_norm = 1 / norm
        source = group.first_source + beam
        for k in range(len(group.rows)):
            row, amplitude = group.rows[k], 0j
            for m in range(antennas):
                amplitude += a[row, m] * beams[beam, m]
            gain = squared(amplitude) * inverse_norm
            if gain < net.null_gains[row]:
                amplitude, gain = 0j, _ROUNDING * net.null_gains[row]
            group.amplitudes[row, beam] = amplitude
            net.received[row, source] = net.powers[source] * gain * group.leak_shares[row, beam]
        emitted = 0.0
        for m in range(antennas if net.amplified else 0):
            entry = 0j
            for k in range(antennas):
                entry += a[net.receivers + m, k] * beams[beam, k]
            group.loads[beam, m] = entry
            emitted += (beams[beam, m].conjugate() * entry).real
        net.received[net.receivers, source] = net.powers[source] * emitted * inverse_norm


@inner_kernel
def factorize_covariance(net: Network, group: BeamGroup) -> None:
    """B = I + Σₛ λₛ aₛᴴaₛ + μQ."""
    antennas, a, matrix, avoided = net.antennas, net.channel, group.factor, len(group.avoided)
    for m in range(antennas):
        for k in range(m + 1):
            matrix[m, k] = scaled(group.weights[avoided], a[net.receivers + m, k]) if net.amplified else 0j
        matrix[m, m] += 1.0
        for s in range(avoided):
            row = group.avoided[s]
            weighted = scaled(group.weights[s], a[row, m].conjugate())
            for k in range(m + 1):
                matrix[m, k] += weighted * a[row, k]
    factorize(matrix, antennas, 1.0)


@inner_kernel
def prepare_derivatives(net: Network, group: BeamGroup) -> None:
    """Compute B⁻¹uₗ, which every function's derivative shares."""
    for beam in range(len(group.beams)):
        for m in range(net.antennas):
            group.solved_beams[beam, m] = group.beams[beam, m]
        if len(group.weights):
            back_substitute(group.factor, net.antennas, group.solved_beams[beam])


@inner_kernel
def differentiate_beams(net: Network, group: BeamGroup, row: int, j: int) -> None:
    """Carry `by_received` of one row back to the group's variables in function j, and to `by_channel`.

    With y = a·u, received = π·|y|²/‖u‖² and du = B⁻¹(dz − dB·u), the function changes by
    2·Re[ρ·ȳ·da·u + ψᴴ(dz − dB·u)], where ρ = by_received·π/‖u‖² and ψ = ρ·(y·B⁻¹aᴴ − |y|²/‖u‖²·B⁻¹u).
    For row R, the output of an active surface, Qu takes the place of y·aᴴ and uᴴQu that of |y|².
    """
    if len(group.beams) == 0 or net.by_received[group.first_source] == 0:
        return
    antennas, solved, psi, is_surface = net.antennas, group.solved_row, group.psi, row == net.receivers
    for beam in range(len(group.beams)):
        if beam == 0 or is_surface:
            for m in range(antennas):
                solved[m] = group.loads[beam, m] if is_surface else net.channel[row, m].conjugate()
            if len(group.weights):
                back_substitute(group.factor, antennas, solved)
        source = group.first_source + beam
        rho = net.by_received[source] * net.powers[source] * group.inverse_norms[beam]
        share = net.by_received[source] * net.received[row, source]
        along_row = (
            complex(rho, 0.0) if is_surface else scaled(rho * group.leak_shares[row, beam], group.amplitudes[row, beam])
        )
        if along_row == 0:
            continue
        for m in range(antennas):
            psi[m] = along_row * solved[m] - scaled(share * group.inverse_norms[beam], group.solved_beams[beam, m])
        for m in range(0 if is_surface else antennas):
            net.by_channel[row, m] += along_row.conjugate() * group.beams[beam, m]
        if net.amplified:
            _through_load(net, group, beam, rho if is_surface else 0.0, j)
        _through_covariance(net, group, beam, j)
        _through_targets(net, group, beam, abs(share), j)


@inner_kernel
def _through_load(net: Network, group: BeamGroup, beam: int, rho: float, j: int) -> None:
    """The terms ρ·uᴴ·dQ·u − 2·Re[ψᴴ·d(μQ)·u]."""
    last, slope = len(group.avoided), 0.0
    for m in range(net.antennas):
        weighted = scaled(group.weights[last], group.psi[m]).conjugate()
        slope -= 2 * (weighted * group.loads[beam, m]).real
        on_beam = scaled(rho / 2, group.beams[beam, m].conjugate()) - weighted
        for k in range(net.antennas):
            net.by_channel[net.receivers + m, k] += on_beam * group.beams[beam, k]
    if group.weights[last] < _MAX_WEIGHT:
        net.jacobian[j, group.weights_at + last] += slope
        net.stiffness[j, group.weights_at + last] += abs(slope)


@inner_kernel
def _through_covariance(net: Network, group: BeamGroup, beam: int, j: int) -> None:
    """The term −2·Re[ψᴴ·dB·u] for a change of λ or of the channel."""
    psi, antennas = group.psi, net.antennas
    moving_antennas = 0 if net.surface.held else antennas
    for s in range(len(group.avoided)):
        row, weight, heard = group.avoided[s], group.weights[s], 0j
        for m in range(antennas):
            heard += net.channel[row, m] * psi[m]
        on_beam, on_psi = scaled(weight, heard.conjugate()), scaled(weight, group.amplitudes[row, beam].conjugate())
        slope = -2 * (on_beam * group.amplitudes[row, beam]).real
        if weight * net.mean_gains[row] < _MAX_WEIGHT:
            net.jacobian[j, group.weights_at + s] += slope
            net.stiffness[j, group.weights_at + s] += abs(slope)
        for m in range(moving_antennas):
            net.by_channel[row, m] -= on_psi * psi[m] + on_beam * group.beams[beam, m]


@inner_kernel
def _through_targets(net: Network, group: BeamGroup, beam: int, share: float, j: int) -> None:
    """The term 2·Re[ψᴴ·dz], with z = Σₖ cₖ aₖᴴ. `share` is the function's slope in the beam's log power."""
    targets, norm = len(group.targets), TINY
    for k in range(targets):
        mixing = group.mixing[beam, k]
        norm += squared(mixing) * net.mean_gains[group.targets[k]]
        for m in range(net.antennas if mixing != 0 else 0):
            net.by_channel[group.targets[k], m] += mixing.conjugate() * group.psi[m]
    for k in range(targets if group.mixing_at >= 0 else 0):
        row, heard = group.targets[k], 0j
        for m in range(net.antennas):
            heard += net.channel[row, m] * group.psi[m]
        at, slope = group.mixing_at + 2 * (beam * targets + k), scaled(2 / math.sqrt(net.mean_gains[row]), heard)
        # The curvatures of log ‖u‖² and of log |y|², as if the targets were orthogonal.
        bend = 2 * share / norm + math.sqrt(squared(slope) / norm)
        net.jacobian[j, at] += slope.real
        net.jacobian[j, at + 1] += slope.imag
        net.stiffness[j, at] += bend
        net.stiffness[j, at + 1] += bend
