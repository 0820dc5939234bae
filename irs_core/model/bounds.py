"""Bounds that prove a problem infeasible, or limit an objective.

Every link is given its best gain over all phases, and every interfering link its least, as if the surface could serve
each at once. That needs a diagonal Θ with |θₙ| ≤ 1, and users with one antenna. Other problems have no bound.
From those gains follow, in turn: the SINR that all pairs can reach with the base station silent, the least time for the
energy users, and what the remaining time and power give the information users without interference. With I users and
M < I antennas, their common SINR is also below M / (I − M). Quantities are in the units of `normalize`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from irs_core.model.evaluator import TOLERANCE
from irs_core.model.problem import Links, Problem, normalize
from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT, SCHEDULES, Protocol
from irs_core.units import NATS_PER_BIT, Complexes, Reals, db_from_ratio, power_of

SLACK = 1 - 4 * TOLERANCE  # a design that the evaluator accepts must never contradict a bound
_TINY = 1e-200
_PAIR_LEVELS = np.concatenate([[0.0], np.geomspace(1e-6, 1, 48)])
_MAX_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The information users' problem without interference. Powers are shares of the base station's budget.

    With the time T and the share qᵢ, user i has the rate T·log2(1 + gainᵢ·qᵢ). The same energy in less time gives less,
    so T is all the time that the D2D pairs leave.
    """

    gains: Reals  # each user's greatest SNR at the full budget
    time: float  # the most that the base station has
    least_powers: Reals  # those that reach the rate floor in that time
    energy_beams: float  # the least mean power that the energy users take


@dataclass(frozen=True)
class Bound:
    rate_bps_hz: float  # of the worst user; infinite where there is no bound
    proof_of_infeasibility: str = ""
    relaxation: Relaxation | None = None  # None where there is no bound, or no feasible design


@dataclass(frozen=True, eq=False)
class _Gains:
    from_bs: Reals  # the most that each information and energy user can receive from the base station
    from_pairs_most: Reals  # (R, K)
    from_pairs_least: Reals


@lru_cache(maxsize=2)  # the joint solver asks again
def bound(problem: Problem, protocol: Protocol) -> Bound:
    """Return a rate in bps/Hz that the worst user cannot exceed, or a proof that no design is feasible."""
    surface = problem.surface
    if (problem.irs_elements and (surface.amplifies or not surface.is_diagonal)) or problem.user_antennas > 1:
        return Bound(math.inf)
    schedule, scaled = SCHEDULES[protocol], normalize(problem)
    gains = _extreme_gains(problem, scaled.links)

    pair_gains = gains.from_pairs_most[problem.energy_rows] * schedule.slots[ENERGY_SLOT].d2d_on
    from_beams, from_pairs = gains.from_bs[problem.energy_rows].tolist(), pair_gains.sum(1).tolist()
    supplies = list(zip(from_beams, from_pairs, strict=True))  # the most that each energy user can receive
    most_harvest = min(map(sum, supplies), default=math.inf)  # of the worst placed
    needed = _least_received_energy(problem, supplies)
    d2d_time, energy_min, rate_min = 0.0, needed * SLACK, scaled.d2d_rate_min_nats * SLACK
    if most_harvest < energy_min:
        return _energy_shortfall(problem, most_harvest / needed, "all the time")

    if problem.d2d_pairs and rate_min:
        if not _pairs_are_far_apart(problem, gains, rate_min):
            most_rate = _common_pair_rate(problem, gains, power=1.0)
            if most_rate < rate_min:
                return _d2d_shortfall(problem, most_rate, scaled.d2d_rate_min_nats)
        if schedule.budgets_follow_time:
            d2d_time = _least_d2d_time(problem, gains, rate_min)
    if supplies and most_harvest * (1 - d2d_time) < energy_min:
        share = most_harvest * (1 - d2d_time) / needed
        return _energy_shortfall(problem, share, "all the time that the D2D pairs leave")

    interfering = gains.from_pairs_least[problem.info_rows] * schedule.slots[INFO_SLOT].d2d_on
    rate_nats = _most_rate(problem, gains.from_bs, pair_gains, interfering, energy_min, 1 - d2d_time)
    rate_bps_hz = rate_nats / NATS_PER_BIT / SLACK
    if rate_bps_hz < problem.info_rate_min_bps_hz * SLACK:
        return _rate_shortfall(problem, rate_bps_hz)
    return Bound(rate_bps_hz, relaxation=_relax(problem, gains, supplies, energy_min, 1 - d2d_time))


