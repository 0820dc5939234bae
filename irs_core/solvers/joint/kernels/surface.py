"""The surface's coefficients, the channel that they make, and the derivatives by their variables."""

import math

from irs_core.solvers.joint.kernels.algebra import add_scaled, clear, dot, scaled
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.lanes import WIDTH, load, repeated, root, store, total
from irs_core.solvers.joint.kernels.network import (
    AMPLIFIED,
    AMPLITUDE,
    FIXED,
    IMAG,
    PHASE,
    REAL,
    SPLIT,
    STIFFNESS,
    Network,
    Surface,
)
from irs_core.solvers.joint.kernels.records import Vector


@inner_kernel
def set_element(surface: Surface, x: Vector, n: int) -> None:
    """Set θ = ρ·β(φ)·exp(jφ) on each side of element n, and its tangents. With s the element's amplitude variable:

    ρ is 1 on a passive surface, cos s and sin s on a STAR one, and 1 / (exp(−s) + 1 / cap) on an active one.
    β(φ) = (1 − β_min)·((sin(φ − φ₀) + 1) / 2)^k + β_min.
    """
    width, theta, tangents = surface.theta.shape[2], surface.theta, surface.tangents
    for side in range(surface.phased_sides):
        phase = x[side * width + n]
        turn = complex(math.cos(phase), math.sin(phase))
        beta, by_phase, bend = 1.0, 0.0, 1.0
        if surface.dip_floor < 1:
            height = (math.sin(phase - surface.dip_offset) + 1) / 2 + 1e-12
            rise = (1 - surface.dip_floor) * math.exp(surface.dip_steepness * math.log(height))
            beta = rise + surface.dip_floor
            by_phase = surface.dip_steepness * rise / height * math.cos(phase - surface.dip_offset) / 2
            bend = beta + abs(by_phase)
        rho = 1.0
        if surface.amplitude != FIXED:
            s = x[surface.phased_sides * width + n]
            if surface.amplitude == SPLIT:
                rho, by_s = (math.sin(s), math.cos(s)) if side else (math.cos(s), -math.sin(s))
                tangents[AMPLITUDE, side, STIFFNESS, n] = 0.75 * beta
            else:
                rho = 1 / (math.exp(-s) + math.exp(-surface.log_amplitude_max))
                by_s = rho * rho * math.exp(-s)
                tangents[AMPLITUDE, 0, STIFFNESS, n] = by_s * beta
                theta[1, REAL, n] = rho * rho * beta * beta
                tangents[PHASE, 1, REAL, n] = 2 * rho * rho * beta * by_phase
                tangents[AMPLITUDE, 1, REAL, n] = 2 * rho * by_s * beta * beta
                tangents[AMPLITUDE, 1, STIFFNESS, n] = 2 * rho * by_s * beta * beta
            tangents[AMPLITUDE, side, REAL, n] = by_s * beta * turn.real
            tangents[AMPLITUDE, side, IMAG, n] = by_s * beta * turn.imag
        theta[side, REAL, n], theta[side, IMAG, n] = rho * beta * turn.real, rho * beta * turn.imag
        tangent = scaled(rho, complex(by_phase, beta) * turn)
        tangents[PHASE, side, REAL, n], tangents[PHASE, side, IMAG, n] = tangent.real, tangent.imag
        tangents[PHASE, side, STIFFNESS, n] = abs(rho) * bend


@inner_kernel
def _set_ideal_elements(surface: Surface, x: Vector) -> None:
    """Do what `set_element` does for each element of an ideal surface, with less work."""
    theta, tangent = surface.theta[0], surface.tangents[PHASE, 0]
    for n in range(surface.elements):
        cosine, sine = math.cos(x[n]), math.sin(x[n])
        theta[REAL, n], theta[IMAG, n] = cosine, sine
        tangent[REAL, n], tangent[IMAG, n], tangent[STIFFNESS, n] = -sine, cosine, 1.0


