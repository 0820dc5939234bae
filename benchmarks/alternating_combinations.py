"""Compare `alternating` with `joint` on random combinations of sizes, budgets, objectives and protocols.

python benchmarks/alternating_combinations.py [--combinations 500] [--seed 1]

Combinations are drawn until `joint` has solved that many. One that `alternating` does not solve counts as 0 %.
"""

import argparse
import time
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits

from irs_core import Scenario, draw_problem, solve
from irs_core.solving import warm_up

SCENARIO = {
    "preset": ["paper", "paper", "hotspot"],
    "bs_antennas": [1, 2, 3, 4, 6, 8],
    "irs_elements": [4, 8, 16, 32],
    "info_users": [1, 2, 3, 4],
    "energy_users": [0, 0, 1, 2, 3],
    "d2d_pairs": [0, 0, 1, 2, 3, 4],
    "bs_power_dbm": [10, 20, 30],
    "noise_dbm": [-104, -104, -80],
    "d2d_rate_min_bps_hz": [0.1, 0.4, 1],
    "info_rate_min_bps_hz": [0, 0, 0, 0.3],
    "bs_irs_path_loss": [False, True],
    "harvester": ["linear"] * 5 + ["logistic"],
}
METHOD = {
    "objective": ["max-min", "sum-rate", "min-power", "energy-efficiency"],
    "protocol": ["nota", "ota"],
    "phases": ["optimized"] * 4 + ["random", "none"],
    "phase_bits": [0, 0, 0, 0, 1, 2],
}


def combination(seed, trial):
    """Return the keys of a scenario and of a method."""
    rng = np.random.default_rng([seed, trial])
    scenario, method = (
        {key: each[rng.integers(len(each))] for key, each in keys.items()} for keys in (SCENARIO, METHOD)
    )
    if method["objective"] == "min-power":
        scenario["info_rate_min_bps_hz"] = float(rng.choice([0.3, 1, 3]))
    elif method["objective"] != "max-min" and rng.random() < 0.3:
        scenario["user_weights"] = rng.uniform(0.2, 2, scenario["info_users"]).round(2).tolist()
    return scenario, method


def merit(seed, trial, solver):
    """Return the objective's value, inverted where less is better, and 0 if the solver finds no design."""
    scenario, method = combination(seed, trial)
    problem = draw_problem(Scenario(**scenario), seed, trial)
    value = solve(problem, solver=solver, seed=seed, trial=trial, **method).objective_value
    return value ** (-1 if method["objective"] == "min-power" else 1) if value else 0.0


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--combinations", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warm_up("alternating")
    threadpool_limits(1)
    shares, seconds, trials = [], 0.0, count()
    while len(shares) < arguments.combinations:
        if best := merit(arguments.seed, trial := next(trials), "joint"):
            began = time.process_time()
            shares.append(merit(arguments.seed, trial, "alternating") / best)
            seconds += time.process_time() - began
            if shares[-1] < 0.9:
                print(f"{shares[-1]:.1%} in trial {trial}:", *combination(arguments.seed, trial), flush=True)
    found = np.array(shares)
    print(
        f"Of {len(found)} combinations, `alternating` is below 90 % of `joint` in {(found < 0.9).sum()}, "
        f"and `joint` below 90 % of `alternating` in {(found > 1 / 0.9).sum()}. The median share is "
        f"{np.median(found):.1%} and the worst {found.min():.1%}. A trial takes {seconds / len(found):.2f} s."
    )


if __name__ == "__main__":
    main()
