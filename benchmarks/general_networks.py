"""Time `general` on a 4 × 4 link with 128 elements: against SciPy's SLSQP, and with more connections in the surface.

The methods take turns on the same draws, in processor time and without compilation. It exits with 1 if `general` is
less than 20 times as fast as SLSQP or finds less, or if a fully connected surface takes over 10 times a diagonal one.
"""

import argparse
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from irs_core import BeyondDiagonalSurface, PassiveSurface, Problem, solve

ANTENNAS, ELEMENTS = 4, 128
SURFACES = {
    "Diagonal": PassiveSurface(),
    "Groups of 4": BeyondDiagonalSurface(4, symmetric=False),
    "Fully connected": BeyondDiagonalSurface(symmetric=False),
    "Fully connected, symmetric": BeyondDiagonalSurface(),
}


def link(rng: np.random.Generator) -> Problem:
    """Rayleigh links of −65 dB direct, −54 dB to the surface and −46 dB from it. The budget is 75 dB over the noise."""
    direct, irs_to_rx, tx_to_irs = (
        rng.normal(size=(*shape, 2)) @ [1, 1j] * np.sqrt(10 ** (gain_db / 10) / 2)
        for shape, gain_db in (((ANTENNAS, ANTENNAS), -65), ((ANTENNAS, ELEMENTS), -46), ((ELEMENTS, ANTENNAS), -54))
    )
    levels = {"bs_power_dbm": 30, "d2d_power_dbm": 0, "noise_dbm": -45, "energy_min_dbm": 0}
    others = {"energy_users": 0, "d2d_pairs": 0, "d2d_rate_min_bps_hz": 0, "harvest_efficiency": 1}
    return Problem(direct, irs_to_rx, tx_to_irs, 1, **levels, **others, user_antennas=ANTENNAS)


def by_slsqp(problem: Problem) -> float:
    """One start with finite differences, over the phases and the beams."""
    direct, irs_to_rx = (each / np.sqrt(problem.noise_w) for each in (problem.direct, problem.irs_to_rx))

    def loss(x: np.ndarray) -> float:
        channel = direct + (irs_to_rx * np.exp(1j * x[:ELEMENTS])) @ problem.tx_to_irs
        received = channel @ x[ELEMENTS:].view(complex).reshape(ANTENNAS, ANTENNAS)
        return -np.linalg.slogdet(np.eye(ANTENNAS) + received @ received.conj().T)[1] / np.log(2)

    beams = np.eye(ANTENNAS, dtype=complex).ravel().view(float) / np.sqrt(ANTENNAS)
    start = np.append(np.random.default_rng(0).uniform(-np.pi, np.pi, ELEMENTS), beams)
    budget = {"type": "ineq", "fun": lambda x: 1 - x[ELEMENTS:] @ x[ELEMENTS:]}
    return -minimize(loss, start, method="SLSQP", constraints=budget, options={"maxiter": 1000}).fun


def by_general(problem: Problem, surface: object) -> float:
    return solve(replace(problem, surface=surface), solver="general", objective="sum-rate").sum_rate_bps_hz


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    methods = {name: partial(by_general, surface=surface) for name, surface in SURFACES.items()}
    for method in methods.values():
        method(link(rng))
    methods["Diagonal, by SLSQP"] = by_slsqp
    seconds, rates = dict.fromkeys(methods, 0.0), dict.fromkeys(methods, 0.0)
    with threadpool_limits(1):
        for problem in (link(rng) for _ in range(arguments.draws)):
            for name, method in methods.items():
                began = time.process_time()
                rates[name] += method(problem) / arguments.draws
                seconds[name] += (time.process_time() - began) / arguments.draws
    ratios = {name: each / seconds["Diagonal"] for name, each in seconds.items()}
    print("| Surface | Time | Over the diagonal one | Rate, bps/Hz |\n|---|--:|--:|--:|")
    for name in methods:
        print(f"| {name} | {seconds[name] * 1e3:,.0f} ms | {ratios[name]:.1f}× | {rates[name]:.3f} |")
    if ratios["Diagonal, by SLSQP"] < 20 or rates["Diagonal"] < rates["Diagonal, by SLSQP"] * (1 - 1e-4):
        sys.exit("general is less than 20 times as fast as SLSQP, or finds less.")
    if max(ratios["Fully connected"], ratios["Fully connected, symmetric"]) > 10:
        sys.exit("A fully connected surface takes more than 10 times as long as a diagonal one.")


if __name__ == "__main__":
    main()
