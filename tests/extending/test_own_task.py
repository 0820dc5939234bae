"""A user's function as the task, and options."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

import irsexp
from irs_core import Scenario, draw_problem
from irs_core.streams import Purpose, Streams
from irsexp import InputError, RunError
from irsexp.merge import merge
from irsexp.replay import replay
from irsexp.store.reading import open_run
from support.study import assert_same_rows, stored

SELECTION = """
def trial(rng, snr_db, branches):
    gain = rng.exponential(size=branches).max() * 10 ** (snr_db / 10)
    return {"gain": gain, "outage": gain < 1}
"""
SWEEP = "[options]\nbranches = 2\n[sweep]\noptions.snr_db = [0, 5]\n"


@pytest.fixture
def launch(tmp_path):
    def launch(code, grid="", top='task = "study:trial"', out="run", trials=12, **options):
        (tmp_path / "study.py").write_text(f"import numpy as np\n{code}")
        (tmp_path / "grid.toml").write_text(f"{top}\ntrials = {trials}\n{grid}")
        return irsexp.launch(tmp_path / "grid.toml", tmp_path / out, serial=True, tracking_uri="none", **options)

    return launch


def returning(result, arguments="trial"):
    return f"def trial({arguments}):\n    return {result}\n"


def test_selection_combining_agrees_with_its_closed_form_and_has_no_radio_column(launch):
    rows = launch(SELECTION, SWEEP, trials=4000).trials()
    identity, outcome = ["trial_id", "point_id", "trial", "seed"], ["status", "message", "seconds"]
    assert rows.columns == [*identity, "options.branches", "options.snr_db", *outcome, "gain", "outage"]
    low, high = rows.partition_by("options.snr_db")
    for own, snr in ((low, 1), (high, 10**0.5)):
        assert stats.binomtest(own["outage"].sum(), 4000, (1 - math.exp(-1 / snr)) ** 2).pvalue > 0.001
    np.testing.assert_allclose(high["gain"], low["gain"] * 10**0.5)  # the draws are paired


def test_steps_shards_and_replay_give_the_rows_of_one_launch(launch, tmp_path):
    whole = launch(SELECTION, SWEEP, out="whole")
    launch(SELECTION, SWEEP, trials=5)
    assert_same_rows(stored(launch(SELECTION, SWEEP).folder), stored(whole.folder))
    merge([launch(SELECTION, SWEEP, out=f"s{i}", shard=f"{i}/2").folder for i in (1, 2)], tmp_path / "merged")
    assert_same_rows(stored(tmp_path / "merged"), stored(whole.folder))
    assert replay(open_run(tmp_path / "merged"), whole.trials()["trial_id"][7]).matches


def test_no_two_seeds_and_trials_share_a_stream(launch):
    code = returning("{'x': rng.random()}", "rng")
    runs = [launch(code, top=f'task = "study:trial"\nseed = {seed}', out=f"r{seed}") for seed in (0, 1, 2**32)]
    assert pl.concat(run.trials() for run in runs)["x"].n_unique() == 36


def test_it_can_study_the_drawn_channels(launch):
    code = returning("{'digest': problem.digest(), 'antennas': scenario.bs_antennas}", "problem, scenario")
    rows = launch(code, "[scenario]\nbs_antennas = 3", trials=2).trials()
    assert rows["digest"].to_list() == [draw_problem(Scenario(bs_antennas=3), 0, trial).digest() for trial in (0, 1)]
    assert rows["bs_antennas"].to_list() == rows["antennas"].to_list() == [3, 3] and "solver" not in rows.columns


def test_every_kind_of_value_becomes_a_column(launch):
    values = "'n': 0 if trial else 0.5, 'b': np.bool_(1), 's': 'é', 'l': np.arange(trial), 'f': np.float32(2)"
    rows = launch(returning(f"{{{values}, 'gap': None if trial else np.array(np.nan)}}"), trials=3).trials()
    assert rows.select("n", "b", "s", "l", "f").rows()[::2] == [(0.5, True, "é", [], 2), (0, True, "é", [0, 1], 2)]
    assert rows["gap"].is_nan().to_list() == [True, None, None]


def test_a_result_that_appears_late_reaches_the_parts_that_were_stored_before(launch):
    code = returning("{'x': 1} if trial < 20 else {'x': 1, 'rare': True}")
    launch(code)
    assert stored(launch(code, trials=25).folder)["rare"].sum() == 5


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        ("1.5", "gave a float. Give a dictionary"),
        ("None", "gave nothing"),
        ("{'seconds': 1}", "reserved.*'my_seconds'"),
        ("{'options.x': 1}", "reserved"),
        ("{3: 1}", "named a result 3"),
        ("{'h': 1j}", "complex"),
        ("{'h': np.ones(2) * 1j}", "complex"),
        ("{'h': np.eye(2)}", "flat list"),
        ("{'h': [1, [2]]}", "flat list"),
        ("{'h': 2**60}", "too large"),
        ("1 / 0", r"ZeroDivisionError.*study.py, line 3"),
    ],
)
def test_a_result_that_cannot_be_stored_is_an_error_row(launch, result, expected):
    rows = launch(returning(result)).trials()
    assert set(rows["status"]) == {"error"} and rows["message"].str.contains(expected).all()


@pytest.mark.parametrize("at", [1, 11, 50])
def test_a_result_that_changes_its_type_ends_the_launch(launch, tmp_path, at):
    with pytest.raises(RunError, match=f"'x' changes its type: it is text in the trial \\w+-{at}, and a number"):
        launch(returning(f"{{'x': 'none' if trial == {at} else 1.0}}"), trials=99)
    assert stored(tmp_path / "run")["x"].to_list() == [1.0] * at
    assert stored(launch(returning("{'x': 'mended'}"), trials=3, rerun=True).folder)["x"].to_list() == ["mended"] * 3


def test_a_slow_trial_ends_as_a_timeout(launch):
    code = "import time\n" + returning("{'x': time.sleep(60 * trial) or 1}")
    rows = launch(code, top='task = "study:trial"\ntrial_timeout_s = 0.5', trials=2).trials()
    assert rows["status"].to_list() == ["ok", "timeout"]


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (SWEEP + "options.brnches = [1]", "options.brnches: no task, solver or generator"),
        ("[options]\nbranches = 2", r"task: .*\[options\].*snr_db"),
        (SWEEP + "bs_antennas = [1]", "bs_antennas: the task study:trial does not read this key"),
        (SWEEP + '[method]\nsolver = "joint"', "solver: the task study:trial does not read"),
        (SWEEP + "options.rng = 1", "another name"),
        ('[options]\nbranches = 2\n[sweep]\noptions.snr_db = [0, "5"]', "differ in type"),
        ("[options]\nbranches = 2\nsnr_db = nan", "nan is not allowed"),
    ],
)
def test_a_key_that_reaches_nothing_is_refused(launch, tmp_path, grid, expected):
    with pytest.raises(InputError, match=f"grid.toml:\\d+: .*{expected}"):
        launch(SELECTION, grid)
    assert not (tmp_path / "run").exists()


def test_options_keep_their_type_and_10_is_10_point_0(launch):
    code = returning("{'types': f'{type(N).__name__} {type(w).__name__}'}", "N, w")
    grid = "[options]\nw = [1, 2]\n[sweep]\noptions.N = { start = 5, stop = 10, step = 5 }"
    assert set(launch(code, grid).trials()["types"]) == {"int tuple"}
    run = launch(code, grid, overrides={"options.N": [10.0, 12.5], "options.w": [1, 2]})
    assert stored(run.folder)["options.N"].unique().sort().to_list() == [5, 10, 12.5] and run.swept == ("options.N",)
    with pytest.raises(InputError, match="different types"):
        launch(code, grid, overrides={"options.N": "many"})


def test_options_reach_a_solver_and_a_generator_and_extras_become_columns(launch):
    code = """
