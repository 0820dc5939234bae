"""The weighted minimum mean-square error (WMMSE) method for the sum rate, for users with any number of antennas.

User i estimates its symbols with the receiver Uᵢ, and is left with the error matrix Eᵢ. The sum rate has the same
stationary points as the weighted error Σᵢ tr(Ωᵢ·Eᵢ), where Ωᵢ = weightᵢ·Eᵢ⁻¹. With Ωᵢ = Tᵢᴴ·Tᵢ and Sᵢ = Tᵢ·Uᵢ as the
blocks of T and S, that error is ‖S·H·W − T‖² + ‖S‖²·‖W‖², for beams W of any norm.

A round sets T, and then lowers the error, so no round lowers the sum rate. Units and sizes are those of `downlink`.
"""

import math

import numpy as np
from scipy.optimize import minimize

from irs_core.model.problem import Design, Problem, whitened
from irs_core.solvers.baselines.downlink import Downlink, adjoint, unit_columns
from irs_core.solvers.baselines.rzf import directions
from irs_core.solvers.method import Method
from irs_core.units import NATS_PER_BIT, Complexes, Reals, power_of

_STEPS_A_ROUND = 20


def solve(problem: Problem, method: Method, theta: Complexes) -> Design:
    link = Downlink(problem, method)
    beams, theta, rates, converged = ascend(link, first_beams(link.channel(theta)), theta)
    message = "" if converged else f"stopped at wmmse_max_rounds = {method.wmmse_max_rounds}"
    return link.design(
        beams, theta, iterations=len(rates) - 1, converged=converged, message=message, objective_trace=rates
    )


def ascend(link: Downlink, beams: Complexes, theta: Complexes) -> tuple[Complexes, Complexes, list[float], bool]:
    """Return the last beams and phases, the sum rate in bps/Hz after each round, and whether it has settled."""
    method, rates = link.method, [sum_rate_bps_hz(link, link.channel(theta) @ beams)]
    while len(rates) <= method.wmmse_max_rounds:
        beams, theta = one_round(link, beams, theta)
        rates.append(sum_rate_bps_hz(link, link.channel(theta) @ beams))
        if rates[-1] - rates[-2] <= method.wmmse_tolerance * rates[-1]:
            # A round never switches a beam on, and cannot choose between two users whose channels are alike.
            beams_of_few, rate = greedy_beams(link, link.channel(theta))
            if rate <= (1 + method.wmmse_tolerance) * rates[-1]:
                return beams, theta, rates, True
            beams, rates[-1] = beams_of_few, rate
    return beams, theta, rates, False


def first_beams(channel: Complexes) -> Complexes:
    """Return regularised zero-forcing beams of equal power, one for each row of the channel."""
    return unit_columns(directions(channel)) / math.sqrt(len(channel))


def greedy_beams(link: Downlink, channel: Complexes) -> tuple[Complexes, float]:
    """Serve one row after another with `first_beams`, while that raises the sum rate. Return beams and rate."""

    def serving(rows: list[int]) -> tuple[Complexes, float]:
        beams = np.zeros(channel.shape[::-1], np.complex128)
        beams[:, rows] = first_beams(channel[rows])
        return beams, sum_rate_bps_hz(link, channel @ beams)

    served: list[int] = []
    best = np.zeros(channel.shape[::-1], np.complex128), -math.inf
    while others := [row for row in range(len(channel)) if row not in served]:
        row, more = max(((row, serving([*served, row])) for row in others), key=lambda each: each[1][1])
        if more[1] <= best[1]:
            break
        served, best = [*served, row], more
    return best


def sum_rate_bps_hz(link: Downlink, amplitudes: Complexes) -> float:
    """Return Σᵢ weightᵢ·log2 det(1 + Bᵢᴴ·Bᵢ), from the amplitudes H·W."""
    signal, _ = in_white_noise(amplitudes, link.problem.info_users)
    rates_nats = np.log1p(np.linalg.svd(signal, compute_uv=False) ** 2).sum(1)
    return float(link.problem.weights @ rates_nats) / NATS_PER_BIT


