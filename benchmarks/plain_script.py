"""The baseline: the paper's algorithm as one plain CVXPY script, which states its problems afresh every round.

It makes the same corrections as `solver = "alternating"` and shares no code with it. Channels are divided by the noise
amplitude and powers by their budgets, because the conic solver needs that.
"""

import warnings
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from irs_core import Design, Problem

TOLERANCE, MAX_ROUNDS, MARGIN = 1e-3, 100, 1e-5


@dataclass
class Point:
    w: np.ndarray
    v: np.ndarray
    p: np.ndarray
    tau: np.ndarray  # 1/t of the information, the energy and (OTA) the D2D slot
    theta: np.ndarray


class System:
    def __init__(self, problem, protocol):
        self.M, self.N, self.K = problem.bs_antennas, problem.irs_elements, problem.d2d_pairs
        self.UI, self.UE, self.ota = problem.info_users, problem.energy_users, protocol == "ota"
        scale = np.sqrt(np.array([problem.bs_power_w] * self.M + [problem.d2d_power_w] * self.K) / problem.noise_w)
        self.direct, self.to_rx, self.to_irs = problem.direct * scale, problem.irs_to_rx, problem.tx_to_irs * scale
        self.e_min = problem.energy_min_w / problem.harvest_efficiency / problem.noise_w * (1 + MARGIN)
        self.r_min = problem.d2d_rate_min_bps_hz * np.log(2) * (1 + MARGIN)

    def channel(self, theta):
        return self.direct + (self.to_rx * theta) @ self.to_irs

    def amplitudes(self, x):
        """Return what each receiver (row) gets from each information beam, energy beam and D2D transmitter."""
        H = self.channel(x.theta)
        return np.hstack([H[:, : self.M] @ x.w, H[:, : self.M] @ x.v, H[:, self.M :] * np.sqrt(x.p)])

    def streams(self, slot):
        info, energy, pairs = np.split(np.arange(self.UI + self.UE + self.K), [self.UI, self.UI + self.UE])
        return [*[info, energy, pairs][slot], *([] if self.ota else pairs)]

    def slots(self, row):
        return [0] if row < self.UI else [2] if self.ota else [0, 1]

    def sinr_parts(self, a, row, slot):
        others = [s for s in self.streams(slot) if s != row]
        return abs(a[row, row]) ** 2, 1 + np.sum(abs(a[row, others]) ** 2), others

    def outcomes(self, x):
        """Return the information rates, the harvests and the D2D rates."""
        a, values = self.amplitudes(x), []
        for row in range(len(a)):
            if self.UI <= row < self.UI + self.UE:
                values.append(np.sum(abs(a[row, self.streams(1)]) ** 2) / x.tau[1])
            else:
                parts = [(self.sinr_parts(a, row, slot), x.tau[slot]) for slot in self.slots(row)]
                values.append(sum(np.log1p(signal / psi) / tau for (signal, psi, _), tau in parts))
        return np.split(np.array(values), [self.UI, self.UI + self.UE])

    def share(self, x):
        _, harvests, d2d = self.outcomes(x)
        return min(*(harvests / self.e_min), *(d2d / self.r_min))

    def feasible(self, x):
        return self.share(x) >= 1 - MARGIN / 2

    def rate(self, x):
        return self.outcomes(x)[0].min()


def tangent(a, a0):
    """The lower bound 2·Re(a·ā*) − |ā|² of |a|²."""
    return 2 * cp.real(cp.multiply(a, np.conj(a0))) - abs(a0) ** 2


def rate_bound(system, x, row, signal_ratio, interference, tau_ratio):
    """The appendix's bound on a receiver's rate, summed over its slots."""
    a0, total = system.amplitudes(x), 0
    for slot in system.slots(row):
        signal, psi, others = system.sinr_parts(a0, row, slot)
        r, b = np.log1p(signal / psi), signal / (signal + psi)
        psi_ratio = 1 / psi + interference(row, others, psi)
        total += (2 * r + b * (2 - cp.inv_pos(signal_ratio) - psi_ratio) - r * tau_ratio[slot]) / x.tau[slot]
    return total


