"""The baseline: the paper's algorithm as one plain CVXPY script, which states its problems afresh every round.

Within that it wastes nothing: each kind of constraint is one matrix expression, and no number is computed twice.
It makes the same corrections as `solver = "alternating"` and shares no code with it. Channels are divided by the noise
amplitude and powers by their budgets, because the conic solver needs that.
"""

import warnings
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from irs_core import Design, Problem

TOLERANCE, MAX_ROUNDS, MARGIN = 1e-3, 100, 1e-5


class System:
    """Streams are the information beams, the energy beams and the D2D transmitters. Links are the rows with a rate."""

    def __init__(self, problem, protocol):
        self.M, self.N, self.K = problem.bs_antennas, problem.irs_elements, problem.d2d_pairs
        self.UI, self.UE, self.ota = problem.info_users, problem.energy_users, protocol == "ota"
        scale = np.sqrt(np.array([problem.bs_power_w] * self.M + [problem.d2d_power_w] * self.K) / problem.noise_w)
        self.direct, self.to_rx, self.to_irs = problem.direct * scale, problem.irs_to_rx, problem.tx_to_irs * scale
        self.e_min = problem.energy_min_w / problem.harvest_efficiency / problem.noise_w * (1 + MARGIN)
        self.r_min = problem.d2d_rate_min_bps_hz * np.log(2) * (1 + MARGIN)
        self.beams = self.UI + self.UE
        self.links, self.energy = np.r_[: self.UI, self.beams : self.beams + self.K], np.arange(self.UI, self.beams)
        schedule = np.eye(3) if self.ota else [[1, 0, 1], [0, 1, 1]]
        self.on = np.repeat(schedule, [self.UI, self.UE, self.K], axis=1)  # (slots, streams)
        self.others = 1 - np.eye(self.beams + self.K)[self.links]  # (links, streams)


@dataclass
class Point:
    system: System
    beams: np.ndarray  # w, then v
    p: np.ndarray
    tau: np.ndarray  # 1/t of the information, the energy and (OTA) the D2D slot
    theta: np.ndarray

    def __post_init__(self):
        s = self.system
        self.H = s.direct + (s.to_rx * self.theta) @ s.to_irs
        self.a = np.hstack([self.H[:, : s.M] @ self.beams, self.H[:, s.M :] * np.sqrt(self.p)])  # (rows, streams)
        self.received = abs(self.a) ** 2
        self.signal, self.psi = self.received[s.links, s.links, None], 1 + (self.received[s.links] * s.others) @ s.on.T
        self.weights = s.on[:, s.links].T / self.tau  # (links, slots)
        self.rates = (self.weights * np.log1p(self.signal / self.psi)).sum(1)
        self.arriving = self.received[s.energy] @ s.on[1]
        self.rate = self.rates[: s.UI].min()
        self.share = min(self.arriving.min() / self.tau[1] / s.e_min, self.rates[s.UI :].min() / s.r_min)
        self.feasible = self.share >= 1 - MARGIN / 2


def rate_bound(x):
    """The appendix's bound on each link's rate: constant − signal·x̄/x − Σ leak·|amplitude|² − time·τ/τ̄."""
    r, b = x.weights * np.log1p(x.signal / x.psi), x.weights * x.signal / (x.signal + x.psi)
    return (2 * r + b * (2 - 1 / x.psi)).sum(1), b.sum(1), (b / x.psi) @ x.system.on * x.system.others, r


def real_map(rows):
    """Return the real matrix that takes [Re z, Im z] to [Re(rows·z), Im(rows·z)]."""
    return np.block([[rows.real, -rows.imag], [rows.imag, rows.real]])


def real_part(rows):
    """Return the real matrix that takes [Re z, Im z] to Re(rows·z)."""
    return np.hstack([rows.real, -rows.imag])


