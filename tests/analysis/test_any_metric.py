"""Shares, decibels, costs and values that are no numbers, against independent computations."""

import numpy as np
import pytest
from scipy import stats

from irsexp import InputError
from irsexp.analysis.screen import screen_lines
from irsexp.analysis.statistics import share_difference_interval, share_ratio_interval
from irsexp.results import results_by_objective
from support.synthetic import compare, own_run, summarize, summary_of, sweep, synthetic_run

NAN, INF = np.nan, np.inf
LEAST_POWER = {"objective": "min-power", "info_rate_min_bps_hz": 1.0}


def limits(row, prefix="ci"):
    return row[f"{prefix}_low"], row[f"{prefix}_high"]


@pytest.mark.parametrize("scale", [1e-200, 1e-15, 1e15, 1e200])
def test_blocks_add_up_to_scipys_intervals_at_any_size(scale, monkeypatch):
    monkeypatch.setattr("irsexp.analysis.quantity.TRIALS_A_BLOCK", 16)
    rng = np.random.default_rng(0)
    base = np.sort(rng.gamma(5, size=50))  # sorted, so that the blocks' means differ
    values = [base, 1.5 * base + rng.random(50)]
    run = own_run(sweep(side=[0, 1]), lambda side: {"gain": scale * values[side]})
    row, (pair,) = summarize(run).row(0, named=True), compare(run, "options.side=0").to_dicts()
    assert row["metric"] == "gain"
    assert np.divide(limits(row), scale) == pytest.approx(stats.ttest_1samp(base, 0).confidence_interval())
    assert np.divide(limits(pair), scale) == pytest.approx(stats.ttest_rel(values[1], base).confidence_interval())
    for percent in limits(pair, "gain_ci"):
        assert stats.ttest_1samp(values[1] - (1 + percent / 100) * base, 0).pvalue == pytest.approx(0.05)


def test_a_share_has_clopper_pearsons_interval_and_no_event_is_a_limit():
    gain = np.arange(1000.0)
    run = own_run(sweep(shift=[-2, 1]), lambda shift: {"gain": gain + shift, "outage": gain + shift < 1})
    for flags in ({"metric": "outage"}, {"below": 1}):
        for row, events in zip(summarize(run, **flags).to_dicts(), (3, 0), strict=True):
            assert (row["events"], row["mean"]) == (events, events / 1000)
            assert limits(row) == pytest.approx(stats.binomtest(events, 1000).proportion_ci())
        assert "< 0.00368" in summary_of(run, **flags).tables[0].rows[1]
    (pair,) = compare(run, "options.shift=-2", below=1).to_dicts()
    assert (pair["difference"], pair["gain_percent"]) == (-0.003, -100)
    assert pair["ci_low"] < -0.008 and pair["ci_high"] > 0 and pair["gain_ci_high"] > 0  # three events prove nothing


@pytest.mark.parametrize("chances", [(1e-4, 0, 0), (1e-3, 3e-4, 1e-3), (0, 2e-3, 5e-4), (0.1, 0.2, 0.3)])
def test_intervals_of_paired_shares_cover_the_truth_however_rare(chances):
    first, second, both = chances
    counts = np.random.default_rng(0).multinomial(2000, [*chances, 1 - sum(chances)], 1500).tolist()
    differences = [share_difference_interval(a, b, 2000) for a, b, *_ in counts]
    assert np.mean([low <= first - second <= high for _, low, high in differences]) > 0.94
    if second + both:
        ratios, truth = [share_ratio_interval(*each[:3]) for each in counts], (first + both) / (second + both)
        assert np.mean([low is None or low <= truth <= high for _, low, high in ratios]) > 0.94


def test_with_many_events_the_paired_intervals_are_the_normal_ones():
    assert share_difference_interval(3000, 2000, 10_000).half_width == pytest.approx(1.96 * 0.007, rel=0.02)
    _, low, high = share_ratio_interval(3000, 2000, 1000)
    assert np.log(high / low) / 2 == pytest.approx(1.96 * np.sqrt(5000 / (4000 * 3000)), rel=0.02)


