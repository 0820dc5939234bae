"""Time and memory of the joint solver as the surface and the network grow. Each size runs in a process of its own."""

import argparse
import multiprocessing
import resource
import time
import tracemalloc

from threadpoolctl import threadpool_limits

from irs_core import Scenario, draw_problem, solve
from irs_core.solving import warm_up

LARGE = {"bs_antennas": 64, "info_users": 16, "energy_users": 8, "d2d_pairs": 10, "d2d_rate_min_bps_hz": 0.1}
SIZES = {
    "100 elements": {"irs_elements": 100},
    "1,000 elements": {"irs_elements": 1000},
    "4,096 elements": {"irs_elements": 4096},
    "64 antennas, 16 + 8 users, 10 pairs, 100 elements": {**LARGE, "irs_elements": 100},
}


def measure(keys: dict, protocol: str, draws: int) -> tuple[float, int, float, float]:
    """Return the seconds a searched draw, how many were solved, one solve's MiB and the whole process's."""
    warm_up("joint")
    problems = [draw_problem(Scenario(**keys), 1, trial) for trial in range(draws)]
    with threadpool_limits(1):
        began = time.process_time()
        statuses = [solve(problem, protocol, solver="joint").status for problem in problems]
        seconds = (time.process_time() - began) / (draws - statuses.count("infeasible"))
        tracemalloc.start()
        solve(problems[statuses.index("ok")], protocol, solver="joint", seed=1)
    peak_kib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, statuses.count("ok"), tracemalloc.get_traced_memory()[1] / 2**20, peak_kib / 2**10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    draws = parser.parse_args().draws
    print("| Size | Protocol | Seconds | Against 100 elements | Solved | Solve's MiB | Process's MiB |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for protocol in ("nota", "ota"):
        first = None
        for name, keys in SIZES.items():
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, solved, solve_mib, process_mib = pool.apply(measure, (keys, protocol, draws))
            first = first or seconds
            figures = f"{seconds:.3g} | {seconds / first:.1f}× | {solved}/{draws} | {solve_mib:.1f} | {process_mib:.0f}"
            print(f"| {name} | {protocol} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