def in_white_noise(amplitudes: Complexes, users: int) -> tuple[Complexes, Complexes]:
    """Return each user's amplitudes Bᵢ after a filter that whitens its interference and noise, and the filter."""
    antennas = len(amplitudes) // users
    blocks = amplitudes.reshape(users, antennas, users, antennas)
    unit = np.broadcast_to(np.eye(antennas, dtype=np.complex128), (users, antennas, antennas))
    others = (blocks * (1 - np.eye(users))[:, None, :, None]).reshape(users, antennas, -1)
    filters = whitened(unit, np.concatenate([others, unit], axis=2))
    return filters @ np.einsum("iaib->iab", blocks), filters


def weighted_receivers(amplitudes: Complexes, weights: Reals) -> tuple[Complexes, Complexes]:
    """Return the blocks of S and T. With Bᵢ = L·diag(s)·R, the best receiver leaves Eᵢ = Rᴴ·diag(1 / (1 + s²))·R."""
    signal, filters = in_white_noise(amplitudes, len(weights))
    left, values, right = np.linalg.svd(signal)
    roots, spread = np.sqrt(weights)[:, None, None], np.sqrt(1 + values**2)[..., None]
    return roots * values[..., None] / spread * adjoint(left) @ filters, roots * spread * right


def one_round(link: Downlink, beams: Complexes, theta: Complexes) -> tuple[Complexes, Complexes]:
    """Lower the error over the phases and S by quasi-Newton steps, with the best W = (S·H)ᴴ·K⁻¹·T at each.

    Here K = S·H·(S·H)ᴴ + ‖S‖². Phases that moved under fixed beams would spoil the beams' nulls. At a high SNR they
    could then take only tiny steps.
    """
    receivers, targets = weighted_receivers(link.channel(theta) @ beams, link.problem.weights)
    if not receivers.any():  # nothing reaches any user
        return beams, theta
    users, antennas, _ = receivers.shape
    target = np.einsum("iab,ij->iajb", targets, np.eye(users)).reshape(users * antennas, -1)
    elements, unit = len(theta), np.eye(antennas)

    def best_beams(x: Reals) -> tuple[Complexes, float, Reals]:
        """Return W, the error and its gradient. x holds the turn of each phase, then the relative change of each Sᵢ."""
        phasors = theta * np.exp(1j * x[:elements])
        scale = (unit + x[elements:].view(np.complex128).reshape(receivers.shape)) @ receivers
        channel, noise = link.channel(phasors), power_of(scale).sum()
        left, values, right = np.linalg.svd(
            (scale @ channel.reshape(users, antennas, -1)).reshape(channel.shape), False
        )
        parts = adjoint(left) @ target
        w = adjoint(right) * (values / (values**2 + noise)) @ parts
        residual = -left * (noise / (values**2 + noise)) @ parts
        if len(values) < len(target):  # what no beam can reach
            residual -= target - left @ parts
        power, by_user = power_of(w).sum(), residual.reshape(users, antennas, -1)
        by_scale = (by_user @ adjoint((channel @ w).reshape(by_user.shape)) + power * scale) @ adjoint(receivers)
        by_channel = (adjoint(scale) @ by_user).reshape(len(channel), -1) @ adjoint(w)
        gradient = np.concatenate([link.phase_slopes(phasors, by_channel), 2 * by_scale.ravel().view(float)])
        return w, power_of(residual).sum() + noise * power, gradient

    start = np.zeros(elements + 2 * receivers.size)
    first, size = best_beams(start)[1], min(sum_rate_bps_hz(link, link.channel(theta) @ beams), 1.0)

    def loss(x: Reals) -> tuple[float, Reals]:
        _, error, gradient = best_beams(x)
        return (error - first) / size, gradient / size

    options = {"maxiter": _STEPS_A_ROUND, "ftol": 1e-12, "gtol": 1e-9}
    x = minimize(loss, start, method="L-BFGS-B", jac=True, options=options).x
    beams = best_beams(x)[0]
    return beams / float(np.linalg.norm(beams)), theta * np.exp(1j * x[:elements])