def draw(scenario, level):
    return {"bs_to_info": [[level]]}

def solve(problem, share):
    return {"w": [np.sqrt(share * problem.bs_power_w)], "t": [1, 0], "extras": {"rank": 2, "note": str(share)}}
"""
    sizes = "bs_antennas = 1\nirs_elements = 0\ninfo_users = 1\nenergy_users = 0\nd2d_pairs = 0\nnoise_dbm = 0"
    grid = f'[scenario]\n{sizes}\n[method]\nsolver = "study:solve"\n[channels]\ngenerator = "study:draw"\n'
    rows = launch(code, grid + "[options]\nlevel = 0.1\n[sweep]\noptions.share = [0.5, 1]", "", trials=1).trials()
    assert rows["min_sinr"].to_list() == pytest.approx([0.5, 1]) and rows["transmit_power_w"][1] == pytest.approx(0.1)
    assert rows.select("rank", "note").rows() == [(2, "0.5"), (2, "1")]


@pytest.mark.parametrize("target", ['metric = "outage"', "below = 1"])
def test_precision_of_a_share_waits_for_its_rare_events(launch, target):
    grid = f"[options]\nbranches = 2\nsnr_db = 8\n[precision]\n{target}\nci_relative = 0.5"
    rows = launch(SELECTION, grid, trials=50_000).trials()
    limits = stats.binomtest(rows["outage"].sum(), len(rows)).proportion_ci()
    assert 0.35 < (limits.high - limits.low) / 2 / rows["outage"].mean() <= 0.5


def test_precision_of_a_metric_that_no_trial_gives_is_refused(launch):
    with pytest.raises(InputError, match=r"'gian'.*gain, outage"):
        launch(SELECTION, SWEEP + '[precision]\nmetric = "gian"\nci_relative = 0.1', trials=99)


def test_a_task_without_a_number_says_that_its_summary_is_of_the_time(launch, capsys):
    assert launch(returning("{'word': 'a', 'nothing': None}")).summary()["metric"].to_list() == ["seconds"]
    assert "the time of a trial is shown" in capsys.readouterr().err


def test_generators_that_a_solver_spawns_differ_between_trials():
    firsts = [Streams(0, trial).at(Purpose.SOLVER).spawn(1)[0].random() for trial in (0, 1, 0)]
    assert firsts[0] == firsts[2] != firsts[1]
