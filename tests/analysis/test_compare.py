import numpy as np
import polars as pl
import pytest
from scipy import stats

from irsexp import InputError
from irsexp.analysis.compare import pair_points
from irsexp.results import comparison_results
from support.synthetic import compare, sweep, synthetic_run

SCHEMES = sweep(protocol=["nota", "ota"], phases=["optimized", "random"])


def flat(_):
    return [1, 2, 3]


def with_other_channels(run):
    run.rows = run.rows.with_columns(pl.col("channel_digest") + "!")
    return run


def test_differences_are_paired_by_trial_number():
    rates = {"optimized": [5, np.nan, 9, 4, 7, 100], "random": [4, 3, 6, np.nan, 6.5]}
    run = synthetic_run(sweep(phases=rates), lambda point: rates[point["phases"]])
    run.rows = run.rows.sample(fraction=1, shuffle=True, seed=0)
    (row,) = compare(run, {"phases": "random"}).to_dicts()
    assert (row["phases"], row["trials"], row["both_solved"]) == ("optimized", 5, 3)
    assert (row["difference_bps_hz"], row["gain_percent"]) == pytest.approx((1.5, 100 * (21 / 16.5 - 1)))
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(
        stats.ttest_rel([5, 9, 7], [4, 6, 6.5]).confidence_interval()
    )
    assert row["difference_with_outage_bps_hz"] == pytest.approx((25 - 19.5) / 5)


def test_each_point_meets_the_baseline_that_agrees_with_it():
    run = synthetic_run(SCHEMES, flat)
    assert pair_points(run, "phases=random").pairs == [run.points[:2], run.points[2:]]
    assert pair_points(run, ["phases=random", "protocol=ota"]).pairs == [
        (each, run.points[3]) for each in run.points[:3]
    ]


def test_zipped_keys_move_with_the_baseline():
    settings = [{"bs_antennas": 2 * n, "info_users": n, "protocol": p} for n in (1, 2) for p in ("nota", "ota")]
    pairing = pair_points(run := synthetic_run(settings, flat), "info_users=1")
    assert pairing.pairs == [(run.points[2], run.points[0]), (run.points[3], run.points[1])]
    assert pairing.baseline == {"info_users": 1, "bs_antennas": 2}


def test_a_point_without_a_partner_is_left_out_and_counted():
    pairing = pair_points(run := synthetic_run(SCHEMES[:3], flat), "phases=random")
    assert (pairing.pairs, pairing.unpaired) == ([run.points[:2]], 1)


@pytest.mark.parametrize(
    ("key", "values", "text"),
    [
        ("protocol", ["ota", "nota"], "N-OTA"),
        ("phases", ["random", "optimized"], "Optimised"),
        ("bs_power_dbm", [20, 10], "1e1"),
        ("irs_elements", [20, 10], "10.0"),
        ("bs_irs_path_loss", [False, True], "true"),
        ("area_center_m", [(0, 0), (1, 2.5)], "[1,2.5]"),
    ],
)
def test_baselines_as_people_type_them(key, values, text):
    run = synthetic_run(sweep(**{key: values}), flat)
    assert pair_points(run, f"{key} = {text}").pairs == [run.points]


@pytest.mark.parametrize(
    ("baseline", "remedy"),
    [
        (None, "such as phases=random"),
        ("random", "KEY=VALUE"),
        ("phase=random", "Did you mean phases"),
        ("phases=none", "The run has: optimized, random"),
        ("solver=alternating", "every point has"),
        (["phases=random", "phases=optimized"], "twice"),
    ],
)
def test_a_bad_baseline_gets_a_remedy(baseline, remedy):
    with pytest.raises(InputError, match=remedy):
        compare(synthetic_run(SCHEMES, flat), baseline)


def test_two_runs_are_matched_on_what_they_sweep():
    ours = synthetic_run(sweep(solver=["joint"], bs_power_dbm=[10, 20]), lambda point: [point["bs_power_dbm"]] * 2)
    theirs = synthetic_run(sweep(bs_power_dbm=[20, 30]), flat)
    assert compare(ours, other=theirs).select("bs_power_dbm", "trials", "difference_bps_hz").rows() == [(20, 2, 18.5)]


def test_two_runs_are_paired_only_on_the_same_draws():
    def other(seed, **settings):
        return with_other_channels(synthetic_run([settings], flat, seed=seed))

    run = synthetic_run([{}], flat)
    assert len(compare(run, other=synthetic_run([{}], flat, seed=2))) == 1  # as with channel files
    assert len(compare(run, other=other(1, irs_elements=20))) == 1  # a larger draw extends the smaller
    from_files = other(1, irs_elements=20)
    from_files.manifest.attachments = {"channel_fingerprints": {"direct": "ab"}}
    for unlike, reason in [
        (other(2), "seeds are 1 and 2"),
        (other(2, irs_elements=20), "seeds are 1 and 2"),
        (other(1, bs_power_dbm=10), "same settings gave different channels"),
        (from_files, "different sources"),
    ]:
        with pytest.raises(InputError, match=reason):
            compare(run, other=unlike)


@pytest.mark.parametrize(
    ("change", "difference", "gain"),
    [
        (-1e-5, "0.000", "0.0"),
        (0, "0.000", "0.0"),
        (1e-5, "0.000", "0.0"),
        (-0.2, "-0.200", "-10.0"),
        (0.2, "+0.200", "+10.0"),
    ],
)
def test_a_number_that_rounds_to_zero_has_no_sign(change, difference, gain):
    rates = {"optimized": np.array([1.9, 2, 2.1]) + change, "random": [1.9, 2, 2.1]}
    run = synthetic_run(sweep(phases=rates), lambda point: rates[point["phases"]])
    (row,) = comparison_results(run, "phases=random").tables[0].rows
    assert (row[2], row[-1].split()[0]) == (difference, gain)


@pytest.mark.parametrize(("ours", "theirs", "count"), [(3, 3, 1), (np.nan, 3, 2), (3, np.nan, 2), (np.nan, np.nan, 2)])
def test_the_table_with_outage_is_shown_only_if_a_trial_is_unsolved(ours, theirs, count):
    rates = {"optimized": [2, 4, ours], "random": [1, 2, theirs]}
    run = synthetic_run(sweep(phases=rates), lambda point: rates[point["phases"]])
    results = comparison_results(run, "phases=random")
    assert len(results.tables) == count
    assert results.frame["difference_with_outage_bps_hz"].null_count() == 0
