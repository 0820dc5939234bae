"""The best beams, in turn with a semidefinite relaxation (SDR) of the phases and Gaussian randomisation.

For fixed beams and x = (θ, 1), each received power is linear in V = x·xᴴ. The relaxation keeps V ⪰ 0 and Vₙₙ = 1, and
drops the condition that V has rank one. Units and sizes are those of `downlink`.
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from irs_core.model.problem import Design, Problem
from irs_core.solvers.baselines import best_beams, rzf
from irs_core.solvers.baselines.downlink import Downlink, sinrs_of
from irs_core.solvers.baselines.wmmse import first_beams
from irs_core.solvers.method import Method
from irs_core.streams import complex_normal
from irs_core.units import NATS_PER_BIT, Complexes, Reals, power_of

_STALL_SHARE = 0.01


class Candidate(NamedTuple):
    theta: Complexes
    beams: Complexes
    value: float  # of the objective; of the least rate while the rate floor is out of reach
    feasible: bool


def solve(problem: Problem, method: Method, theta: Complexes, rng: np.random.Generator) -> Design | None:
    link = Downlink(problem, method)
    points, rounds, message = [with_best_beams(link, theta, first_beams(link.channel(theta)))], 0, ""
    while problem.irs_elements and points[-1].value > 0:
        if rounds == method.sdr_max_rounds:
            message = f"stopped at sdr_max_rounds = {method.sdr_max_rounds}"
            break
        last, rounds = points[-1], rounds + 1
        paths = np.concatenate([link.paths(last.beams), [link.direct @ last.beams]])
        if (relaxed := relax(link, paths, last.theta)) is None:
            message = f"the relaxation failed in round {rounds}; kept the last point"
            break
        point = with_best_beams(link, randomize(link, paths, relaxed, method.sdr_samples, rng), last.beams)
        if (gain := improvement(method, last, point)) > 0:
            points.append(point)
        if gain <= method.sdr_tolerance:
            message = stall(link, points[-1])
            break
    if not points[-1].feasible:
        return None
    trace = [point.value for point in points if point.feasible]
    account = {"iterations": rounds, "converged": not message, "message": message, "objective_trace": trace}
    return link.design(points[-1].beams, points[-1].theta, **account)


def stall(link: Downlink, last: Candidate) -> str:
    """Say so if the rounds have stopped gaining although phases nearby are clearly better.

    A round moves the phases under fixed beams, which hardly works where the beams have deep nulls. A local search in
    which the beams follow the phases shows that. Its design is only a witness, so that the result remains that of SDR.
    """
    method = link.method.model_copy(update={"powers": "optimized"})
    if not last.feasible or (nearby := rzf.solve(link.problem, method, last.theta)) is None:
        return ""
    gain = improvement(method, last, with_best_beams(link, nearby.theta, nearby.w / np.sqrt(link.problem.bs_power_w)))
    is_clear = gain > max(_STALL_SHARE, method.sdr_tolerance)
    return f"stalled: a local search from these phases improves the objective by {100 * gain:.1f} %" if is_clear else ""


def with_best_beams(link: Downlink, theta: Complexes, start: Complexes) -> Candidate:
    channel, objective = link.channel(theta), link.method.objective
    if objective == "sum-rate":
        beams = best_beams.for_sum_rate(link, channel, start)
        return Candidate(theta, beams, float(link.sum_rate_bps_hz(sinrs_of(power_of(channel @ beams)))), True)
    beams = best_beams.for_least_rate(channel)
    sinr = float(sinrs_of(power_of(channel @ beams)).min())
    if objective == "max-min" or sinr < link.sinr_min:
        return Candidate(theta, beams, float(np.log1p(sinr)) / NATS_PER_BIT, sinr >= link.sinr_min)
    if link.problem.count_surface_power:
        beams = best_beams.for_least_total_power(link, channel, beams)
    else:
        beams = best_beams.for_least_power(channel, beams, link.sinr_min)
    return Candidate(theta, beams, float(link.problem.transmit_power_w(*link.sent_w(beams))), True)


def improvement(method: Method, last: Candidate, point: Candidate) -> float:
    """Return the share by which `point` is better than `last`."""
    if point.feasible != last.feasible:
        return np.inf if point.feasible else -np.inf
    change = point.value / last.value - 1
    return -change if method.objective == "min-power" and point.feasible else change


def relax(link: Downlink, paths: Complexes, theta: Complexes) -> Complexes | None:
    """Return the best V, (N + 1, N + 1). User i receives beam j with the amplitude Σₙ xₙ·paths[n, i, j].

    Let Sᵢ be user i's signal, and Jᵢ its interference and noise. Sᵢ⁰ and Jᵢ⁰ are their values at `theta`. For the sum
    rate we maximise its lower bound Σᵢ weightᵢ·(log(Sᵢ + Jᵢ) − Jᵢ / Jᵢ⁰) + a constant. Otherwise we maximise the least
    of Sᵢ / Sᵢ⁰ − Jᵢ / Jᵢ⁰, which is above 0 only if every SINR rises.
    """
    size, users = len(paths), paths.shape[1]
    received = power_of(np.tensordot(np.append(theta, 1), paths, 1))
    signal_now, other_now = received.diagonal(), 1 + (received * (1 - np.eye(users))).sum(1)
    v = cp.Variable((size, size), hermitian=True)

    def powers(beams: Reals) -> cp.Expression:
        """Return what each user i receives from the beams j for which `beams[i, j]` is 1."""
        forms = np.einsum("mij,nij,ij->imn", paths, paths.conj(), beams).reshape(users, -1)
        return cp.real(forms @ cp.vec(v, order="C"))

    signal, other = powers(np.eye(users)), 1 + powers(1 - np.eye(users))
    if link.method.objective == "sum-rate":
        weights = link.problem.weights / link.problem.weights.max()
        goal = weights @ (cp.log((signal + other) / (signal_now + other_now)) - other / other_now)
    else:
        goal = cp.min(signal / signal_now - other / other_now)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # an inexact V only proposes phases
            cp.Problem(cp.Maximize(goal), [v >> 0, cp.real(cp.diag(v)) == 1]).solve(cp.SCS, eps=1e-4, max_iters=2000)
    except cp.SolverError:
        return None
    return v.value


def randomize(
    link: Downlink, paths: Complexes, relaxed: Complexes, samples: int, rng: np.random.Generator
) -> Complexes:
    """Draw x from CN(0, V), take θₙ = phase(xₙ / x_last), and return the draw that is best for the present beams."""
    values, vectors = np.linalg.eigh(relaxed)
    normal = complex_normal(rng, samples * len(values)).reshape(samples, -1)
    draws = (normal * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = np.exp(1j * np.angle(draws * draws[:, -1:].conj()))
    sinrs = sinrs_of(power_of(np.tensordot(draws, paths, 1)))
    scores: Reals = link.sum_rate_bps_hz(sinrs) if link.method.objective == "sum-rate" else sinrs.min(1)
    theta: Complexes = draws[scores.argmax(), :-1]
    return theta