def test_values_that_are_no_numbers_are_counted_and_named():
    columns = {"gain": [1.0, 3.0, NAN, INF, None, 9.0], "status": ["ok"] * 5 + ["error"]}
    run = own_run([{}], lambda: columns)
    names = ["trials", "solved", "counted", "mean", "nan", "infinite", "missing", "error", "mean_with_outage"]
    assert summarize(run)[names].row(0) == (6, 5, 2, 2, 1, 1, 1, 1, None)
    assert "1 NaN, 1 infinite, 1 missing" in summary_of(run).warnings[0]
    assert summarize(run, below=2)["counted", "events"].row(0) == (3, 1)  # infinity is not below


def test_an_unsolved_trial_is_an_outage_and_never_a_power_of_zero():
    rates = synthetic_run([{}], lambda _: [1, 3, 3, NAN])
    assert summarize(rates, below=2)["mean", "mean_with_outage"].row(0) == (1 / 3, 0.5)
    powers = synthetic_run([LEAST_POWER], lambda _: [1, 3, NAN, 2])
    assert summarize(powers)["metric", "mean", "mean_with_outage", "gap_percent"].row(0) == (
        "transmit_power_w",
        2,
        None,
        50,
    )
    assert summarize(powers, below=2.5)["mean", "mean_with_outage"].row(0) == (2 / 3, 0.5)


def test_db_is_of_the_mean_and_less_power_is_a_gain():
    settings = [LEAST_POWER | each for each in sweep(phases=["optimized", "random"])]
    run = synthetic_run(settings, lambda point: np.array([0.9, 1.1]) * (0.1 if point["phases"] == "optimized" else 1))
    assert summarize(run, db=True)["mean"].to_list() == pytest.approx([20, 30])
    (pair,) = compare(run, "phases=random", db=True).to_dicts()
    assert (pair["difference"], pair["gain_percent"], pair["unit"]) == (pytest.approx(-10), pytest.approx(90), "dBm")
    uneven = synthetic_run(settings, lambda point: [1, 2, 3] if point["phases"] == "optimized" else [5, 5, 5])
    low, high = stats.ttest_1samp([80, 60, 40], 0).confidence_interval()
    assert limits(compare(uneven, "phases=random").row(0, named=True), "gain_ci") == pytest.approx((low, high))


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ({"metric": "snr_db", "db": True}, "in dB already"),
        ({"metric": "signed", "db": True}, "negative"),
        ({"metric": "signed", "db": True, "below": 1}, "Remove --db"),
        ({"metric": "outage", "below": 1}, "share already"),
        ({"metric": "signd"}, "Did you mean signed"),
        ({"metric": "status"}, "holds text"),
        ({"below": NAN}, "not a number"),
    ],
)
def test_what_has_no_meaning_is_refused(flags, remedy):
    run = own_run([{}], lambda: {"snr_db": [1.0, 2.0], "signed": [-1.0, 5.0], "outage": [True, False]})
    with pytest.raises(InputError, match=remedy):
        summarize(run, **flags)


def test_a_swept_objective_needs_a_metric_but_a_launch_still_gets_its_tables():
    run = synthetic_run([LEAST_POWER, LEAST_POWER | {"objective": "sum-rate"}], lambda _: [1, 2])
    with pytest.raises(InputError, match="--metric transmit_power_w or --metric sum_rate_bps_hz"):
        summarize(run)
    assert [each.frame["objective", "metric", "mean"].rows() for each in results_by_objective(run)] == [
        [("min-power", "transmit_power_w", 1.5)],
        [("sum-rate", "sum_rate_bps_hz", 1.5)],
    ]


def test_a_closing_table_fits_one_screen():
    run = own_run(sweep(a=range(20), b=range(10)), lambda a, b: {"gain": [1.0, 2.0]})
    lines = screen_lines(run, [summary_of(run)], ["irsexp summary RUN"])
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert "of 200 points" in lines[-2] and lines[-1].strip() == "irsexp summary RUN"


def test_twelve_rates_fit_as_a_matrix_that_counts_unsolved_trials():
    settings = sweep(irs_elements=[32, 64, 96, 128], phases=["optimized", "random", "none"])
    run = synthetic_run(settings, lambda point: [1, 3, np.nan if point["phases"] == "none" else 2])
    lines = screen_lines(run, [summary_of(run)], ["irsexp summary RUN"], 18)
    assert lines[2].split() == ["irs_elements", "optimized", "random", "none"] and "shows only" not in str(lines)
    assert lines[7].split() == ["128", "2.000", "+/-2.484", "2.000", "+/-2.484", "2.000", "+/-12.706", "(2/3)"]
