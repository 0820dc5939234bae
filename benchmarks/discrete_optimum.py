"""Compare a solver's discrete phases with the best of all patterns, on fresh draws.

python benchmarks/discrete_optimum.py [--draws 200] [--seed 1] [--solver joint]

Each draw has its own numbers of antennas and elements, and its own strengths of the direct path and the signal.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

from irs_core import Problem, solve
from irs_core.solving import warm_up

# The objective, the users, the elements, the bits, and what share of `--draws` to make.
CASES = [
    ("max-min", (1, 1), (6, 12), 1, 1),
    ("max-min", (1, 1), (13, 18), 1, 1),
    ("max-min", (1, 1), (7, 9), 2, 1),
    ("max-min", (2, 4), (6, 12), 1, 1),
    ("max-min", (2, 4), (13, 14), 1, 0.25),
    ("sum-rate", (2, 4), (6, 8), 1, 0.25),
]


def draw(rng, users, elements):
    users, elements = (int(rng.integers(low, high + 1)) for low, high in (users, elements))
    antennas, direct_gain, snr_db = rng.choice([1, 2, 4]), rng.choice([0, 0.3, 1]), rng.choice([-10, 0, 10, 30])
    direct, irs_to_rx, tx_to_irs = (
        rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)
        for shape in ((users, antennas), (users, elements), (elements, antennas))
    )
    links = direct_gain * direct, irs_to_rx / np.sqrt(elements), tx_to_irs
    return Problem(*links, users, 0, 0, 30, 0, 30.0 - snr_db, 0, 0, 1)


def every_theta(elements, bits):
    digits = np.arange(2 ** (bits * elements))[:, None] >> (bits * np.arange(elements))
    return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)[digits % 2**bits]


def best_least_sinr(problem, thetas):
    """Balance the SINRs of the dual uplink. A pattern's optimum lies between its least and its greatest SINR."""
    paths = problem.irs_to_rx.T[:, :, None] * problem.tx_to_irs[:, None, :]
    rows = (problem.direct + np.tensordot(thetas, paths, 1)) * np.sqrt(problem.bs_power_w / problem.noise_w)
    if problem.info_users == 1:
        return (abs(rows) ** 2).sum((1, 2)).max()
    grams, shares = rows @ rows.conj().swapaxes(1, 2), np.full(rows.shape[:2], 1 / problem.info_users)
    while True:
        errors = np.linalg.inv(np.eye(problem.info_users) + grams * shares[:, None, :]).diagonal(0, 1, 2).real
        sinrs = 1 / errors - 1
        if sinrs.max() <= (best := sinrs.min(1).max()) * (1 + 1e-6):
            return best
        may_win = sinrs.max(1) >= best
        grams, shares = grams[may_win], (shares / np.sqrt(sinrs))[may_win]
        shares /= shares.sum(1, keepdims=True)


def share_of_optimum(problem, solution, bits):
    """Compare the least SINR with its exact optimum, and the sum rate with `joint`'s at each fixed pattern."""
    thetas = every_theta(problem.irs_elements, bits)
    if solution.objective == "max-min":
        return solution.min_sinr / best_least_sinr(problem, thetas)
    fixed = (solve(problem.with_fixed_phases(theta), solver="joint", objective="sum-rate") for theta in thetas)
    return solution.objective_value / max(each.objective_value for each in fixed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--solver", default="joint")
    arguments = parser.parse_args()
    warm_up(arguments.solver)
    threadpool_limits(1)
    print("| Objective | Users | Elements | Bits | Draws | Mean share | Worst share | ms a trial |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for case, (objective, users, elements, bits, part) in enumerate(CASES):
        shares, seconds = [], 0.0
        for trial in range(int(part * arguments.draws)):
            problem = draw(np.random.default_rng([arguments.seed, case, trial]), users, elements)
            began = time.process_time()
            solution = solve(problem, solver=arguments.solver, objective=objective, phase_bits=bits, trial=trial)
            seconds += time.process_time() - began
            shares.append(share_of_optimum(problem, solution, bits))
        sizes = " | ".join("–".join(map(str, sorted({*ends}))) for ends in (users, elements))
        figures = f"{np.mean(shares):.2%} | {min(shares):.2%} | {1e3 * seconds / len(shares):.1f}"
        print(f"| `{objective}` | {sizes} | {bits} | {len(shares)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