def _least_received_energy(problem: Problem, supplies: list[tuple[float, float]]) -> float:
    """Bound received power × time over the noise, with the harvester at its best efficiency for any input in reach."""
    # Each energy beam may have the whole budget, for a short time.
    most_received = max((problem.energy_users * beams + pairs for beams, pairs in supplies), default=0.0)
    most_received_w = most_received * problem.noise_w / SLACK
    efficiency = problem.harvester.most_efficiency(most_received_w, problem.harvest_efficiency)
    return problem.energy_min_w / (max(efficiency, _TINY) * problem.noise_w)


def _relax(
    problem: Problem, gains: _Gains, supplies: list[tuple[float, float]], energy_min: float, bs_time: float
) -> Relaxation:
    """Return the relaxation. The floor R needs the share (2^(R/T) − 1) / gainᵢ of the budget for user i.

    The energy beams need the greatest (threshold − harvest from the pairs) / gain of any energy user.
    """
    time = min(1.0, bs_time + 1 - SLACK)
    info_gains = gains.from_bs[problem.info_rows] + 1e-100
    least_sinr = math.expm1(min(problem.info_rate_min_bps_hz * SLACK * NATS_PER_BIT / time, 400))
    energy_beams = max([0.0, *((energy_min - pairs) / (beams + _TINY) for beams, pairs in supplies)])
    return Relaxation(info_gains, time, least_sinr / info_gains, energy_beams)


def _rate_shortfall(problem: Problem, most_bps_hz: float) -> Bound:
    return Bound(
        0.0,
        f"the information users can have at most {most_bps_hz:.3g} bps/Hz each, which is short of "
        f"info_rate_min_bps_hz = {problem.info_rate_min_bps_hz:g}",
    )


def _d2d_shortfall(problem: Problem, most_nats: float, needed_nats: float) -> Bound:
    return Bound(
        0.0,
        f"the D2D pairs can have at most {most_nats / NATS_PER_BIT:.3g} bps/Hz each: their SINR stays "
        f"{-db_from_ratio(math.expm1(most_nats) / math.expm1(needed_nats)):.1f} dB short of "
        f"d2d_rate_min_bps_hz = {problem.d2d_rate_min_bps_hz:g}",
    )


def _energy_shortfall(problem: Problem, share: float, time: str) -> Bound:
    return Bound(
        0.0,
        f"with all the power and {time}, an energy user stays {-db_from_ratio(share):.1f} dB short of "
        f"energy_min_dbm = {problem.energy_min_dbm:g}",
    )


