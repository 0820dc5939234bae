"""Compare the two starts of `alternating` with `joint`, on the same draws.

python benchmarks/alternating_starts.py [--trials 16] [--seed 777]
"""

import argparse

import numpy as np

import irs_core
from irs_core.model.objectives import OBJECTIVES

CASES = [
    ("`paper`", "max-min", {}),
    ("`hotspot`, 32 elements", "max-min", {"preset": "hotspot", "irs_elements": 32}),
    ("`paper`, 4 antennas", "max-min", {"bs_antennas": 4}),
    ("`paper`", "sum-rate", {}),
    ("`paper`", "energy-efficiency", {}),
    ("`paper`, floor of 3 bps/Hz", "min-power", {"info_rate_min_bps_hz": 3}),
]


def merits(problems, objective, **keys):
    """Return each problem's objective, inverted where less is better, and 0 where it was not solved."""
    solutions = (irs_core.solve(each, objective=objective, trial=trial, **keys) for trial, each in enumerate(problems))
    exponent = 1 if OBJECTIVES[objective].more_is_better else -1
    return np.array([each.objective_value**exponent if each.objective_value else 0 for each in solutions])


def shares(problems, objective, protocol):
    """Return, for each start, the mean of its merit over `joint`'s, on the draws that `joint` solved."""
    joint = merits(problems, objective, protocol=protocol, solver="joint")
    starts = (merits(problems, objective, protocol=protocol, start=start) for start in ("best", "random"))
    return [(each[joint > 0] / joint[joint > 0]).mean() for each in starts]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=16)
    parser.add_argument("--seed", type=int, default=777)
    arguments = parser.parse_args()
    print("| Network | Objective | N-OTA, `best` | N-OTA, `random` | OTA, `best` | OTA, `random` |")
    print("|---|---|--:|--:|--:|--:|")
    for name, objective, keys in CASES:
        scenario = irs_core.Scenario(**keys)
        problems = [irs_core.draw_problem(scenario, arguments.seed, trial) for trial in range(arguments.trials)]
        cells = [f"{100 * share:.1f} %" for each in ("nota", "ota") for share in shares(problems, objective, each)]
        print(f"| {name} | `{objective}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
