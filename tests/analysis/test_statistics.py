"""The intervals against SciPy, and their coverage of a known truth."""

import numpy as np
import pytest
from scipy import stats

from irsexp.analysis.statistics import Interval, gain_interval, mean_interval
from support.synthetic import compare, summarize, sweep, synthetic_run


def test_the_mean_interval_is_students():
    values = np.random.default_rng(0).gamma(3, size=12)
    assert mean_interval(values)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval(), rel=1e-12)


def test_too_few_values_give_no_limits():
    assert mean_interval([]) == gain_interval([], []) == gain_interval([1, 2], [0, 0]) == Interval()
    assert mean_interval([2.5]) == Interval(2.5)
    assert mean_interval([2.5]).half_width == np.inf
    assert gain_interval([3], [2]) == Interval(50)


def test_the_gains_limits_are_where_the_t_test_is_on_the_edge():
    rng = np.random.default_rng(1)
    baseline = rng.normal(10, 3, 15)
    values = 1.2 * baseline + rng.normal(1, 1, 15)
    for limit in gain_interval(values, baseline)[1:]:
        assert stats.ttest_1samp(values - (1 + limit / 100) * baseline, 0).pvalue == pytest.approx(0.05)


def test_a_baseline_that_may_be_zero_gives_a_gain_without_limits():
    assert gain_interval([4, 4, 4], [0, 0, 6]) == Interval(100)


def test_every_reported_interval_covers_the_truth_at_about_its_stated_rate():
    """Each power is one repetition of a study with skewed rates, a shared draw and outages on both sides."""
    repetitions, trials = 600, 60

    def rates(parameters):
        rng = np.random.default_rng(round(parameters["bs_power_dbm"] * 10))
        draw, extra, luck = rng.gamma(10, 1, trials), rng.normal(2, 1, trials), rng.random(trials)
        if parameters["phases"] == "random":
            return np.where(luck < 0.75, draw, np.nan)
        return np.where(luck < 0.85, draw + extra, np.nan)

    run = synthetic_run(sweep(bs_power_dbm=np.arange(repetitions) / 10, phases=["optimized", "random"]), rates)
    summary, paired = summarize(run).filter(phases="optimized"), compare(run, "phases=random")
    for table, low, high, truth in [
        (summary, "ci_low", "ci_high", 12),
        (summary, "ci_low_with_outage", "ci_high_with_outage", 10.2),
        (paired, "ci_low", "ci_high", 2),
        (paired, "gain_ci_low", "gain_ci_high", 20),
        (paired, "ci_low_with_outage", "ci_high_with_outage", 10.2 - 7.5),
        (paired, "gain_ci_low_with_outage", "gain_ci_high_with_outage", 36),
    ]:
        assert len(table) == repetitions
        assert 0.915 < ((table[low] <= truth) & (truth <= table[high])).mean() < 0.98, low
