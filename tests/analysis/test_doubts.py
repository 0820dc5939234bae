"""No interval lies, and what casts doubt on a number stands beside it. Only commands and public names are used."""

import csv
import io
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats
from scipy.io import loadmat

import irsexp
from irsexp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STUDY = """
def trial(rng, trial, k):
    gain = rng.exponential()
    rare = trial % 500 == 499 - k
    return {
        "event": int(rare), "lost": float(rare), "percent": 100.0 * rare, "tenth": 0.1,
        "power": k / gain, "snr": k * gain, "rate": 2 - 1e-9 * gain - (trial % 10 == 0) * 1e-4, "count": 2_000_000 - 1,
    }
"""
STATEMENT = """
import numpy as np

def least_power(model):
    w = model.beams("w", 1)
    model.at_least("snr", (abs(model.channel @ w) ** 2).sum() / model.problem.noise_w, 10)
    model.minimize((abs(w) ** 2).sum())

def matched(problem, theta):
    row = problem.channel(theta)
    return {"w": row.conj().T * np.sqrt(10 * problem.noise_w) / np.linalg.norm(row) ** 2, "theta": theta}
"""
LEAST_POWER = {
    "scenario": {"energy_users": 0, "d2d_pairs": 0, "info_rate_min_bps_hz": 2},
    "method": {"objective": "min-power", "solver": "zf", "phases": "none"},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("doubtful.py").write_text(STUDY)


@pytest.fixture
def command(capsys, monkeypatch):
    def run_command(line, code=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["irsexp", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert ended.value.code == code, err
        return out + err if code or "--format" not in line else out

    return run_command


def launch(grid, out="run", **options):
    return irsexp.launch(grid, out, serial=True, tracking_uri="none", **options)


def own(trials, out="run", **tables):
    return launch({"task": "doubtful:trial", "trials": trials, "sweep": {"options": {"k": [1, 2]}}, **tables}, out)


def words(text):
    return " ".join(text.split())


def figure_text(figure):
    return words(" ".join(text.get_text() for text in figure.findobj(Text)))


def row_with(text, *cells):
    (row,) = (line for line in text.splitlines() if line.split()[: len(cells)] == list(cells))
    return row


@pytest.mark.parametrize("metric", ["event", "lost"])
def test_a_rare_zero_or_one_stops_on_the_interval_of_a_share(metric):
    summary = own(3000, precision={"metric": metric, "ci_half_width": 0.005}).summary(metric=metric)
    for row in summary.iter_rows(named=True):
        assert 500 <= row["trials"] < 3000
        exact = stats.binomtest(round(row["mean"] * row["trials"]), row["trials"]).proportion_ci()
        assert (row["ci_low"], row["ci_high"]) == pytest.approx(exact) and exact.high - exact.low <= 0.01


@pytest.mark.parametrize("metric", ["percent", "tenth"])
def test_no_point_stops_while_all_its_values_are_the_same(metric):
    assert own(600, precision={"metric": metric, "ci_half_width": 0.5}).summary()["trials"].min() >= 500


def test_no_table_has_an_interval_without_width(command):
    run = own(100)
    assert run.summary(metric="event")["ci_high"].to_list() == pytest.approx([1 - 0.025**0.01] * 2)
    assert run.compare("options.k=1", metric="event")["ci_high"].item() > 0.03
    assert run.summary(metric="tenth")["ci_high"].to_list() == [None, None]
    assert run.compare("options.k=1", metric="rate").select("ci_high", "gain_ci_high").row(0) == (None, None)
    assert "all gave the same value" in words(command("summary run --metric tenth"))
    assert row_with(command("summary run --metric rate"), "1").split()[-1] == "6e-06"
    assert "[3.01, 3.02]" in command("summary run --metric rate --db")


def test_a_rate_on_its_floor_is_not_below_it():
    run = launch({"trials": 20, **LEAST_POWER})
    rates = run.trials()["min_rate_bps_hz"]
    assert (rates < 2).any() and (rates > 2 - 1e-9).all()
    assert run.summary(metric="min_rate_bps_hz", below=2)["mean"].item() == 0
    assert run.summary(metric="min_rate_bps_hz", below=2.0001)["mean"].item() == 1


def test_the_tolerance_spares_only_rounding_and_a_stop_has_it_too():
    run = own(2000, precision={"metric": "rate", "below": 2, "ci_half_width": 0.06})
    with pytest.warns(UserWarning, match="taken for rounding"):
        summary = run.summary(metric="rate", below=2)
    assert summary["mean"].to_list() == pytest.approx([0.1, 0.1], abs=0.01) and summary["trials"].min() > 90
    assert run.summary(metric="count", below=2e6)["mean"].to_list() == [1, 1]
    assert run.summary(metric="count", below=float("inf"))["mean"].to_list() == [1, 1]


def test_a_mean_that_a_few_trials_carry_is_marked_everywhere(command):
    run = own(400)
    assert "heavy tail" in row_with(table := command("summary run --metric power"), "1") and "--median" in table
    assert "heavy tail" in row_with(command("compare run --metric power --baseline options.k=1"), "2")
    with pytest.warns(UserWarning, match="A few trials carry the mean"):
        assert "A few trials carry" in figure_text(run.plot(metric="power"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run.summary(metric="snr"), run.summary(metric="power", median=True), run.summary(metric="power", below=1)
    assert "A few trials carry" not in figure_text(run.plot(metric="power", remarks=False))


def test_no_point_stops_on_such_a_mean_but_one_may_on_its_median():
    target = {"metric": "power", "ci_relative": 0.9, "min_trials": 200}
    assert own(1000, precision=target).summary()["trials"].to_list() == [1000, 1000]
    summary = own(1000, "b", precision=target | {"ci_relative": 0.15, "median": True}).summary(
        metric="power", median=True
    )
    assert 200 < summary["trials"].max() < 1000 and summary["precise"].all()
    assert ((summary["ci_high"] - summary["ci_low"]) / 2 <= 0.15 * summary["median"]).all()


def test_every_reader_gives_the_median(command):
    run = own(101, plot={"metric": "power", "median": True})
    values = run.trials()["power"].to_numpy().reshape(2, -1)
    medians, limits = np.median(values, axis=1).tolist(), np.sort(values[0])[[40, 60]].tolist()
    summary = run.summary(metric="power", median=True)
    assert summary["median"].to_list() == medians and "mean" not in summary.columns
    assert list(summary.select("ci_low", "ci_high").row(0)) == limits
    assert run.summary(metric="power", median=True, db=True)["median"][0] == pytest.approx(10 * np.log10(medians[0]))
    paired = run.compare("options.k=1", metric="power", median=True)
    assert paired.select("difference", "gain_percent", "baseline_median").row(0) == (medians[0], 100, medians[0])

    flags = "run --metric power --median"
    assert [row["median"] for row in json.loads(command(f"summary {flags} --format json"))] == medians
    assert json.loads(command(f"compare {flags} --baseline options.k=1 --format json")) == paired.to_dicts()
    command(f"export {flags} --summary --out export.csv"), command("plot run --out figure.svg")
    for file in ("export.csv", "figure.csv"):
        assert [float(row["median"]) for row in csv.DictReader(io.StringIO(Path(file).read_text()))] == medians
    command(f"report {flags} --out report.html")
    assert f"{medians[1]:.3f}" in Path("report.html").read_text(encoding="utf-8")
    assert "Median power" in figure_text(run.plot())
    assert "Remove --median" in command(f"summary {flags} --below 1", code=2)
    assert "--median has no effect" in command(f"plot {flags} --kind cdf", code=2)


def test_an_interrupted_run_says_so_in_tables_and_figures(command):
    stop = "    if trial == 50 and k == 2:\n        __import__('signal').raise_signal(2)\n    gain ="
    Path("doubtful.py").write_text(STUDY.replace("    gain =", stop))
    with pytest.raises(KeyboardInterrupt):
        own(2500)
    run = irsexp.load("run")
    stored = run.summary()["trials"].to_list()
    assert f"{stored[0]} of 2500 trials" in row_with(command("summary run --metric snr"), "1")
    assert f"{stored[1]} of 2500 trials" in row_with(command("compare run --baseline options.k=1"), "2")
    assert "of 5,000 trials" in command("summary run --format latex")
    for kind in ("mean", "cdf"):
        assert f"Incomplete: {sum(stored)} of 5,000 trials" in figure_text(run.plot(kind, metric="snr"))


def test_a_missed_precision_is_said_of_its_point_alone_also_after_a_merge(command):
    run = own(150, precision={"metric": "snr", "ci_half_width": 0.25})
    command("merge run --out merged")
    for name in ("run", "merged"):
        table = command(f"summary {name} --metric snr")
        assert "not precise" in row_with(table, "2") and "not precise" not in row_with(table, "1")
    assert "Precision not reached at 1 point" in figure_text(run.plot(metric="snr"))
    assert "Precision" not in figure_text(run.plot(metric="snr", where="options.k=1"))
    own(2000, precision={"metric": "snr", "ci_half_width": 0.25})
    assert "not precise" not in command("summary run")


@pytest.mark.parametrize(
    "line",
    [
        "summary run --metric snr --metric power",
        "compare run --below 1 --below=2",
        "launch demo --trials 1 --trials 2",
        "export run --out a.csv --out b.csv",
        "ui --browser --no-browser",
    ],
)
def test_a_flag_that_holds_one_value_is_refused_twice(command, line):
    own(2)
    flag = next(word for word in line.split() if word.startswith("--"))
    assert f"{flag} is given twice" in command(line, code=2)


def test_a_saving_from_missed_constraints_says_so_in_its_row_and_its_figure(command):
    run = launch({"trials": 12, **LEAST_POWER, "sweep": {"csi_error": [0, 0.5]}})
    missed = run.trials().filter(csi_error=0.5)["rate_floor_outage"].mean()
    assert missed > 0.8
    assert f"missed in up to {100 * missed:.3g} %" in words(command("summary run"))
    table = command("compare run --baseline csi_error=0")
    assert "miss %" in table and row_with(table, "0.5").split()[-1] == f"{100 * missed:.3g}"
    assert row_with(command("compare run --baseline csi_error=0.5"), "0").split()[-1] == f"{100 * missed:.3g}"
    with pytest.warns(UserWarning, match="miss their constraints"):
        assert run.compare("csi_error=0").select("missed_share", "baseline_missed_share").row(0) == (missed, 0)
    for figure in (run.plot("gain", baseline="csi_error=0"), run.plot("gain", baseline="csi_error=0.5"), run.plot()):
        assert "miss their constraints" in figure_text(figure)
    assert "miss their constraints" not in figure_text(run.plot(where="csi_error=0"))


def test_a_stated_problem_that_misses_its_constraint_says_so(command):
    Path("stated.py").write_text(STATEMENT)
    method = {"objective": "stated:least_power", "solver": "stated:matched", "phases": "none"}
    scenario = {"info_users": 1, "energy_users": 0, "d2d_pairs": 0}
    run = launch({"trials": 6, "scenario": scenario, "method": method, "sweep": {"csi_error": [0, 0.5]}})
    missed = run.trials().filter(csi_error=0.5)["constraint_outage"].mean()
    assert missed > 0 and run.summary()["constraint_outage_share"].to_list() == [0, missed]
    assert row_with(command("compare run --baseline csi_error=0"), "0.5").split()[-1] == f"{100 * missed:.3g}"
    assert "miss their constraints" in figure_text(run.plot("gain", baseline="csi_error=0"))


def test_a_summary_has_the_share_that_converged(command):
    scenario = {"energy_users": 0, "d2d_pairs": 0, "info_users": 4, "bs_antennas": 2, "noise_dbm": -60}
    method = {"objective": "sum-rate", "solver": "wmmse", "phases": "none", "wmmse_tolerance": 1e-3}
    run = launch({"trials": 4, "scenario": scenario, "method": method, "sweep": {"wmmse_max_rounds": [1, 1000]}})
    shares = run.trials()["converged"].to_numpy().reshape(2, -1).mean(axis=1).tolist()
    assert shares[0] < shares[1] and run.summary()["converged_share"].to_list() == shares
    assert row_with(command("summary run"), "1").split()[-1] == f"{100 * shares[0]:.3g}"


def test_least_powers_over_different_trials_point_to_compare(command):
    method = {"objective": "min-power", "phases": "none"}
    run = launch({"trials": 12, **LEAST_POWER, "method": method, "sweep": {"solver": ["mrt", "zf"]}})
    assert 0 < run.summary()["solved"][0] < run.summary()["solved"][1]
    assert "`irsexp compare` with --baseline KEY=VALUE (such as solver=zf)" in words(command("summary run"))
    assert "irsexp compare" not in words(command("summary run --metric sum_rate_bps_hz"))
    launch({"trials": 3, **LEAST_POWER, "sweep": {"bs_antennas": [6, 8]}}, "same")
    assert "irsexp compare" not in words(command("summary same"))


LISTS = """
def trial(rng, trial, k, j=0):
    gain = rng.exponential()
    steps = [float("nan") if trial == 0 else 1.0, 2 + gain]
    return {"gain": k * gain, "shifted": gain + k, "steps": steps, "snrs_db": [gain, 1.0], "a,b": gain}
"""


def with_lists(out="run", options=None, **tables):
    Path("lists.py").write_text(LISTS)
    grid = {"task": "lists:trial", "trials": 8, "sweep": {"options": options or {"k": [1, 2]}}}
    return launch(grid | tables, out)


def test_a_constant_difference_has_no_limits_in_any_format():
    run = with_lists()
    assert run.compare("options.k=1", metric="shifted").select("ci_low", "ci_high").row(0) == (None, None)


def test_a_threshold_for_the_mean_does_not_stop_the_other_kinds(command):
    run = with_lists(plot={"below": 1})
    assert run.plot("cdf").axes[0].get_xlabel() == "gain"
    assert "--below has no effect on cdf" in command("plot run --kind mean --kind cdf --below 2")


def test_flags_that_do_not_fit_a_list_are_refused(command):
    with_lists()
    assert "in dB already" in command("plot run --metric snrs_db --db", code=2)
    for flag in ("--below 1", "--median"):
        assert "holds lists" in command(f"report run --metric steps {flag}", code=2)


def test_entries_that_a_figure_leaves_out_are_counted_also_in_a_report(command):
    with_lists()
    assert "left out: 2." in words(command("plot run --kind convergence --metric steps"))
    assert "left out: 2." in words(command("report run --metric steps"))
    assert "left out: 2." in Path("run/report.html").read_text()


def test_a_heat_map_gives_an_upper_limit_where_there_was_no_event():
    figure = with_lists(options={"k": [1, 2], "j": [0, 1]}).plot("heatmap", below=1e-9)
    assert [text.get_text() for text in figure.axes[0].texts] == [f"<{1 - 0.025 ** (1 / 8):.3f}"] * 4


@pytest.mark.parametrize("kind", ["mean", "cdf", "gain"])
def test_a_figure_warns_of_a_power_that_is_left_out(kind):
    scenario = LEAST_POWER["scenario"] | {"irs_elements": 2}
    method = LEAST_POWER["method"] | {"phases": "random"}
    run = launch({"trials": 2, "scenario": scenario, "method": method, "sweep": {"surface": ["passive", "active"]}})
    with pytest.warns(UserWarning, match="leaves out what the active surface sends"):
        run.plot(kind, baseline="surface=passive" if kind == "gain" else None)


def test_a_table_counts_no_misses_of_users_that_are_not_there(command):
    launch({"trials": 2, **LEAST_POWER, "sweep": {"csi_error": [0.1]}})
    table = command("summary run")
    assert "floor" in table and "energy" not in table and "D2D" not in table


def test_a_bundle_of_one_shard_says_so(command):
    launch({"task": "doubtful:trial", "trials": 4, "options": {"k": 1}}, shard="1/2")
    assert "only one shard" in words(command("bundle run --out bundle"))


def test_awkward_names_can_be_exported_and_stay_in_a_legend(command):
    run = with_lists(schemes={"_first": {"options": {"j": 1}}, "second": {"options": {"j": 2}}})
    command("export run --columns a,b --columns trial,gain --out some.csv")
    assert Path("some.csv").read_text().startswith('"a,b",trial,gain\n')
    run.plot(ax=(axes := Figure().subplots()))
    assert [text.get_text().strip() for text in axes.get_legend().texts] == ["_first", "second"]


def test_a_training_set_is_chosen_by_a_value_that_a_scheme_leaves_at_its_default(command):
    Path("two.toml").write_text('[schemes.Plain]\n[schemes.Amplified]\nsurface = "active"\n')
    assert "=-" not in command("channels two.toml --trials 1 --out set.npz", code=2)
    command("channels two.toml --trials 1 --out set.npz --where surface=passive --where info_users=2")
    assert "irs_power_dbm" not in np.load("set.npz")


def test_the_settings_of_channel_files_have_the_model_of_the_error_and_no_law(command):
    np.save("direct.npy", np.ones((1, 2), complex) * 1e-5)
    np.save("to_surface.npy", np.ones((3, 2), complex))
    links = {"bs_to_info": ("direct.npy", "user"), "bs_to_irs": ("to_surface.npy", "element")}
    channels = {name: {"file": file, "axes": [axis, "antenna"]} for name, (file, axis) in links.items()}
    scenario = {"energy_users": 0, "d2d_pairs": 0, "csi_error": 0.1}
    method = {"solver": "zf", "phases": "random"}
    launch({"trials": 1, "scenario": scenario, "method": method, "channels": channels | {"irs_to_info": "absent"}})
    table = command("summary run --settings")
    assert "CSI model" in table and "Wavefront" not in table


def test_one_limit_beyond_the_values_does_not_turn_an_axis_round():
    run = with_lists()
    for scale in ("linear", "log"):
        low, high = run.plot(y_min=1000, y_scale=scale).axes[0].get_ylim()
        assert 1000 == low < high
    low, high = run.plot(x_max=-3).axes[0].get_xlim()
    assert low < high == -3


@pytest.mark.parametrize(("dropped", "grids"), [(2, 2), (0, 1)])
def test_a_bundle_makes_the_points_that_a_drop_has_left(command, dropped, grids):
    for values in ([0, 1], [1, 2]):
        own(2, sweep={"options": {"k": values}})
    command(f"drop run --where options.k={dropped}")
    command("bundle run --out bundle")
    again = [launch(grid, "again") for grid in Path("bundle").glob("*.toml")]
    assert len(again) == grids and set(irsexp.load("run").points) <= set(again[0].points)


def test_the_settings_say_that_the_link_to_the_surface_has_no_loss(command):
    launch({"trials": 1, **LEAST_POWER, "method": {"solver": "zf", "phases": "random"}})
    assert "bs_irs_path_loss" in command("summary run --settings --format csv")


def test_a_design_of_a_stated_problem_is_exported_by_its_name(command):
    Path("stated.py").write_text(STATEMENT)
    scenario = {"energy_users": 0, "d2d_pairs": 0, "info_users": 1}
    method = {"objective": "stated:least_power", "solver": "stated:matched", "phases": "random"}
    run = launch({"trials": 1, "save_designs": True, "scenario": scenario, "method": method})
    command("export run --columns design_w --out some.mat")
    assert np.array_equal(loadmat("some.mat")["design_w"][0, 0], run.design(run.trials()["trial_id"][0])["w"])
