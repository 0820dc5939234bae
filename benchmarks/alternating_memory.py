"""The peak memory of a process that solves one trial with `alternating`, as the network grows."""

import multiprocessing

import numpy as np
from threadpoolctl import threadpool_limits

from irs_core import Scenario, draw_problem, solve
from memory import peak_mib

NETWORK = {"bs_antennas": 16, "info_users": 8, "energy_users": 4, "d2d_pairs": 4, "d2d_rate_min_bps_hz": 0.1}
ELEMENTS = (100, 500, 1000, 2000)


def size_and_peak_mib(elements: int) -> tuple[int, float]:
    threadpool_limits(1)
    scenario = Scenario(**NETWORK, irs_elements=elements)
    solution = solve(draw_problem(scenario), solver="alternating", max_rounds=2)
    assert solution.iterations, solution.message
    links = scenario.info_users + scenario.d2d_pairs
    return (elements + scenario.bs_antennas) * links * (links + scenario.energy_users), peak_mib()


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        sizes, peaks_mib = zip(*pool.map(size_and_peak_mib, ELEMENTS, chunksize=1), strict=True)
    for size, peak in zip(sizes, peaks_mib, strict=True):
        print(f"size {size:,}: {peak:.0f} MiB")
    slope_mib, base_mib = np.polyfit(sizes, peaks_mib, 1)
    print(f"That is {base_mib:.0f} MiB, plus {slope_mib * 2**20 / 1e3:.2f} kB for each unit of size.")


if __name__ == "__main__":
    main()
