import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from irs_core import Scenario, draw_problem, solve
from irs_core.solvers.alternating import starts
from irs_core.solvers.alternating.iterate import NormalizedNetwork
from irs_core.solvers.alternating.objectives import RATIOS
from support.unit_problems import unit_problem


@pytest.mark.parametrize(
    ("protocol", "phases", "first_rates_bps_hz", "last_rate_bps_hz"),
    [
        ("nota", "optimized", [0.006170855, 2.197660268, 4.589526709, 5.932694244, 6.817299069], 22.473388),
        ("nota", "random", [0.007036712, 0.292914407, 1.957498570, 4.158482822, 5.403289117], 19.470018),
        ("ota", "optimized", [1.938659631, 9.698908704, 15.169857814, 16.709050935, 17.061686138], 17.104087),
        ("ota", "random", [1.900417068, 10.198199286, 15.134524538, 16.636971646, 16.968596933], 16.987683),
    ],
)
def test_the_random_start_takes_the_steps_of_the_first_release(
    paper_problem, protocol, phases, first_rates_bps_hz, last_rate_bps_hz
):
    """Processors round differently, and each round magnifies that. In the first rounds they agree to about 1e-9."""
    solution = solve(paper_problem, protocol, phases, start="random")
    assert solution.trace_bps_hz[:5] == pytest.approx(first_rates_bps_hz, abs=1e-7)
    assert solution.min_rate_bps_hz == pytest.approx(last_rate_bps_hz, rel=3e-3)


@pytest.mark.parametrize("phases", ["optimized", "none"])
def test_the_best_start_leaves_the_regime_of_loud_pairs(phases):
    problems = [draw_problem(Scenario(preset="hotspot", irs_elements=16), seed=3, trial=trial) for trial in range(3)]
    best, random = ([solve(each, phases=phases, start=start) for each in problems] for start in ("best", "random"))
    assert sum(each.min_rate_bps_hz for each in best) > 1.5 * sum(each.min_rate_bps_hz for each in random)
    assert sum(each.min_rate_bps_hz for each in best) > 0.65 * sum(each.upper_bound_bps_hz for each in best)


@pytest.mark.parametrize("seed", range(3))
def test_with_too_few_antennas_the_best_start_is_never_below_the_random_one(seed):
    problem = unit_problem(seed, antennas=2, elements=3, energy=1, pairs=2, snr_db=20)
    assert solve(problem).min_rate_bps_hz >= solve(problem, start="random").min_rate_bps_hz


def test_the_best_start_does_not_load_the_joint_solver():
    code = (
        "import sys; from irs_core import *; assert solve(draw_problem(Scenario(), 5), phase_bits=2).design;"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("snr_db", [-40, 10, 60])
@pytest.mark.parametrize("antennas", [2, 6])
@pytest.mark.parametrize("objective", RATIOS)
def test_the_uplinks_slopes_match_finite_differences(antennas, snr_db, objective):
    problem = unit_problem(1, antennas=antennas, elements=3, energy=2, pairs=1, snr_db=snr_db)
    network = NormalizedNetwork(replace(problem, user_weights=(1, 2), info_rate_min_bps_hz=3), "nota", objective)

    def log_value(x):
        return starts._estimate(network, np.array([0, 1, 4]), np.exp(1j * x[:3]), np.exp(x[3:]))

    x = np.array([0.3, 2, -1, -0.9, -0.8])
    expected = [(log_value(x + step)[0] - log_value(x - step)[0]) / 2e-4 for step in 1e-4 * np.eye(5)]
    assert np.concatenate(log_value(x)[1:3]) == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("antennas", [2, 4])
def test_downlink_beams_reach_the_uplinks_sinrs_with_its_total_power(antennas):
    channel, powers = 5 * unit_problem(2, antennas=antennas, info=3).direct, np.array([0.1, 0.2, 0.4])
    beams = starts._downlink_beams(channel, powers)
    received = abs(channel @ beams) ** 2
    sinrs = received.diagonal() / (1 + received.sum(1) - received.diagonal())
    assert sinrs == pytest.approx(starts.mmse_filters(np.sqrt(powers)[:, None] * channel).sinrs)
    assert (abs(beams) ** 2).sum() == pytest.approx(0.7)
