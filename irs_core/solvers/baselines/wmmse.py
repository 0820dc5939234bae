"""The weighted minimum mean-square error (WMMSE) method for the sum rate, with one phase at a time.

User i estimates its symbol as uᵢ* times what it receives. The sum rate has the same stationary points as the weighted
error Σᵢ ωᵢ·eᵢ, where eᵢ = Σⱼ |uᵢ*·hᵢ·wⱼ − δᵢⱼ|² + |uᵢ|² and ωᵢ = weightᵢ / eᵢ. That error is quadratic in the beams and
in each θₙ, so every step has a closed form and none lowers the sum rate. Units and sizes are those of `downlink`.
"""

import math

import numpy as np

from irs_core.model.problem import Design, Problem
from irs_core.solvers.baselines.downlink import Downlink, adjoint, sinrs_of, unit_columns
from irs_core.solvers.baselines.rzf import directions
from irs_core.solvers.method import Method
from irs_core.units import Complexes, Reals, power_of


def solve(problem: Problem, method: Method, theta: Complexes) -> Design:
    link = Downlink(problem, method)
    channel = link.channel(theta)
    beams = first_beams(channel)
    rates = [float(link.sum_rate_bps_hz(sinrs_of(power_of(channel @ beams))))]
    converged = False
    while not converged and len(rates) <= method.wmmse_max_rounds:
        beams = better_beams(channel, beams, problem.weights)
        theta = better_phases(link, beams, theta)
        channel = link.channel(theta)
        rates.append(float(link.sum_rate_bps_hz(sinrs_of(power_of(channel @ beams)))))
        converged = rates[-1] - rates[-2] <= method.wmmse_tolerance * rates[-1]
    message = "" if converged else f"stopped at wmmse_max_rounds = {method.wmmse_max_rounds}"
    return link.design(
        beams, theta, iterations=len(rates) - 1, converged=converged, message=message, objective_trace=rates
    )


def first_beams(channel: Complexes) -> Complexes:
    """Return regularised zero-forcing beams of equal power, (M, I)."""
    return unit_columns(directions(channel)) / math.sqrt(len(channel))


def receivers(amplitudes: Complexes, weights: Reals) -> tuple[Complexes, Reals]:
    """From the amplitudes hᵢ·wⱼ, (I, I), return uᵢ = hᵢ·wᵢ / (1 + Σⱼ |hᵢ·wⱼ|²) and ωᵢ = weightᵢ·(1 + SINRᵢ)."""
    received = power_of(amplitudes)
    return amplitudes.diagonal() / (1 + received.sum(1)), weights * (1 + sinrs_of(received))


def better_beams(channel: Complexes, beams: Complexes, weights: Reals) -> Complexes:
    """Return wᵢ = ωᵢ·uᵢ·(Σⱼ ωⱼ·|uⱼ|²·hⱼᴴ·hⱼ + μ·1)⁻¹·hᵢᴴ, scaled to the budget.

    With μ = Σⱼ ωⱼ·|uⱼ|², the step also chooses a common gain of all receivers, so it needs no search for μ.
    """
    u, omega = receivers(channel @ beams, weights)
    mu = omega @ power_of(u)
    if not mu > 0:  # nothing reaches any user
        return beams
    left, values, right = np.linalg.svd((np.sqrt(omega) * u.conj())[:, None] * channel, full_matrices=False)
    beams = adjoint(left * (values / (values**2 + mu)) @ right) * np.sqrt(omega)
    return beams / float(np.linalg.norm(beams))


def better_phases(link: Downlink, beams: Complexes, theta: Complexes) -> Complexes:
    """The weighted error is ‖r + θₙ·cₙ‖² + a constant, where r lacks element n. So the best θₙ is −phase(cₙᴴ·r)."""
    if not len(theta):
        return theta
    amplitudes = link.channel(theta) @ beams
    u, omega = receivers(amplitudes, link.problem.weights)
    scale = np.sqrt(omega) * u.conj()
    residual = (scale[:, None] * amplitudes - np.diag(np.sqrt(omega))).ravel()
    paths = (scale[:, None] * link.paths(beams)).reshape(len(theta), -1)
    theta = theta.copy()
    for n, (path, strength) in enumerate(zip(paths, power_of(paths).sum(1), strict=True)):
        if pull := strength * theta[n] - np.vdot(path, residual):
            residual += (pull / abs(pull) - theta[n]) * path
            theta[n] = pull / abs(pull)
    return theta
