"""Time the plain CVXPY script, `alternating` from both starts, and `joint` on the same `paper` draws, on one thread.

python benchmarks/solvers.py [--trials 16] [--seed 1] [--figure docs/figures/solvers.png]
"""

import argparse
import os
import platform
import sys
import time
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from threadpoolctl import threadpool_limits

import irs_core
from plain_script import solve_plain

PLAIN = "plain script"
RANDOM_START = "alternating, random start"  # the same algorithm as the plain script
MARKERS = {PLAIN: "s", RANDOM_START: "v", "alternating": "^", "joint": "o"}
PROTOCOLS = {"nota": "N-OTA", "ota": "OTA"}


@dataclass
class Record:
    seconds: list[float] = field(default_factory=list)
    rates_bps_hz: list[float] = field(default_factory=list)  # NaN where unsolved


def rate_bps_hz(solver, problem, protocol, seed):
    if solver != PLAIN:
        keys = {"start": "random"} if solver == RANDOM_START else {"solver": solver}
        rate = irs_core.solve(problem, protocol=protocol, seed=seed, **keys).min_rate_bps_hz
        return np.nan if rate is None else rate
    design = solve_plain(problem, protocol, seed)
    evaluation = design and irs_core.evaluate(problem, design, protocol)
    return evaluation.min_rate_bps_hz if evaluation and evaluation.feasible else np.nan


def measure(trials, seed):
    """The solvers take turns on each draw, so that a change in the machine's load touches them alike."""
    problems = [irs_core.draw_problem(irs_core.Scenario(), seed, trial) for trial in range(trials)]
    records = {(protocol, solver): Record() for protocol in PROTOCOLS for solver in MARKERS}
    for protocol, solver in records:
        if solver != PLAIN:  # compile outside the timing, on the first draw that is solved
            any(rate_bps_hz(solver, problem, protocol, 0) > 0 for problem in problems)
    with threadpool_limits(1):
        for trial, problem in enumerate(problems):
            for (protocol, solver), record in records.items():
                start = time.process_time()
                record.rates_bps_hz.append(rate_bps_hz(solver, problem, protocol, trial))
                record.seconds.append(time.process_time() - start)
            print(f"draw {trial + 1} of {trials}", file=sys.stderr)
    return records


def solved_by_all(records, protocol):
    return np.isfinite([records[protocol, solver].rates_bps_hz for solver in MARKERS]).all(0)


def print_table(records):
    print("| Solver | CPU time a trial | Speed-up | Speed-up under N-OTA / OTA | Mean rate, bps/Hz | Solved |")
    print("|---|--:|--:|--:|--:|--:|")
    common = np.array([solved_by_all(records, protocol) for protocol in PROTOCOLS])
    plain = np.array([records[protocol, PLAIN].seconds for protocol in PROTOCOLS])
    for solver in MARKERS:
        seconds = np.array([records[protocol, solver].seconds for protocol in PROTOCOLS])
        rates = np.array([records[protocol, solver].rates_bps_hz for protocol in PROTOCOLS])
        each = " / ".join(f"{ratio:,.0f}×" for ratio in plain.sum(1) / seconds.sum(1))
        print(
            f"| {solver} | {seconds.mean() * 1e3:,.1f} ms | {plain.sum() / seconds.sum():,.0f}× | {each} "
            f"| {rates[common].mean():.2f} | {np.isfinite(rates).sum()} of {rates.size} |"
        )
    print(f"\nThe figures are over both protocols. The mean rate is over the {common.sum()} trials that all solved.")


def hardware():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    processor = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), None)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("cvxpy", "clarabel", "numba"))
    return (
        f"{processor or platform.machine()}, one thread of {os.cpu_count()}, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )


def plot(records, path):
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (protocol, title) in zip(panels, PROTOCOLS.items(), strict=True):
        common = solved_by_all(records, protocol)
        for index, (solver, marker) in enumerate(MARKERS.items()):
            record, style = records[protocol, solver], {"marker": marker, "color": f"C{index}", "linestyle": ""}
            seconds, rates = np.array(record.seconds)[common], np.array(record.rates_bps_hz)[common]
            axes.plot(seconds, rates, markersize=3.5, alpha=0.35, markeredgewidth=0, **style)
            axes.plot(seconds.mean(), rates.mean(), markersize=9, markeredgecolor="black", label=solver, **style)
        axes.set(title=f"{title}, {common.sum()} draws", xscale="log", xlabel="CPU time a trial (s)")
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="Max-min rate (bps/Hz)", ylim=(0, None))
    note = Line2D([], [], linestyle="", label="small: one draw; large: the mean")
    handles = [*panels[0].get_legend_handles_labels()[0], note]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=16)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--figure", type=Path, default=Path(__file__).parents[1] / "docs/figures/solvers.png")
    arguments = parser.parse_args()
    records = measure(arguments.trials, arguments.seed)
    print_table(records)
    print(hardware())
    plot(records, arguments.figure)


if __name__ == "__main__":
    main()
