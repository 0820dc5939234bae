"""Count the draws on which a baseline beats the joint solver, over random sizes and SNRs from −10 to 250 dB."""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from irs_core import Problem, solve
from irs_core.model.objectives import OBJECTIVES
from irs_core.solvers.registry import AnyMethod, refusal

BASELINES = ("mrt", "zf", "rzf", "wmmse")
MARGIN = 1e-5  # a baseline wins if it is better by more than this share


def downlink(rng: np.random.Generator, antennas: int, users: int, elements: int, snr_db: float, **keys) -> Problem:
    """Rayleigh links. With random phases the surface adds as much power as the direct path, whose SNR is given."""
    direct, irs_to_rx, tx_to_irs = (
        rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)
        for shape in ((users, antennas), (users, elements), (elements, antennas))
    )
    levels = {"bs_power_dbm": 30, "d2d_power_dbm": 0, "noise_dbm": 30 - snr_db, "energy_min_dbm": 0}
    others = {"energy_users": 0, "d2d_pairs": 0, "d2d_rate_min_bps_hz": 0, "harvest_efficiency": 1}
    return Problem(direct, irs_to_rx / np.sqrt(elements), tx_to_irs, users, **levels, **others, **keys)


def count_losses(draws: int, rng: np.random.Generator) -> None:
    print("| Objective | Comparisons | Won by a baseline | Its largest lead |\n|---|--:|--:|--:|")
    for name, objective in OBJECTIVES.items():
        leads = []
        for trial in range(draws):
            antennas, users, snr_db = rng.integers(1, 7), rng.integers(1, 6), rng.choice([-10, 0, 10, 30, 60, 200, 250])
            floor = 0.3 if objective.needs_rate_floor else 0.0
            problem = downlink(rng, antennas, users, 12, snr_db, info_rate_min_bps_hz=floor)
            keys = {"objective": name, "phases": str(rng.choice(["optimized", "random"]))}
            ours = solve(problem, solver="joint", trial=trial, **keys)
            merit = objective.merit(ours.evaluation) if ours.status == "ok" else -np.inf
            able = [solver for solver in BASELINES if not refusal(problem, AnyMethod(solver=solver, **keys))]
            for theirs in (solve(problem, solver=solver, trial=trial, **keys) for solver in able):
                if theirs.status == "ok" and theirs.objective_value > 0:
                    leads.append((objective.merit(theirs.evaluation) - merit) / theirs.objective_value)
        wins = [lead for lead in leads if lead > MARGIN]
        print(f"| `{name}` | {len(leads)} | {len(wins)} | {max(wins, default=0):.2%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        count_losses(arguments.draws, np.random.default_rng(arguments.seed))


if __name__ == "__main__":
    main()
