"""Discrete phases, judged by the Lagrangian with every other variable held. The beams follow the channel."""

import math

from irs_core.solvers.joint.kernels.ascent import Ascent
from irs_core.solvers.joint.kernels.compiling import kernel
from irs_core.solvers.joint.kernels.constraints import compute_values
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.network import IMAG, REAL, Network
from irs_core.solvers.joint.kernels.records import Matrix, Vector
from irs_core.solvers.joint.kernels.surface import set_element

_LEAST_GAIN = 1e-9


@kernel
def score_turns(work: Ascent, level: float, gains: Matrix) -> None:
    """Fill gains[v] with the change of the Lagrangian when phase variable v alone turns down, and up, by `level`.

    x must be the point last evaluated.
    """
    surface = work.net.surface
    for variable in range(len(gains)):
        if variable % surface.theta.shape[2] < surface.elements:
            phase = work.x[variable]
            for way in range(2):
                _set_phase(work, variable, phase + (2 * way - 1) * level)
                gains[variable, way] = _gain(work)
            _set_phase(work, variable, phase)


@kernel
def climb(work: Ascent, level: float, sweeps: int, patterns: Matrix, gains: Vector) -> None:
    """Improve each pattern of phases by turning one at a time, and fill `gains` with the change of the Lagrangian.

    A pattern is a row with the phases of all elements, side after side. x must be the point last evaluated. It moves.
    """
    elements, width = work.net.surface.elements, work.net.surface.theta.shape[2]
    ways = 2 if level < math.pi else 1
    for row in range(len(patterns)):
        pattern = patterns[row]
        for k in range(len(pattern)):
            _set_phase(work, k // elements * width + k % elements, pattern[k])
        best = _gain(work)
        for _ in range(sweeps):
            before = best
            for k in range(len(pattern)):
                variable, phase = k // elements * width + k % elements, pattern[k]
                for way in range(ways):
                    _set_phase(work, variable, phase + (2 * way - 1) * level)
                    gain = _gain(work)
                    if gain > best + _LEAST_GAIN:
                        best, pattern[k] = gain, work.x[variable]
                _set_phase(work, variable, pattern[k])
            if best == before:
                break
        gains[row] = best


@inner_kernel
def _gain(work: Ascent) -> float:
    """Return the Lagrangian at x, less its value at the point last evaluated in full."""
    line, gain = work.line, 0.0
    work.net.surface.held = True
    compute_values(work.net, work.x, line.trial_values)
    for j in range(len(line.values)):
        gain += work.weights[j] * (line.trial_values[j] - line.values[j])
    return gain


@inner_kernel
def _set_phase(work: Ascent, variable: int, phase: float) -> None:
    """Change one phase in x, and the channel with it."""
    if work.x[variable] != phase:
        n = variable % work.net.surface.theta.shape[2]
        _add_paths(work.net, n, -1.0)
        work.x[variable] = phase
        set_element(work.net.surface, work.x, n)
        _add_paths(work.net, n, 1.0)


@inner_kernel
def _add_paths(net: Network, n: int, sign: float) -> None:
    onward, inward, theta = net.surface.onward, net.surface.inward, net.surface.theta
    for row in range(len(net.channel)):
        side = net.surface.side[row]
        path = complex(sign * theta[side, REAL, n], sign * theta[side, IMAG, n])
        path *= complex(onward[row, REAL, n], onward[row, IMAG, n])
        for port in range(len(inward)):
            net.channel[row, port] += path * complex(inward[port, REAL, n], inward[port, IMAG, n])
