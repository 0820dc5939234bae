"""Each bound is below its function everywhere, and equals it at the point where it was made."""

from dataclasses import replace

import numpy as np
import pytest

from irs_core import evaluate
from irs_core.model.hardware import LogisticHarvester
from irs_core.model.phases import random_phases
from irs_core.solvers.alternating import appendix
from irs_core.solvers.alternating.algorithm import random_start
from irs_core.solvers.alternating.iterate import NormalizedNetwork, iterate_at
from irs_core.streams import Streams
from irs_core.units import NATS_PER_BIT
from support.unit_problems import unit_problem


@pytest.fixture(params=[(protocol, snr_db) for protocol in ("nota", "ota") for snr_db in (-20, 20, 80)], ids=str)
def point(request):
    protocol, snr_db = request.param
    problem = unit_problem(1, elements=5, energy=2, pairs=3, snr_db=snr_db)
    return random_start(NormalizedNetwork(problem, protocol), 0.9 * random_phases(Streams(1, 0), 5), Streams(1, 0))


def neighbours(point):
    """Yield points near and far, with every variable moved."""
    rng = np.random.default_rng(0)
    for spread in np.repeat([1e-3, 0.03, 0.3, 1], 50):
        beams, theta = (z * (1 + spread * rng.normal(size=(*z.shape, 2)) @ [1, 1j]) for z in (point.beams, point.theta))
        p, t = (x * np.exp(spread * rng.normal(size=x.shape)) for x in (point.p, point.t))
        yield iterate_at(point.network, beams, p, t, theta)


def rate_bound_at(other, point, *, fixed_time=False):
    bound, links = appendix.rate_bound(point), point.network.layout.links
    leaks = (bound.leak * abs(other.amplitudes[links]) ** 2).sum(1)
    tau_ratio = np.ones(len(point.t)) if fixed_time else point.t / other.t
    relative = bound.constant - bound.signal * point.signal / other.signal - leaks - bound.time @ tau_ratio
    return relative * point.outcomes[: len(links)]


def true_rates(point):
    result = evaluate(point.network.problem, point.design(), point.network.protocol)
    return np.concatenate([result.info_rates_bps_hz, result.d2d_rates_bps_hz]) * NATS_PER_BIT


def test_outcomes_are_the_evaluators(point):
    problem = point.network.problem
    harvested_w = evaluate(problem, point.design(), point.network.protocol).harvested_w
    expected = [*true_rates(point), *(harvested_w / problem.harvest_efficiency / problem.noise_w)]
    assert point.outcomes == pytest.approx(expected, rel=1e-9)


def test_three_variable_rate_bound(point):
    assert rate_bound_at(point, point) == pytest.approx(true_rates(point), rel=1e-9)
    for other in neighbours(point):
        assert (rate_bound_at(other, point) <= true_rates(other) * (1 + 1e-9)).all()


def test_two_variable_rate_bound(point):
    for moved in neighbours(point):
        other = iterate_at(point.network, moved.beams, moved.p, point.t, moved.theta)
        assert (rate_bound_at(other, point, fixed_time=True) <= true_rates(other) * (1 + 1e-9)).all()


def test_signal_tangent(point):
    links, slopes = point.network.layout.links, appendix.signal_slopes(point)
    for other in neighbours(point):
        step = (other.amplitudes - point.amplitudes)[links, links]
        gap = other.signal / point.signal - (1 + (slopes * step).real)
        assert gap == pytest.approx(abs(step) ** 2 / point.signal, rel=1e-5, abs=1e-12)  # ≥ 0, and 0 at the point


def test_harvest_tangent(point):
    rows, harvested = point.network.problem.energy_rows, point.network.layout.harvested
    slopes, received = appendix.harvest_slopes(point), abs(point.amplitudes[rows]) ** 2 @ harvested
    for other in neighbours(point):
        step = (other.amplitudes - point.amplitudes)[rows]
        gap = abs(other.amplitudes[rows]) ** 2 @ harvested / received - (1 + (slopes * step).real.sum(1))
        assert gap == pytest.approx(abs(step) ** 2 @ harvested / received, rel=1e-5, abs=1e-12)


def test_penalty_bound(point):
    def bound_at(theta):
        ratio = 1 + (appendix.modulus_slopes(point.theta) @ (theta - point.theta)).real
        return 1 / len(theta) - 1 / (ratio * np.sum(abs(point.theta) ** 2)) if ratio > 0 else -np.inf

    assert bound_at(point.theta) == pytest.approx(appendix.penalty(point.theta))
    for other in neighbours(point):
        assert bound_at(other.theta) <= appendix.penalty(other.theta) <= 1e-15
    assert appendix.penalty(point.theta) == pytest.approx((1 - 1 / 0.81) / 5)
    assert appendix.penalty(point.theta / 0.9) == pytest.approx(0)


@pytest.mark.parametrize("received_w", [1e-6, 1e-3, 3e-3, 6e-3, 1.0])
def test_the_logistic_harvesters_lines_are_below_its_curve_and_touch_it(received_w):
    harvester = LogisticHarvester(0.02, 6400, 0.003)
    problem = replace(unit_problem(1, antennas=1, info=1, energy=1), harvester=harvester)
    beams = np.array([[0.1, np.sqrt(received_w) / problem.direct[1, 0]]])
    point = iterate_at(
        NormalizedNetwork(problem, "nota"), beams, np.zeros(0), np.array([0.5, 0.5]), np.zeros(0, complex)
    )
    received_w = abs(problem.direct[1, 0] * point.beams[0, 1]) ** 2
    offsets, slopes = appendix.harvest_lines(point)
    ratios = np.concatenate([[1], np.geomspace(1e-3, 100, 2000)])
    bounds = 1 + (offsets + slopes * (ratios[:, None] - 1)).min(1)
    outputs = harvester.harvested_w(received_w * ratios, 1, 1)
    assert bounds[0] == pytest.approx(1)
    assert (bounds <= outputs / outputs[0] + 1e-9).all()