@inner_kernel
def form_channel(net: Network, x: Vector) -> None:
    """Set the channel, and the noise at each receiver."""
    surface = net.surface
    onward, inward, theta, path = surface.onward, surface.inward, surface.theta, surface.path
    if surface.amplitude == FIXED and surface.dip_floor == 1:
        _set_ideal_elements(surface, x)
    else:
        for n in range(surface.elements):
            set_element(surface, x, n)
    for row in range(len(net.channel)):
        side = surface.side[row]
        for n in range(0, path.shape[1], WIDTH):
            a, b = load(onward, row, REAL, n), load(onward, row, IMAG, n)
            c, d = load(theta, side, REAL, n), load(theta, side, IMAG, n)
            store(a * c - b * d, path, REAL, n)
            store(a * d + b * c, path, IMAG, n)
        for port in range(len(inward)):
            real = imag = repeated(0.0)
            for n in range(0, path.shape[1], WIDTH):
                a, b = load(path, REAL, n), load(path, IMAG, n)
                c, d = load(inward, port, REAL, n), load(inward, port, IMAG, n)
                real = real + (a * c - b * d)
                imag = imag + (a * d + b * c)
            net.channel[row, port] = net.direct[row, port] + complex(total(real), total(imag))
    for row in range(len(net.noise)):
        net.noise[row] = net.fixed_noise[row]
        if surface.amplitude == AMPLIFIED:
            net.noise[row] += dot(surface.noise_paths[row], theta[1, REAL])


@inner_kernel
def through_surface(net: Network, j: int) -> None:
    """Carry `by_channel` and `by_noise` of function j back to the surface's variables.

    The function changes by 2·Re Σ by_channel·dH, so c[side, n] = Σᵣ onward[r, n]·Σₘ by_channel[r, m]·inward[m, n] over
    the rows of that side. Its slope in a variable is 2·Re(c·θ′), and its curvature about 2·|c|·|θ″|.
    """
    surface = net.surface
    onward, inward, slopes, tangents = surface.onward, surface.inward, surface.slopes[j], surface.tangents
    width, by_channel = onward.shape[2], net.by_channel
    for side in range(len(slopes)):
        clear(slopes[side, REAL])
        clear(slopes[side, IMAG])
    for row in range(len(by_channel)):
        first_port, ports, side = 0, len(inward), surface.side[row]
        while ports and by_channel[row, ports - 1] == 0:
            ports -= 1
        while first_port < ports and by_channel[row, first_port] == 0:
            first_port += 1
        for n in range(0, width if ports else 0, WIDTH):
            real = imag = repeated(0.0)
            for port in range(first_port, ports):
                a, b = repeated(by_channel[row, port].real), repeated(by_channel[row, port].imag)
                c, d = load(inward, port, REAL, n), load(inward, port, IMAG, n)
                real = real + (a * c - b * d)
                imag = imag + (a * d + b * c)
            c, d = load(onward, row, REAL, n), load(onward, row, IMAG, n)
            store(load(slopes, side, REAL, n) + (real * c - imag * d), slopes, side, REAL, n)
            store(load(slopes, side, IMAG, n) + (real * d + imag * c), slopes, side, IMAG, n)
    for row in range(len(net.noise) if surface.amplitude == AMPLIFIED else 0):
        add_scaled(slopes[1, REAL], net.by_noise[row] / 2, surface.noise_paths[row])

    jacobian, stiffness, two = net.jacobian, net.stiffness, repeated(2.0)
    for kind in range(len(tangents)):
        for side in range(len(slopes)):
            first = width * (side % surface.phased_sides if kind == PHASE else surface.phased_sides)
            for n in range(0, width, WIDTH):
                a, b = load(slopes, side, REAL, n), load(slopes, side, IMAG, n)
                slope = a * load(tangents, kind, side, REAL, n) - b * load(tangents, kind, side, IMAG, n)
                bend = root(a * a + b * b) * load(tangents, kind, side, STIFFNESS, n)
                store(load(jacobian, j, first + n) + two * slope, jacobian, j, first + n)
                store(load(stiffness, j, first + n) + two * bend, stiffness, j, first + n)