def row_powers(matrix, offset, z, links):
    """Return Σ|amplitude|² for each link, where the amplitudes offset + matrix·z come stream by stream."""
    parts = np.concatenate([offset.real, offset.imag]) + real_map(matrix) @ z
    return cp.square(cp.norm(cp.reshape(parts, (links, parts.size // links), order="F"), axis=1))


def solve(objective, constraints):
    problem = cp.Problem(cp.Maximize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate": the callers check the answer
        problem.solve(solver=cp.CLARABEL, max_threads=1)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise cp.SolverError(problem.status)


def subproblem_1(x, floor=None):
    """Optimise w, v, p and τ. With a `floor` in nats, solve the feasibility problem instead."""
    s = x.system
    M, UI, beams, links = s.M, s.UI, s.beams, len(s.links)
    beam = cp.Variable((2 * M, beams))  # the real parts above the imaginary ones
    p_ratio, tau_ratio, mu = cp.Variable(s.K, nonneg=True), cp.Variable(len(x.tau)), cp.Variable()
    t = cp.multiply(1 / x.tau, cp.inv_pos(tau_ratio))
    power = cp.quad_over_lin(beam[:, :UI], tau_ratio[0]) / x.tau[0]
    power += cp.quad_over_lin(beam[:, UI:], tau_ratio[1]) / x.tau[1]
    constraints = [cp.sum(t) <= 1, cp.norm(beam, axis=0) <= 1]
    if s.ota:
        constraints += [power + t[2] <= 1, cp.multiply(x.p / x.tau[2], p_ratio) <= tau_ratio[2]]
    else:
        constraints += [power <= 1, cp.multiply(x.p, p_ratio) <= 1]

    mu0 = 1 if floor is None else min(x.share, x.rate / floor)
    met, is_info = 1 if floor is None else mu, np.arange(links) < UI
    constant, signal, leak, time = rate_bound(x)
    tangents = real_part(2 * x.H[:UI, :M] / x.a.diagonal()[:UI, None])
    ratios = cp.hstack([cp.sum(cp.multiply(tangents.T, beam[:, :UI]), axis=0) - 1, p_ratio])
    leaks = cp.multiply(np.tile(np.sqrt(leak[:, :beams]), (2, 1)), real_map(x.H[s.links, :M]) @ beam)
    from_bs = cp.square(cp.norm(cp.reshape(leaks, (links, 2 * beams), order="F"), axis=1))
    from_pairs = (leak * x.received[s.links])[:, beams:] @ p_ratio
    rates = constant - cp.multiply(signal, cp.inv_pos(ratios)) - from_bs - from_pairs - time @ tau_ratio
    constraints.append(rates >= is_info * (floor or 1) * mu + ~is_info * s.r_min * met)

    shares = x.received[s.energy] * s.on[1] / x.arriving[:, None]
    slopes = 2 * (x.a[s.energy, UI:beams].conj() / x.arriving[:, None])[:, :, None] * x.H[s.energy, None, :M]
    rows = np.concatenate([slopes.real, -slopes.imag], axis=2).reshape(s.UE, -1)
    energy = rows @ cp.vec(beam[:, UI:], order="F") - shares[:, :beams].sum(1) + shares[:, beams:] @ p_ratio
    constraints.append(energy >= s.e_min * x.tau[1] / x.arriving * (mu0 * tau_ratio[1] + met - mu0))
    solve(mu, constraints)
    p = x.p * np.maximum(p_ratio.value, 1e-9)
    return Point(s, beam.value[:M] + 1j * beam.value[M:], p, x.tau * tau_ratio.value, x.theta)


def subproblem_2(x, eta):
    """Optimise θ, through its step from the current point."""
    s = x.system
    step, worst, is_info = cp.Variable(2 * s.N), cp.Variable(), np.arange(len(s.links)) < s.UI
    incident = np.hstack([s.to_irs[:, : s.M] @ x.beams, s.to_irs[:, s.M :] * np.sqrt(x.p)]).T  # (streams, N)
    constant, signal, leak, time = rate_bound(x)
    ratios = 1 + real_part(2 * s.to_rx[s.links] * incident[s.links] / x.a[s.links, s.links, None]) @ step
    scales = np.sqrt(leak.T)
    paths = (scales[:, :, None] * s.to_rx[s.links] * incident[:, None]).reshape(-1, s.N)
    leaks = row_powers(paths, (scales * x.a[s.links].T).ravel(), step, len(s.links))
    rates = constant - time.sum(1) - cp.multiply(signal, cp.inv_pos(ratios)) - leaks
    slopes = 2 * s.to_rx[s.energy] * (x.a[s.energy].conj() * s.on[1] @ incident) / x.arriving[:, None]
    constraints = [
        cp.norm(np.array([x.theta.real, x.theta.imag]) + cp.reshape(step, (2, s.N), order="C"), axis=0) <= 1,
        rates >= is_info * worst + ~is_info * s.r_min,
        1 + real_part(slopes) @ step >= s.e_min * x.tau[1] / x.arriving,
    ]
    modulus = np.sum(abs(x.theta) ** 2) + real_part(2 * x.theta.conj()) @ step
    solve(worst + eta * (1 / s.N - cp.inv_pos(modulus)), constraints)
    return replace(x, theta=x.theta + step.value[: s.N] + 1j * step.value[s.N :])


def omega(theta):
    return 1 / len(theta) - 1 / np.sum(abs(theta) ** 2)


def find_feasible(x):
    floor = 0.1
    for _ in range(MAX_ROUNDS):
        if x.feasible:
            return x
        before = min(x.share, x.rate / floor)
        try:
            x = subproblem_1(x, floor)
        except cp.SolverError:
            return None
        after = min(x.share, x.rate / floor)
        if after <= before * (1 + TOLERANCE) and not x.feasible:
            if floor < 1e-6 or x.rate > 1.1 * floor * after:
                return None
            floor /= 100
    return None


def alternate(x, eta=None):
    """Run the rounds until the objective settles. With no `eta`, θ stays as it is."""

    def objective(point):
        return point.rate + (eta * omega(point.theta) if eta else 0)

    for _ in range(MAX_ROUNDS):
        try:
            new = subproblem_1(x)
            if eta:
                new = subproblem_2(new, eta)
        except cp.SolverError:
            break
        if not new.feasible:
            break
        x, gain = new, objective(new) - objective(x)
        if gain <= TOLERANCE * x.rate:
            break
    return x


def random_start(system, rng):
    slots, shape = len(system.on), (system.M, system.beams)
    beams = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    beams /= np.linalg.norm(beams, axis=0) * np.sqrt(max(system.UI, system.UE))
    p, theta = rng.random(system.K), 0.9 * np.exp(2j * np.pi * rng.random(system.N))
    x = Point(system, beams, p, np.full(slots, float(slots)), theta)
    sinrs = np.expm1(x.rates[: system.UI] * slots)
    return replace(x, beams=beams / np.r_[np.sqrt(np.maximum(sinrs / 0.1, 100)), np.ones(system.UE)])


def solve_plain(problem: Problem, protocol: str, seed: int) -> Design | None:
    """Solve a problem that has a surface, energy users, D2D pairs and a positive D2D threshold."""
    system = System(problem, protocol)
    if (x := find_feasible(random_start(system, np.random.default_rng(seed)))) is None:
        return None
    x = alternate(x, eta=-x.rate / omega(x.theta))
    if (x := find_feasible(replace(x, theta=np.exp(1j * np.angle(x.theta))))) is None:
        return None
    x = alternate(x)
    w, v = np.hsplit(x.beams * np.sqrt(problem.bs_power_w), [system.UI])
    return Design(w, v, x.p * problem.d2d_power_w, 1 / x.tau, x.theta)
