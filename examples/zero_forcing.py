"""A baseline: zero-forcing beams, random phases, and only as much D2D power and energy time as are needed."""

import numpy as np

from irs_core import Design

MARGIN = 1.001  # aim a little above each threshold


def solve(problem, protocol, theta):
    channel = problem.channel(theta)
    from_bs, pair_gains = channel[:, : problem.bs_antennas], np.abs(channel[:, problem.bs_antennas :]) ** 2
    info, energy, d2d = problem.info_rows, problem.energy_rows, problem.d2d_rows
    shared = protocol == "nota"  # pairs transmit while the base station does

    # Null the D2D receivers too, if they are listening and there are antennas to spare.
    spare = problem.bs_antennas >= problem.info_users + problem.d2d_pairs
    nulled = from_bs[d2d] if shared and spare else from_bs[:0]
    w = np.linalg.pinv(np.vstack([from_bs[info], nulled]))[:, : problem.info_users]
    v = (from_bs[energy] - from_bs[energy] @ np.linalg.pinv(nulled) @ nulled).conj().T
    v *= np.sqrt(problem.bs_power_w / max(problem.energy_users, 1)) / np.linalg.norm(v, axis=0)
    w *= np.sqrt(problem.bs_power_w) / np.linalg.norm(w)

    leak_w = np.maximum(received_w(from_bs[d2d], w), received_w(from_bs[d2d], v)) if shared else 0
    for d2d_time in [1.0] if shared else np.linspace(0.02, 0.98, 49):
        p = least_powers(pair_gains[d2d], problem.noise_w + leak_w, problem.d2d_rate_min_bps_hz / d2d_time)
        if np.all((p >= 0) & (d2d_time * p <= problem.d2d_power_w)):
            break
    else:
        return None

    harvest_w = problem.harvest_efficiency * received_w(from_bs[energy], v)
    others = [np.max(MARGIN * problem.energy_min_w / harvest_w, initial=0)]
    if not shared:
        others.append(d2d_time if p.any() else 0)
    return Design(w=w, v=v, p=p, t=[1 - sum(others), *others], theta=theta) if sum(others) < 1 else None


def received_w(rows, beams):
    return (np.abs(rows @ beams) ** 2).sum(axis=1)


def least_powers(gains, noise_w, rate_bps_hz):
    """Solve pₖ·gₖₖ = SINR·(Σⱼ pⱼ·gₖⱼ + noise) over j ≠ k. A negative power means that there is no solution."""
    sinr, own = MARGIN * (2**rate_bps_hz - 1), np.diag(gains.diagonal())
    return np.linalg.solve(own - sinr * (gains - own), sinr * noise_w * np.ones(len(gains)))
