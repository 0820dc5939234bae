import numpy as np
import polars as pl
import pytest
from scipy import stats

from irsexp.analysis.failures import failure_causes
from irsexp.analysis.traces import mean_traces
from irsexp.analysis.writing import print_table
from irsexp.irs.convergence import objective_trace
from irsexp.text import terminal_lines
from support.synthetic import summarize, summary_of, sweep, synthetic_run

NAN = np.nan


@pytest.mark.parametrize("scale", [1e-4, 1, 20])
def test_the_statistics_match_scipys(scale):
    solved = scale * np.random.default_rng(0).gamma(5, size=40)
    (row,) = summarize(synthetic_run([{}], lambda _: [*solved, *[NAN] * 10])).to_dicts()
    assert (row["trials"], row["solved"], row["no_feasible_point"], row["solved_share"]) == (50, 40, 10, 0.8)
    assert row["mean_bps_hz"] == pytest.approx(solved.mean(), rel=1e-14)
    assert row["mean_with_outage_bps_hz"] == pytest.approx(0.8 * solved.mean(), rel=1e-14)
    assert row["gap_percent"] == pytest.approx(20)
    for suffix, values in [("", solved), ("_with_outage", [*solved, *[0] * 10])]:
        limits = row[f"ci_low{suffix}"], row[f"ci_high{suffix}"]
        assert limits == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval(), rel=1e-9)


def test_the_order_and_chunks_of_the_rows_change_no_bit(monkeypatch):
    monkeypatch.setattr("irsexp.analysis.quantity.TRIALS_A_BLOCK", 1024)
    rng = np.random.default_rng(0)
    run = synthetic_run(sweep(bs_power_dbm=[30, 10, 20]), lambda _: rng.lognormal(0, 1, 5000))
    before = summarize(run)
    run.rows = pl.concat(run.rows.sample(fraction=1, shuffle=True, seed=1).iter_slices(777), rechunk=False)
    monkeypatch.setattr("irsexp.analysis.quantity._ROWS_AT_ONCE", 1)
    assert summarize(run).equals(before)
    assert summarize(run)["bs_power_dbm"].to_list() == [30, 10, 20]


def test_points_with_one_trial_none_solved_or_none_run(capsys):
    run = synthetic_run(sweep(d2d_pairs=[1, 2, 3]), lambda point: [[7.25], [NAN, NAN], []][point["d2d_pairs"] - 1])
    columns = ["d2d_pairs", "trials", "solved", "mean_bps_hz", "ci_low", "ci_high", "mean_with_outage_bps_hz"]
    assert summarize(run)[:, :7].columns == columns
    assert summarize(run)[:, :7].rows() == [
        (1, 1, 1, 7.25, None, None, 7.25),
        (2, 2, 0, None, None, None, 0),
        (3, 0, 0, None, None, None, None),
    ]
    print_table(summary_of(run).tables[0])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["1", "1/1", "7.250", "-", "7.250", "20.0"] in lines
    assert ["2", "0/2", "-", "-", "0.000", "-"] in lines


def test_the_csi_columns_appear_with_a_csi_error():
    run = synthetic_run(sweep(csi_error=[0, 0.1]), lambda _: [1, 2, 3, 6])
    run.rows = run.rows.with_columns(designed_rate_bps_hz=4.0, energy_outage=pl.col("trial") == 0, d2d_outage=False)
    row = summarize(run).row(1, named=True)
    assert [row[name] for name in ("mean_bps_hz", "mean_designed_bps_hz", "energy_outage_share")] == [3, 4, 0.25]
    assert "mean_designed_bps_hz" not in summarize(synthetic_run([{}], lambda _: [1])).columns


def test_a_wide_table_fits_a_terminal_and_is_whole_when_piped(capsys, monkeypatch):
    axes = sweep(d2d_rate_min_bps_hz=[0.4, 0.7], bs_power_dbm=[10, 20], csi_error=[0, 0.1], protocol=["nota", "ota"])
    run = synthetic_run(axes, lambda _: [12.3446, 12.3466])
    lines = terminal_lines(summary_of(run).tables[0], 80)
    assert max(map(len, lines)) <= 80
    assert "d2d_rate_min_bps_hz = 0.7, bs_power_dbm = 10, csi_error = 0.1" in lines
    assert sum("12.346" in line for line in lines) == 16

    monkeypatch.setenv("COLUMNS", "20")
    print_table(summary_of(run).tables[0])
    piped = [line.split()[:6] for line in capsys.readouterr().out.splitlines()]
    assert ["0.7", "20", "0.1", "ota", "2/2", "12.346"] in piped


def test_a_trace_that_has_ended_keeps_its_rate():
    run = synthetic_run([{}], lambda _: [2, 8, NAN])
    run.rows = run.rows.with_columns(trace_bps_hz=pl.Series([[1, 2], [3, 4, 8], None], dtype=pl.List(pl.Float32)))
    assert mean_traces(run, objective_trace(run)).select("iteration", "mean").rows() == [(0, 2), (1, 3), (2, 5)]


def test_messages_that_differ_in_numbers_have_one_cause():
    run = synthetic_run([{}], lambda _: [NAN, NAN, NAN, 1])
    messages = ["short by 3.5 dB", "D2D fails", "short by -1e-3 dB", ""]
    run.rows = run.rows.with_columns(message=pl.Series(messages), trial_id=pl.format("p-{}", "trial"))
    assert [cause[1:] for cause in failure_causes(run)] == [(2, 1, "p-0", messages[0]), (1, 1, "p-1", messages[1])]
