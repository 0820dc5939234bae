"""The survey's smooth problem is the true one, and its optimiser climbs."""

from dataclasses import replace

import numpy as np
import pytest

from irs_core import ActiveSurface, LogisticHarvester, evaluate
from irs_core.solvers.alternating.bfgs import BatchBFGS
from irs_core.solvers.alternating.iterate import NormalizedNetwork
from irs_core.solvers.alternating.smooth import Points, SmoothProblem
from support.unit_problems import unit_problem

FULL = replace(unit_problem(1, antennas=3, elements=3, energy=2, pairs=2, snr_db=10), info_rate_min_bps_hz=0.5)
PROBLEMS = {
    "full": FULL,
    "logistic": replace(FULL, harvester=LogisticHarvester(0.5, 4, 1), d2d_rate_min_bps_hz=0),
    "many antennas": unit_problem(2, antennas=9, elements=2, pairs=1, snr_db=10),
    "active": replace(FULL, surface=ActiveSurface(60, 10)).with_fixed_phases(np.array([1, 2j, -1])),
}


@pytest.mark.parametrize("protocol", ["nota", "ota"])
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_the_smooth_problem_agrees_with_the_evaluator_and_with_its_slopes(problem, protocol):
    smooth, rng = SmoothProblem(NormalizedNetwork(problem, protocol, "energy-efficiency")), np.random.default_rng(0)
    x = rng.normal(size=(1, smooth.ends[-1]))
    smooth.parts(x).log_powers[:] -= 3  # within the budgets
    point = Points(smooth, x)
    judged = evaluate(problem, smooth.iterate(x[0]).design(), protocol)
    assert point.rates[0, :2].sum() / point.cost[0] / np.log(2) == pytest.approx(judged.energy_efficiency_bps_hz_w)

    by_rates, by_slacks = rng.normal(size=2), rng.normal(size=point.slacks.shape[1])
    above, below = (
        np.log(moved.rates[:, :2]) @ by_rates - 0.7 * np.log(moved.cost) + moved.slacks @ by_slacks
        for moved in (Points(smooth, x + step * np.eye(x.size)) for step in (1e-6, -1e-6))
    )
    assert point.slopes(by_rates[None], -0.7, by_slacks[None])[0] == pytest.approx((above - below) / 2e-6, abs=1e-6)


def test_each_row_climbs_to_the_top_of_a_curved_ridge():
    def ridge(x):
        off = x[:, 1] - x[:, 0] ** 2
        slopes = np.transpose([400 * off * x[:, 0] + 2 * (1 - x[:, 0]), -200 * off, np.ones(len(x))])
        return -100 * off**2 - (1 - x[:, 0]) ** 2 + x[:, 2], slopes

    climbers = BatchBFGS(np.array([[-1.2, 1, 0], [2, -1, 0]]), np.array([1.0, 1, 0]), 100)
    with np.errstate(all="ignore"):
        climbers.climb(ridge, 100)
    assert climbers.x == pytest.approx(np.array([[1, 1, 0]] * 2), abs=1e-4)
