"""How the phases of a surface are set, and the values that they may take."""

from typing import Literal

import numpy as np

from irs_core.model.problem import Problem
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes

Phases = Literal["optimized", "random", "equal", "none"]


def nearest_allowed(theta: Complexes, phase_bits: int) -> Complexes:
    """Project onto the unit circle, or with b bits onto its points exp(2πj·k/2ᵇ)."""
    angle = np.angle(theta)
    if phase_bits:
        step = 2 * np.pi / 2**phase_bits
        angle = step * np.round(angle / step)
    allowed: Complexes = np.exp(1j * angle)
    return allowed


def allowed_theta(problem: Problem, theta: Complexes, phase_bits: int = 0) -> Complexes:
    """Round the phases of θ to b bits, and give each coefficient the nearest modulus that the surface allows."""
    return problem.surface.nearest(theta, nearest_allowed(theta, phase_bits))


def random_phases(streams: Streams, elements: int, phase_bits: int = 0, side: int = 0) -> Complexes:
    """Draw exp(jφ) with φ uniform, (N,). A STAR surface's transmitting side is `side` 1."""
    return nearest_allowed(np.exp(2j * np.pi * streams.at(Purpose.PHASES, side).random(elements)), phase_bits)


def random_theta(problem: Problem, streams: Streams, phase_bits: int = 0) -> Complexes:
    """Return the θ of `phases = "random"`, for any kind of surface."""
    *sides, elements = problem.surface.phase_shape(problem.irs_elements)
    rows = [random_phases(streams, elements, phase_bits, side) for side in range(sides[0] if sides else 1)]
    theta = _fixed_theta(problem, np.array(rows) if sides else rows[0])
    return problem.surface.mixed(theta, streams.at(Purpose.PHASES, 0, 1))


def equal_theta(problem: Problem) -> Complexes:
    """Return the θ of `phases = "equal"`: every phase is 0, so that θₙ = 1 on an ideal surface."""
    return _fixed_theta(problem, np.ones(problem.surface.phase_shape(problem.irs_elements), np.complex128))


def _fixed_theta(problem: Problem, phasors: Complexes) -> Complexes:
    surface = problem.surface
    return surface.fixed(phasors, problem.most_power_through_w(problem.tx_to_irs) if surface.amplifies else 0.0)