def _extreme_gains(problem: Problem, links: Links) -> _Gains:
    """Bound the gains over all θ. A link from a pair has a gain between max(|d| − s, 0)² and (|d| + s)².

    d is its direct path, and s = Σₙ |irs_to_rx[r, n]|·|tx_to_irs[n, k]|. Each gain is an SNR at the full budget.
    """
    antennas, users = problem.bs_antennas, problem.info_users + problem.energy_users
    direct, reflected = (
        np.abs(links.direct[:, antennas:]),
        np.abs(links.irs_to_rx) @ np.abs(links.tx_to_irs[:, antennas:]),
    )
    from_bs = power_of(links.direct[:users, :antennas]).sum(1)
    if problem.irs_elements:
        rows_at_once = max(1, _MAX_ENTRIES_AT_ONCE // ((problem.irs_elements + antennas) * antennas))
        for first in range(0, users, rows_at_once):
            rows = slice(first, min(first + rows_at_once, users))
            paths = links.irs_to_rx[rows, :, None] * links.tx_to_irs[:, :antennas]
            from_bs[rows] = _most_array_gain(np.concatenate([links.direct[rows, None, :antennas], paths], axis=1))
    return _Gains(from_bs, (direct + reflected) ** 2, np.maximum(direct - reflected, 0) ** 2)


def _most_array_gain(paths: Complexes) -> Reals:
    """Bound ‖Σₙ θₙcₙ‖² for each receiver's paths cₙ, (receivers, paths, antennas).

    For any weights w > 0 it is at most Σwₙ · λmax(Σ cₙᴴcₙ / wₙ), by Cauchy–Schwarz. Each pass moves the weights toward
    the best ones, which give the value of the semidefinite relaxation.
    """
    scale = np.abs(paths).max(axis=(1, 2), keepdims=True) + _TINY
    paths = seen = paths / scale
    adjoint = paths.conj().transpose(0, 2, 1)
    for passes_left in (2, 1, 0):
        weights = np.sqrt(power_of(seen).sum(2, keepdims=True)) + 1e-12
        matrix = weights.sum(1, keepdims=True) * (adjoint @ (paths / weights))
        if passes_left:
            seen = seen @ matrix
    most: Reals = np.linalg.eigvalsh(matrix)[:, -1] * scale[:, 0, 0] ** 2
    return np.maximum(most, 0)


def _pairs_are_far_apart(problem: Problem, gains: _Gains, rate_nats: float) -> bool:
    """Say whether each pair exceeds this rate with all at full power; then `_common_pair_rate` can prove nothing."""
    own = gains.from_pairs_most[problem.d2d_rows].diagonal().tolist()
    crosses = gains.from_pairs_least[problem.d2d_rows].tolist()
    return all(
        math.log1p(own[pair] / (1 + sum(cross[:pair] + cross[pair + 1 :]))) > 1.01 * rate_nats
        for pair, cross in enumerate(crosses)
    )


def _common_pair_rate(problem: Problem, gains: _Gains, power: float) -> float:
    """Bound the rate in nats that all pairs can have at once, with the base station silent.

    With F the cross gains and u the noise, both over each pair's own gain, a common SINR γ needs p ≥ γ·(F·p + u). As
    p_k ≤ power, γ ≤ 1 / ρ(F + u·e_kᵀ / power) for each k; we take the pair with the weakest link.
    """
    own = gains.from_pairs_most[problem.d2d_rows].diagonal()
    weakest = own.argmin()
    if own[weakest] < _TINY:
        return 0.0
    coupling = gains.from_pairs_least[problem.d2d_rows] / own[:, None]
    coupling.flat[:: len(own) + 1] = 0
    coupling[:, weakest] += 1 / (own * power)
    return math.log1p(1 / max(np.abs(np.linalg.eigvals(coupling)).max(), 1 / (own[weakest] * power)))


def _least_d2d_time(problem: Problem, gains: _Gains, rate_min_nats: float) -> float:
    """A pair with time t has power 1/t, so each lower bound on t limits the power and yields a better bound."""
    own = min(gains.from_pairs_most[problem.d2d_rows].diagonal().tolist())
    time = min(1.0, rate_min_nats**2 / own)  # as ln(1 + x) ≤ √x
    for _ in range(3):
        time = max(time, rate_min_nats / math.log1p(own / max(time, 1e-100)))
    return min(1.0, rate_min_nats / _common_pair_rate(problem, gains, 1 / max(time, 1e-100)))


def _most_rate(
    problem: Problem, from_bs: Reals, pair_gains: Reals, interfering: Reals, energy_min: float, bs_time: float
) -> float:
    """Bound the worst user's rate in nats, with no interference between beams.

    What an energy user harvests from the pairs saves energy time, but the same powers disturb the information users.
    We split the range of that harvest into intervals, and give each the best of both its ends.
    """
    users, harvesters = problem.info_users, problem.energy_users
    info_time = bs_energy = np.array([[bs_time]])
    disturbance = np.ones((1, 1, users))
    if harvesters:
        from_beams = from_bs[problem.energy_rows, None] + _TINY
        from_pairs = pair_gains.sum(1, keepdims=True) * _PAIR_LEVELS
        energy_time = energy_min / (harvesters * from_beams + from_pairs[:, 1:])
        info_time = np.maximum(bs_time - energy_time, _TINY)
        bs_energy = bs_time - np.maximum(energy_min - from_pairs[:, 1:] * bs_time, 0) / from_beams
        if problem.d2d_pairs:
            least_ratio = (interfering / (pair_gains[:, None] + 1e-100)).min(2)
            disturbance = 1 + from_pairs[:, :-1, None] * least_ratio[:, None]
    costs = disturbance / (from_bs[problem.info_rows] + 1e-100)  # each user's power for an SINR of 1
    sinr = np.minimum(1 / costs.max(2), np.maximum(bs_energy, 0) / np.maximum(info_time * costs.sum(2), _TINY))
    if users > problem.bs_antennas:  # Σ SINR / (1 + SINR) < M
        sinr = np.minimum(sinr, problem.bs_antennas / (users - problem.bs_antennas))
    return float((info_time * np.log1p(sinr)).max(1).min())


def water_level(weights: Reals, gains: Reals, least: Reals, total: float) -> float:
    """Return the level μ at which the powers of `powers_at` sum to `total`. All arrays are (links,).

    Those powers maximise Σ weightᵢ·log(1 + gainᵢ·qᵢ) subject to Σ qᵢ ≤ total and qᵢ ≥ leastᵢ.
    """
    wanted = weights > 0
    ground = (1 / gains + least)[wanted]
    order = np.argsort(ground / weights[wanted])
    # Filling the k lowest links alone gives a level that is never below the true one, and equals it for the right k.
    levels = (max(total - least.sum(), 0) + ground[order].cumsum()) / weights[wanted][order].cumsum()
    return float(levels.min())


def powers_at(level: float, weights: Reals, gains: Reals, least: Reals) -> Reals:
    """Return qᵢ = max(weightᵢ·μ − 1 / gainᵢ, leastᵢ)."""
    return np.maximum(weights * level - 1 / gains, least)


def most_sum_rate_bps_hz(problem: Problem, proved: Bound) -> float:
    """Water-filling over the power that the energy users leave."""
    relaxed = _relaxation(proved)
    return _sum_rate_bps_hz(problem, relaxed, _powers(problem, relaxed, np.inf)) / SLACK


def least_power_w(problem: Problem, proved: Bound) -> float:
    """The power that brings each user to the floor R, qᵢ = (2^(R/T) − 1) / gainᵢ, plus the energy beams'."""
    relaxed = _relaxation(proved)
    return _transmit_power_w(problem, relaxed, relaxed.least_powers) * SLACK


def most_energy_efficiency_bps_hz_w(problem: Problem, proved: Bound) -> float:
    """Dinkelbach's method: at the efficiency λ, water-filling maximises rate − λ·consumed power.

    If that maximum is F ≥ 0, no design exceeds λ + F / (the least consumed power), so it may stop at any step.
    """
    relaxed = _relaxation(proved)
    least_consumed_w = problem.consumed_power_w(_transmit_power_w(problem, relaxed, relaxed.least_powers))
    efficiency, level, limit = 0.0, np.inf, np.inf
    for _ in range(30):
        powers = _powers(problem, relaxed, level)
        rate = _sum_rate_bps_hz(problem, relaxed, powers)
        consumed_w = problem.consumed_power_w(_transmit_power_w(problem, relaxed, powers))
        limit = min(limit, efficiency + max(rate - efficiency * consumed_w, 0) / least_consumed_w)
        efficiency = rate / consumed_w
        if limit <= efficiency * (1 + 1e-9) or not efficiency:
            break
        level = problem.amplifier_efficiency / (efficiency * problem.bs_power_w * NATS_PER_BIT)
    return limit / SLACK


def _relaxation(proved: Bound) -> Relaxation:
    if proved.relaxation is None:
        raise ValueError("this problem has no bound")
    return proved.relaxation


def _powers(problem: Problem, relaxed: Relaxation, most_level: float) -> Reals:
    """Return the water-filling shares q, (I,), with T·Σq + energy beams ≤ 1, at a level of at most `most_level`."""
    links = problem.weights, relaxed.gains, relaxed.least_powers
    # The margin covers the rounding in μ − 1 / gain, which can swallow all the power of a very weak link.
    level = water_level(*links, total=1 / SLACK - relaxed.energy_beams / relaxed.time) * (1 + 1e-14)
    return powers_at(min(level, most_level), *links)


def _sum_rate_bps_hz(problem: Problem, relaxed: Relaxation, powers: Reals) -> float:
    """Return T·Σᵢ weightᵢ·log2(1 + gainᵢ·qᵢ), for the shares q, (I,)."""
    return relaxed.time * float(problem.weights @ np.log1p(relaxed.gains * powers)) / NATS_PER_BIT


def _transmit_power_w(problem: Problem, relaxed: Relaxation, powers: Reals) -> float:
    """Return P_max·(T·Σᵢ qᵢ + energy beams), for the shares q, (I,)."""
    return problem.bs_power_w * (relaxed.time * float(powers.sum()) + relaxed.energy_beams)
