"""Compare the joint solver's default search with many starts, on fresh draws of easy and hard networks."""

import argparse
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from irs_core import Scenario, Solution, draw_problem, solve
from irs_core.solving import warm_up

PASSIVE = {"bs_irs_path_loss": True}
CROWD = {"bs_antennas": 4, "irs_elements": 16, "info_users": 3, "energy_users": 3, "d2d_pairs": 4}
# Each network, and a gain in dB for the links from its surface.
NETWORKS = {
    "`paper`": (Scenario(), 0),
    "`hotspot`": (Scenario(preset="hotspot"), 0),
    "tight thresholds": (Scenario(**PASSIVE, energy_min_dbm=-66, d2d_rate_min_bps_hz=1), 0),
    "five pairs": (Scenario(d2d_pairs=5), 0),
    "six close pairs": (Scenario(d2d_pairs=6, d2d_distance_max_m=10), 0),
    "crowded": (Scenario(**CROWD), 0),
    "crowded, with path loss": (Scenario(**PASSIVE, **CROWD, bs_power_dbm=10, energy_min_dbm=-72), 50),
    "blocked": (Scenario(**PASSIVE, irs_elements=64, direct_loss_db=55, energy_min_dbm=-105), 0),
}


def table_row(name: str, protocol: str, phases: str, draws: int, starts: int, seed: int) -> str:
    scenario, gain_db = NETWORKS[name]
    problems = [draw_problem(scenario, seed, trial) for trial in range(draws)]
    problems = [replace(each, irs_to_rx=each.irs_to_rx * 10 ** (gain_db / 20)) for each in problems]

    def solve_all(seed: int, **settings: int) -> list[Solution]:
        return [solve(each, protocol, phases, "joint", seed, trial, **settings) for trial, each in enumerate(problems)]

    began = time.process_time()
    default = solve_all(seed)
    seconds = (time.process_time() - began) / draws
    many = solve_all(seed + (phases == "optimized"), min_starts=starts)  # another seed would draw other random phases
    rates, others = (np.array([each.min_rate_bps_hz or 0 for each in found]) for found in (default, many))
    best = np.maximum(rates, others)
    proved = sum(each.status == "infeasible" for each in default)
    if not best.any():
        return f"| {name} | {protocol} | - | 0 | {proved} | 0 | - | {seconds * 1e3:.1f} |"
    gaps = [1 - each.min_rate_bps_hz / each.upper_bound_bps_hz for each in default if each.status == "ok"]
    return (
        f"| {name} | {protocol} | {rates.sum() / best.sum():.2%} | {(rates > 0).sum()} | {proved} "
        f"| {((rates == 0) & (best > 0)).sum()} | {np.median(gaps):.1%} | {seconds * 1e3:.1f} |"
    )


def power_steps(draws: int, seed: int) -> str:
    """Count the steps of 1 dB, from 17 to 23 dBm, at which the crowded network's rate falls by more than 1 %."""
    rates = np.zeros((draws, 7))
    for trial, step in np.ndindex(rates.shape):
        problem = draw_problem(Scenario(**CROWD, bs_power_dbm=17 + step), seed, trial)
        rates[trial, step] = solve(problem, solver="joint", seed=seed, trial=trial).min_rate_bps_hz or 0
    solved = rates[:, :-1] > 0
    losses = 1 - rates[:, 1:][solved] / rates[:, :-1][solved]
    return f"1 dB more lost over 1 % in {(losses > 0.01).sum()} of {len(losses)} steps; {losses.max():.1%} at worst."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--starts", type=int, default=200)
    parser.add_argument("--seed", type=int, default=314)
    parser.add_argument("--phases", choices=("optimized", "random"), default="optimized")
    parser.add_argument("--power-steps", action="store_true", help="follow the crowded network over its power instead")
    keys = vars(parser.parse_args())
    warm_up("joint")
    if keys.pop("power_steps"):
        with threadpool_limits(1):
            print(power_steps(keys["draws"], keys["seed"]))
        return
    print("| Network | Protocol | Of the best | Solved | Proved infeasible | Missed | Median gap to bound | ms |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    with threadpool_limits(1):
        for name in NETWORKS:
            for protocol in ("nota", "ota"):
                print(table_row(name, protocol, **keys), flush=True)


if __name__ == "__main__":
    main()
