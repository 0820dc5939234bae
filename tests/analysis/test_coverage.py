"""How often each kind of interval holds the truth. The manual's table is this simulation, to the digit."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from irsexp.analysis.compare import Comparison
from irsexp.analysis.precision import is_precise
from irsexp.analysis.quantity import Quantity
from irsexp.analysis.statistics import Interval, Moments, PairedMoments
from irsexp.grid import Precision
from irsexp_tasks.columns import Metric

STUDIES, SIZES = 1000, (30, 300)
NUMBER = Quantity(Metric(name="x", type="float", own=True))
MEDIAN, SHARE = Quantity(NUMBER.metric, median=True), Quantity(Metric(name="x", type="boolean"))
MANUAL = Path(__file__).parents[2] / "docs/explanation/statistics.md"


def rate(snr, gain):
    return np.log2(1 + snr * gain)


def mean_rate(snr):
    return stats.expon.expect(lambda gain: rate(snr, gain))


def alone(quantity, values):
    return quantity.interval(Moments.of(values.astype(float), keep=True))


def paired(quantity, values, baseline):
    pairs = PairedMoments.of(values.astype(float), baseline.astype(float), keep=True)
    limits = Comparison(None, quantity, [])._contrast(pairs)
    return Interval(*limits[:3]), Interval(*limits[3:])


def best_of_two(quantity, a, b, measure):
    """Compare the better of two Rayleigh links with the first alone."""
    return paired(quantity, measure(np.maximum(a, b)), measure(a))


RATE, BEST_RATE, OUTAGE = mean_rate(10), 2 * mean_rate(10) - mean_rate(5), stats.expon.cdf(0.3)
# Each takes the power gains of two Rayleigh links, and gives an interval; then comes the true value.
CASES = {
    "A mean rate": (lambda a, b: alone(NUMBER, rate(10, a)), RATE),
    "A mean SNR": (lambda a, b: alone(NUMBER, a), 1),
    "A mean least power": (lambda a, b: alone(NUMBER, 1 / (a + b)), 1),
    "A median least power": (lambda a, b: alone(MEDIAN, 1 / (a + b)), 1 / stats.gamma.median(2)),
    "A share of 1 %": (lambda a, b: alone(SHARE, a < stats.expon.ppf(0.01)), 0.01),
    "A difference of mean rates": (lambda a, b: best_of_two(NUMBER, a, b, lambda g: rate(10, g))[0], BEST_RATE - RATE),
    "A gain in mean rate": (
        lambda a, b: best_of_two(NUMBER, a, b, lambda g: rate(10, g))[1],
        100 * (BEST_RATE / RATE - 1),
    ),
    "A median difference": (lambda a, b: paired(MEDIAN, a + b, a)[0], np.log(2)),
    "A median gain": (lambda a, b: paired(MEDIAN, a + b, a)[1], 100),
    "A difference of shares": (lambda a, b: best_of_two(SHARE, a, b, lambda g: g < 0.3)[0], OUTAGE**2 - OUTAGE),
    "A gain in a share": (lambda a, b: best_of_two(SHARE, a, b, lambda g: g < 0.3)[1], 100 * (OUTAGE - 1)),
}


@cache
def gains(trials):
    return np.random.default_rng(trials).exponential(size=(STUDIES, 2, trials))


def coverage(intervals, truth):
    """Among the studies that give an interval."""
    return np.mean([each.low <= truth <= each.high for each in intervals if each.low is not None])


def assert_in_manual(name, shares):
    assert f"| {name} | {' | '.join(f'{100 * share:.0f}' for share in shares)} |" in MANUAL.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", CASES)
def test_the_manual_states_each_coverage(name):
    interval, truth = CASES[name]
    shares = [coverage([interval(*study) for study in gains(trials)], truth) for trials in SIZES]
    assert name == "A mean least power" or (shares[0] > 0.9 and shares[1] > 0.93)
    assert_in_manual(name, shares)


def test_the_manual_states_the_coverage_after_an_early_stop():
    def stopped(values, target):
        count = target.min_trials
        while not is_precise(target, NUMBER, Moments.of(values[:count])):
            count = int(np.ceil(1.25 * count))
            assert count < len(values)
        return alone(NUMBER, values[:count])

    target = Precision(ci_relative=0.1)
    share = coverage([stopped(rate(10, study[0]), target) for study in gains(300)], RATE)
    assert share > 0.92 and f"holds the truth in {100 * share:.0f} %" in MANUAL.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("The SNR", lambda a, b: a),
        ("The least power, with two antennas", lambda a, b: 1 / (a + b)),
        ("The least power, with one antenna", lambda a, b: 1 / a),
    ],
)
def test_the_manual_states_how_often_a_heavy_tail_is_noticed(name, measure):
    shares = [np.mean([Moments.of(measure(*study)).is_carried_by_few for study in gains(size)]) for size in SIZES]
    assert max(shares) < 0.02 if name == "The SNR" else shares[1] > 0.75
    assert_in_manual(name, shares)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_moments_of_blocks_add_up_to_those_of_the_whole(scale):
    values = np.random.default_rng(0).lognormal(size=90) - 1
    joined = sum((Moments.of(scale * block) for block in np.split(values, [0, 1, 40])), Moments())
    assert joined.lean == pytest.approx(stats.skew(values) / np.sqrt(90), rel=1e-12)
    assert joined.magnitude == pytest.approx(scale * np.abs(values).sum(), rel=1e-12, abs=0)