def solve(objective, constraints):
    problem = cp.Problem(cp.Maximize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate": the callers check the answer
        problem.solve(solver=cp.CLARABEL, max_threads=1)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise cp.SolverError(problem.status)


def subproblem_1(system, x, floor=None):
    """Optimise w, v, p and τ. With a `floor` in nats, solve the feasibility problem instead."""
    M, UI, beams = system.M, system.UI, system.UI + system.UE
    H, a0 = system.channel(x.theta), system.amplitudes(x)
    beam = cp.Variable((M, beams), complex=True)
    w, v = beam[:, :UI], beam[:, UI:]
    p_ratio, tau_ratio, mu = cp.Variable(system.K, nonneg=True), cp.Variable(len(x.tau)), cp.Variable()

    def from_pairs(row, scale):
        return abs(a0[row, beams:]) ** 2 / scale * (np.arange(beams, len(a0)) != row) @ p_ratio

    def interference(row, others, psi):
        columns = [s for s in others if s < beams]
        from_bs = cp.sum_squares(H[row, :M] / np.sqrt(psi) @ beam[:, columns]) if columns else 0
        return from_bs + (from_pairs(row, psi) if len(columns) < len(others) else 0)

    t = cp.multiply(1 / x.tau, cp.inv_pos(tau_ratio))
    power = cp.quad_over_lin(w, tau_ratio[0]) / x.tau[0] + cp.quad_over_lin(v, tau_ratio[1]) / x.tau[1]
    constraints = [cp.sum(t) <= 1, *(cp.norm(beam[:, b]) <= 1 for b in range(beams))]
    if system.ota:
        constraints += [power + t[2] <= 1, cp.multiply(x.p / x.tau[2], p_ratio) <= tau_ratio[2]]
    else:
        constraints += [power <= 1, cp.multiply(x.p, p_ratio) <= 1]

    mu0 = 1 if floor is None else min(system.share(x), system.rate(x) / floor)
    met = 1 if floor is None else mu
    for i in range(UI):
        ratio = tangent(H[i, :M] @ w[:, i], a0[i, i]) / abs(a0[i, i]) ** 2
        constraints.append(rate_bound(system, x, i, ratio, interference, tau_ratio) >= (floor or 1) * mu)
    for row in range(UI, beams):
        received = np.sum(abs(a0[row, system.streams(1)]) ** 2)
        energy = cp.sum(tangent(H[row, :M] @ v, a0[row, UI:beams])) / received
        energy += 0 if system.ota else from_pairs(row, received)
        constraints.append(energy >= system.e_min * x.tau[1] / received * (mu0 * tau_ratio[1] + met - mu0))
    for k in range(system.K):
        constraints.append(rate_bound(system, x, beams + k, p_ratio[k], interference, tau_ratio) >= system.r_min * met)
    solve(mu, constraints)
    return Point(w.value, v.value, x.p * np.maximum(p_ratio.value, 1e-9), x.tau * tau_ratio.value, x.theta)


def subproblem_2(system, x, eta):
    """Optimise θ."""
    M, UI, beams, a0 = system.M, system.UI, system.UI + system.UE, system.amplitudes(x)
    theta, worst = cp.Variable(system.N, complex=True), cp.Variable()
    incident = np.hstack([system.to_irs[:, :M] @ np.hstack([x.w, x.v]), system.to_irs[:, M:] * np.sqrt(x.p)])

    def amplitude(row, streams):
        return a0[row, streams] + (system.to_rx[row] * incident[:, streams].T) @ (theta - x.theta)

    def interference(row, others, psi):
        return cp.sum_squares(amplitude(row, others) / np.sqrt(psi)) if others else 0

    constraints = [cp.abs(theta) <= 1]
    for row in [*range(UI), *range(beams, beams + system.K)]:
        ratio = tangent(amplitude(row, row), a0[row, row]) / abs(a0[row, row]) ** 2
        bound = rate_bound(system, x, row, ratio, interference, np.ones(3))
        constraints.append(bound >= (worst if row < UI else system.r_min))
    for row in range(UI, beams):
        energy = cp.sum(tangent(amplitude(row, system.streams(1)), a0[row, system.streams(1)]))
        constraints.append(energy / (system.e_min * x.tau[1]) >= 1)
    modulus = 2 * cp.real(x.theta.conj() @ theta) - np.sum(abs(x.theta) ** 2)
    solve(worst + eta * (1 / system.N - cp.inv_pos(modulus)), constraints)
    return replace(x, theta=theta.value)


def omega(theta):
    return 1 / len(theta) - 1 / np.sum(abs(theta) ** 2)


def find_feasible(system, x):
    floor = 0.1
    for _ in range(MAX_ROUNDS):
        if system.feasible(x):
            return x
        before = min(system.share(x), system.rate(x) / floor)
        try:
            x = subproblem_1(system, x, floor)
        except cp.SolverError:
            return None
        after = min(system.share(x), system.rate(x) / floor)
        if after <= before * (1 + TOLERANCE) and not system.feasible(x):
            if floor < 1e-6 or system.rate(x) > 1.1 * floor * after:
                return None
            floor /= 100
    return None


def alternate(system, x, eta=None):
    """Run the rounds until the objective settles. With no `eta`, θ stays as it is."""

    def objective(point):
        return system.rate(point) + (eta * omega(point.theta) if eta else 0)

    for _ in range(MAX_ROUNDS):
        try:
            new = subproblem_1(system, x)
            if eta:
                new = subproblem_2(system, new, eta)
        except cp.SolverError:
            break
        if not system.feasible(new):
            break
        x, gain = new, objective(new) - objective(x)
        if gain <= TOLERANCE * system.rate(x):
            break
    return x


def random_start(system, rng):
    slots, shape = 3 if system.ota else 2, (system.M, system.UI + system.UE)
    beams = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    w, v = np.hsplit(beams / np.linalg.norm(beams, axis=0) / np.sqrt(max(system.UI, system.UE)), [system.UI])
    x = Point(w, v, rng.random(system.K), np.full(slots, float(slots)), 0.9 * np.exp(2j * np.pi * rng.random(system.N)))
    sinrs = np.expm1(system.outcomes(x)[0] * slots)
    return replace(x, w=w / np.sqrt(np.maximum(sinrs / 0.1, 100)))


def solve_plain(problem: Problem, protocol: str, seed: int) -> Design | None:
    """Solve a problem that has a surface, energy users, D2D pairs and a positive D2D threshold."""
    system = System(problem, protocol)
    if (x := find_feasible(system, random_start(system, np.random.default_rng(seed)))) is None:
        return None
    x = alternate(system, x, eta=-system.rate(x) / omega(x.theta))
    if (x := find_feasible(system, replace(x, theta=np.exp(1j * np.angle(x.theta))))) is None:
        return None
    x = alternate(system, x)
    amplitude = np.sqrt(problem.bs_power_w)
    return Design(x.w * amplitude, x.v * amplitude, x.p * problem.d2d_power_w, 1 / x.tau, x.theta)
