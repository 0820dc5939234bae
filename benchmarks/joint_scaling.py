"""Time and memory of the joint solver as the surface and the network grow."""

import argparse
import multiprocessing
import time
import tracemalloc

from threadpoolctl import threadpool_limits

from irs_core import Scenario, draw_problem, solve
from irs_core.solving import warm_up
from memory import peak_mib

LARGE = {"bs_antennas": 64, "info_users": 16, "energy_users": 8, "d2d_pairs": 10, "d2d_rate_min_bps_hz": 0.1}
SIZES = {
    "100 elements": {"irs_elements": 100},
    "1,000 elements": {"irs_elements": 1000},
    "4,096 elements": {"irs_elements": 4096},
    "64 antennas, 16 + 8 users, 10 pairs, 100 elements": {**LARGE, "irs_elements": 100},
}


def time_sizes(protocol: str, draws: int) -> dict[str, list[tuple[float, str]]]:
    """Return each draw's seconds and status. The sizes take turns, so that the machine's load touches them alike."""
    found = {name: [] for name in SIZES}
    for trial in range(draws):
        for name, keys in SIZES.items():
            problem = draw_problem(Scenario(**keys), 2, trial)
            began = time.process_time()
            status = solve(problem, protocol, solver="joint").status
            found[name].append((time.process_time() - began, status))
    return found


def memory_mib(keys: dict, protocol: str, trial: int) -> tuple[float, float]:
    """Return the peak of one solve and of the whole process, which must be a fresh one."""
    warm_up("joint")
    problem = draw_problem(Scenario(**keys), 2, trial)
    tracemalloc.start()
    solve(problem, protocol, solver="joint")
    return tracemalloc.get_traced_memory()[1] / 2**20, peak_mib()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    draws = parser.parse_args().draws
    warm_up("joint")
    threadpool_limits(1)
    print("| Size | Protocol | Seconds | Against 100 elements | Solved | Solve's MiB | Process's MiB |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for protocol in ("nota", "ota"):
        first = None
        for name, found in time_sizes(protocol, draws).items():
            times_s, statuses = zip(*found, strict=True)
            seconds, solved = sum(times_s) / (draws - statuses.count("infeasible")), statuses.count("ok")
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                solve_mib, process_mib = pool.apply(memory_mib, (SIZES[name], protocol, statuses.index("ok")))
            first = first or seconds
            figures = f"{seconds:.3g} | {seconds / first:.1f}× | {solved}/{draws} | {solve_mib:.1f} | {process_mib:.0f}"
            print(f"| {name} | {protocol} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
