"""The baselines against the joint solver: the speed of `wmmse`, and every baseline's mean on the same draws.

It exits with 1 if a baseline beats `joint` in the mean, or does no better with optimised phases than with random ones.
"""

import argparse
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from irs_core import Problem, Scenario, draw_problem, solve
from irs_core.model.objectives import OBJECTIVES
from irs_core.solvers.baselines import BASELINES
from irs_core.solvers.registry import AnyMethod, refusal
from irs_core.solving import warm_up

SEED = 1
SAME = 1e-3  # means that differ by less than this share count as equal


def problems(draws: int, **keys) -> list[Problem]:
    """Four antennas and three users. Every link is Rayleigh; the noise is 0 dBm, and so the power in dBm is an SNR."""
    gains_db = {"bs_to_info": 0, "bs_to_irs": -5, "irs_to_info": -5}
    links = {name: {"gain_db": gain_db, "rician_factor_db": -np.inf} for name, gain_db in gains_db.items()}
    scenario = Scenario(bs_antennas=4, info_users=3, energy_users=0, d2d_pairs=0, noise_dbm=0, links=links, **keys)
    return [draw_problem(scenario, SEED, trial) for trial in range(draws)]


def compare_speed(draws: int) -> None:
    """The solvers take turns, so that the machine's load touches them alike."""
    print("| SNR, dB | `joint`, ms | `wmmse`, ms | Ratio | `joint`, bps/Hz | `wmmse`, bps/Hz |")
    print("|--:|--:|--:|--:|--:|--:|")
    for snr_db in (-20, -10, 0, 10):
        seconds, rates = np.zeros(2), np.zeros(2)
        for trial, problem in enumerate(problems(draws, irs_elements=100, bs_power_dbm=snr_db)):
            for index, solver in enumerate(("joint", "wmmse")):
                began = time.process_time()
                rates[index] += solve(problem, solver=solver, objective="sum-rate", trial=trial).sum_rate_bps_hz / draws
                seconds[index] += (time.process_time() - began) / draws
        times = f"{seconds[0] * 1e3:.1f} | {seconds[1] * 1e3:.1f} | {seconds[1] / seconds[0]:.1f}×"
        print(f"| {snr_db} | {times} | {rates[0]:.3f} | {rates[1]:.3f} |", flush=True)


def values(drawn: list[Problem], **method) -> np.ndarray:
    """More is better: a power becomes its inverse, so that an unsolved draw can count as 0."""
    found = [solve(problem, trial=trial, **method).objective_value for trial, problem in enumerate(drawn)]
    exponent = 1 if OBJECTIVES[method["objective"]].more_is_better else -1
    return np.array([each**exponent if each else 0.0 for each in found])


def compare_means(draws: int) -> bool:
    print("\n| Objective | Solver | Optimised phases, share of `joint` | Random phases, share of `joint` |")
    print("|---|---|--:|--:|")
    in_order = True
    for name, objective in OBJECTIVES.items():
        floor = 1.0 if objective.needs_rate_floor else 0.0
        drawn = problems(draws, irs_elements=8, bs_power_dbm=10, static_power_dbm=5, info_rate_min_bps_hz=floor)
        best = values(drawn, solver="joint", objective=name).mean()
        for solver in BASELINES:
            if refusal(drawn[0], AnyMethod(solver=solver.name, objective=name)):
                continue
            optimized, random = (
                values(drawn, solver=solver.name, objective=name, phases=phases).mean() / best
                for phases in ("optimized", "random")
            )
            in_order &= random < optimized <= 1 + SAME
            print(f"| `{name}` | `{solver.name}` | {optimized:.2%} | {random:.2%} |", flush=True)
    return in_order


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    draws = parser.parse_args().draws
    for name in ("joint", *(solver.name for solver in BASELINES)):
        warm_up(name)
    solve(problems(1)[0], solver="joint", objective="sum-rate")
    threadpool_limits(1)
    compare_speed(draws)
    if not compare_means(draws):
        sys.exit("A baseline beats joint, or gains nothing from optimised phases.")


if __name__ == "__main__":
    main()
