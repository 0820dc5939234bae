"""Time `general` against one start of SciPy's SLSQP with finite differences, against `joint`, and as the surface grows.

SLSQP runs the same statements with plain NumPy, on free beams and angles.
Times are processor times on one thread.
"""

import argparse
import os
import tempfile
import time

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from irs_core import Problem, log_det_rate, sinrs, solve
from memory import peak_mib


def network(seed, rows, antennas, elements, snr_db):
    """Rayleigh links. With random phases, the surface is as strong as the direct path."""
    rng = np.random.default_rng(seed)
    shapes = (rows, antennas), (rows, elements), (elements, antennas)
    direct, to_rx, to_irs = (rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2) for shape in shapes)
    return Problem(direct, to_rx / np.sqrt(elements), to_irs, rows, 0, 0, 30, 0, 30 - snr_db, 0, 0, 1)


def rates_of(model, w, xp):
    return xp.log2(1 + sinrs(abs(model.channel @ w) ** 2, model.noise_w))


def sum_rate(model, xp=jnp):
    model.maximize(rates_of(model, model.beams("w", model.problem.info_users), xp).sum())


def worst_rate(model, xp=jnp):
    model.maximize(rates_of(model, model.beams("w", model.problem.info_users), xp).min())


def fairness(model, xp=jnp):
    w = model.beams("w", model.problem.info_users)
    model.at_most("antenna power", (abs(w) ** 2).sum(1), model.problem.bs_power_w / len(w))
    model.maximize(xp.exp(xp.log(rates_of(model, w, xp)).mean()))


def wiretap(model, xp=jnp):
    """A receiver and an eavesdropper with two antennas each."""
    w, h, noise_w = model.beams("w", 2), model.channel, model.problem.noise_w
    model.maximize(log_det_rate(h[:2], w, noise_w) - log_det_rate(h[2:], w, noise_w))


def illumination(model, xp=jnp):
    """The power on the last row, while the others keep an SINR of 10 dB."""
    received_w = abs(model.channel @ model.beams("w", 4)) ** 2
    model.at_least("SINR", sinrs(received_w[:3], model.noise_w[:3]), 10.0)
    model.maximize(received_w[3].sum() / model.noise_w[3])


SNRS_DB = {sum_rate: 20, worst_rate: 50, fairness: 20, wiretap: 20, illumination: 15}


class AtPoint:
    """A model whose angles and beams are given as one real vector."""

    def __init__(self, problem, x):
        self.problem, self.noise_w = problem, np.full(len(problem.direct), problem.noise_w)
        self.channel, self.rest = problem.channel(np.exp(1j * x[: problem.irs_elements])), x[problem.irs_elements :]
        self.slacks = []

    def beams(self, name, count):
        self.size = 2 * count * self.problem.bs_antennas
        w = self.rest[: self.size].copy().view(complex).reshape(-1, count)
        self.at_most(name, (abs(w) ** 2).sum(), self.problem.bs_power_w)
        return w

    def at_most(self, name, value, limit):
        self.slacks.append(np.ravel(1 - value / limit))

    def at_least(self, name, value, limit):
        self.slacks.append(np.ravel(value / limit - 1))

    def maximize(self, value):
        self.value = value


def with_slsqp(problem, statement, seed, iterations):
    """Return the value, or 0 if SLSQP ends outside the constraints."""

    def at(x):
        statement(model := AtPoint(problem, x), np)
        return model

    rng, elements = np.random.default_rng(seed), problem.irs_elements
    size = at(np.ones(elements + 1000)).size
    start = np.concatenate([rng.uniform(-np.pi, np.pi, elements), rng.standard_normal(size) / np.sqrt(2 * size)])
    limits = {"type": "ineq", "fun": lambda x: np.concatenate(at(x).slacks)}
    with np.errstate(all="ignore"):
        end = at(
            minimize(
                lambda x: -at(x).value, start, method="SLSQP", constraints=limits, options={"maxiter": iterations}
            ).x
        )
    return end.value if np.concatenate(end.slacks).min() > -1e-4 else 0.0


def timed(function, problems):
    """Return the mean value and the mean time."""
    began = time.process_time()
    values = [function(problem, seed) for seed, problem in enumerate(problems)]
    return np.mean(values), (time.process_time() - began) / len(problems)


def solver(objective, name="general"):
    return lambda problem, seed: solve(problem, objective=objective, solver=name, seed=seed).objective_value or 0.0


def main(draws, iterations):
    print(f"{'statement':14}{'first call, s':>14}{'ms':>8}{'SLSQP, ms':>11}{'speed-up':>10}{'value of SLSQP':>16}")
    ratios = []
    for statement, snr_db in SNRS_DB.items():
        problems = [network(seed, 4, 6, 48, snr_db) for seed in range(draws)]
        first_s = timed(solver(statement), problems[:1])[1]
        value, seconds = timed(solver(statement), problems)
        other, other_s = timed(lambda problem, seed, f=statement: with_slsqp(problem, f, seed, iterations), problems)
        ratios.append(other_s / seconds)
        print(
            f"{statement.__name__:14}{first_s:14.1f}{1e3 * seconds:8.0f}{1e3 * other_s:11.0f}{ratios[-1]:10.0f}"
            f"{other / value:16.2%}",
            flush=True,
        )
    print(f"geometric mean of the speed-ups: {np.exp(np.log(ratios).mean()):.0f}; peak memory: {peak_mib():.0f} MiB")
    for elements in (100, 1000):
        problems = [network(seed, 4, 6, elements, 20) for seed in range(draws)]
        both = solver(sum_rate), solver("sum-rate", "joint")
        for function in both:
            timed(function, problems[:1])
        (value, seconds), (other, other_s) = (timed(function, problems) for function in both)
        print(
            f"sum rate, {elements} elements: {1e3 * seconds:.0f} ms, {seconds / other_s:.1f} times joint's time, "
            f"{value / other:.2%} of its value",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--iterations", type=int, default=500, help="the limit of SLSQP; SciPy's own is 100")
    parser.add_argument("--cold", action="store_true", help="use an empty cache, so that each first call compiles")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update({"IRSEXP_CACHE_DIR": folder} if arguments.cold else {})
        main(arguments.draws, arguments.iterations)
