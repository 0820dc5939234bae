"""Each mistake is refused with its file, line, key and remedy."""

import pytest

from irsexp.errors import InputError
from irsexp.grid import load_grid

# The table, the faulty line, and words of the remedy.
MISTAKES = [
    ("scenario", "irs_elemnts = 3", "Did you mean irs_elements?"),
    ("scenario", "N = 3", "Did you mean irs_elements?"),
    ("scenario", "bs-antennas = 3", "Did you mean bs_antennas?"),
    ("scenario", "zzzz = 3", "irsexp schema"),
    ("scenario", "solvr = 3", "solver, under [method]"),
    ("scenario", 'solver = "joint"', "under [method]"),
    ("method", "bs_antennas = 3", "under [scenario]"),
    ("method", "trials = 3", "top of the file"),
    ("", "bs_antennas = 3", "under [scenario]"),
    ("sweep", "seed = [1, 2]", "cannot be swept"),
    ("scenario", "bs_power = 20", "missing from the name. Write bs_power_dbm"),
    ("sweep", "bs_power_w = [1, 2]", "wrong. Write bs_power_dbm with the value in dBm"),
    ("scenario", "bandwidth_mhz = 10", "bandwidth_hz with the value in Hz"),
    ("scenario", "d2d_rate_min_bps = 1", "d2d_rate_min_bps_hz"),
    ("scenario", "noise = -90", "noise_dbm_hz with the value in dBm/Hz or noise_dbm"),
    ("scenario", "irs_elements = 10.5", "fraction"),
    ("sweep", "irs_elements = [10, 12.5]", "fraction"),
    ("", "trials = 2.5", "fraction"),
    ("scenario", "bs_power_dbm = nan", "finite"),
    ("sweep", "bs_power_dbm = [1, -inf]", "finite"),
    ("scenario", "bs_position_m = [1, nan, 2]", "[x, y, z]"),
    ("scenario", "harvest_efficiency = 50", "above 0 and at most 1"),
    ("sweep", "csi_error = [0, 10%]", "0.1 for 10 %"),
    ("scenario", 'csi_error = "10%"', "0.1 for 10 %"),
    ("sweep", 'bs_power_dbm = "10:5:30"', "start = 0, stop = 30"),
    ("sweep", 'phases = "optimized,random"', "in brackets"),
    ("method", 'solver = "mine.py:solve"', "without .py"),
    ("scenario", "bs_antennas = 0", "from 1 to 1024"),
    ("scenario", "bs_antennas = true", "whole number"),
    ("scenario", "bs_power_dbm = true", "a number"),
    ("scenario", "bs_power_dbm = 2021-01-01", "a number"),
    ("scenario", "bs_irs_path_loss = 1", "true or false"),
    ("scenario", 'bs_power_dbm = "20 dBm"', "Leave out quotes and units"),
    ("scenario", "bs_power_dbm = [10, 20]", "under [sweep]"),
    ("scenario", f"bs_power_dbm = 0x{'f' * 5000}", "from -300 to 300"),
    ("", "seed = -1", "from 0 to"),
    ("", "seed = 9007199254740995.0", "whole number"),
    ("", "name = 5", "quotes"),
    ("", 'name = "a\\u001b[2Jb"', "control character"),
    ("", "sweep = 5", "Write [sweep]"),
    ("method", 'solver = "jiont"', 'Did you mean "joint"?'),
    ("method", 'phases = "best"', '"optimized", "random", "equal" or "none"'),
    ("method", 'solver = "no_such_module:solve"', "no_such_module"),
    ("sweep", "bs_power_dbm = []", "at least one value"),
    ("sweep", "bs_power_dbm = [10, 20, 10.0]", "10 is repeated"),
    ("sweep", 'protocol = ["nota", "N-OTA"]', '"nota" is repeated'),
    ("sweep", "d2d_rate_min_bps_hz = [0,1, 0,4, 0,7]", "[0.1, 0.4, 0.7]"),
    ("sweep", "bs_power_dbm = [10, 12,5, 15]", "[10, 12.5, 15]"),
    ("sweep", "d2d_rate_min_bps_hz = [0,4]", "[0.4]"),
    ("sweep", "d2d_rate_min_bps_hz = [0,1,0,4]", "[0.1, 0.4]"),
    ("sweep", "bs_power_dbm = [12,5]", "[12.5]"),
    ("sweep", "bs_power_dbm = [10,2,12,5]", "[10.2, 12.5]"),
    ("sweep", "irs_elements = [1,200, 2,400]", "[1200, 2400]"),
    ("sweep", "d2d_rate_min_bps_hz = [0,05, 0,1]", "decimal point"),
    ("scenario", "bs_position_m = [40,5, 25]", "[40.5, 25]"),
    ("scenario", "irs_elements = 1.000", "1 or 1000"),
    ("sweep", "irs_elements = [500, 2.000]", "2 or 2000"),
    ("scenario", "csi_error = 0,4", "decimal point"),
    ("sweep", "irs_positions_m = [[0, 60, 40], [0, 30, 40]]", "its own brackets"),
    ("sweep", "bs_power_dbm = { start = 0, stop = 10 }", "step = 5"),
    ("sweep", "bs_power_dbm = { start = 0, stop = 10, step = 0 }", "leads from start to stop"),
    ("sweep", "bs_power_dbm = { start = 10, stop = 0, step = 1 }", "leads from start to stop"),
    ("sweep", "bs_power_dbm = { start = 0, stop = nan, step = 1 }", "finite"),
    ("sweep", "bs_power_dbm = { start = 0, stop = 9, count = 3, log = true }", "above 0"),
    ("sweep", "irs_elements = { start = 0, stop = 5, count = 3 }", "2.5 is not allowed"),
    ("sweep", "zip = [1]", "[[sweep.zip]]"),
    ("method", "solver = “joint”", "straight quotes"),
    ("method", 'solver = "joint”', "straight quotes"),
    ("sweep", "protocol = [‘nota’, ‘ota’]", "straight quotes"),
    ("method", "solver = joint", "straight quotes"),
    ("scenario", "noise_dbm = −90", "plain hyphen"),
    ("scenario", "bs_power_dbm = 20 dBm", "number alone"),
    ("scenario", "bs_power_dbm = 20;", "semicolon"),
    ("scenario", "bs_power_dbm: 20", "key = value"),
    ("scenario", "bs_power_dbm =", "missing"),
    ("scenario", "csi_error = .5", "digit on both sides"),
    ("scenario", "bandwidth_hz = 10^7", "a calculation"),
    ("sweep", "bs_power_dbm = 0:5:30", "start = 0"),
    ("sweep", "bs_power_dbm = [10 20 30]", "with commas"),
    ("sweep", "bs_power_dbm = [10, 20", "brackets"),
    ("channels", 'bs_to_info = { file = "C:\\data\\h.mat" }', "single quotes"),
    ("channels", 'bs_to_info = { file = "gone.npy" }', "gone.npy"),
    ("channels", 'bs_to_inf = "absent"', "bs_to_info"),
    ("scenario", "d2d_distance_min_m = 50", "lower the one"),
    ("sweep", "irs_surfaces = [1, 2, 3]", "irs_positions_m"),
]


@pytest.mark.parametrize(("table", "line", "remedy"), MISTAKES, ids=[line[:50] for _, line, _ in MISTAKES])
def test_mistake(refusals, table, line, remedy):
    (problem,) = refusals(f"# A comment.\n{f'[{table}]' if table else ''}\n{line}\n")
    assert problem.startswith(f"grid.toml:3: {line.split()[0].rstrip(':')}: ")
    assert remedy in problem and problem.isprintable() and len(problem) < 500


def test_all_problems_come_at_once_in_the_order_of_their_lines(refusals):
    problems = refusals(
        """\
name = “power”
trials = 0
[scenario]
bs_power_dbm = 10
area_center_m = [
    1,
    2,
]
d2d_distance_max_m = 1
info_users = 2
info_users = 3
user_height_m = [1, 2
[methods]
[sweep]
bs_power_dbm = [10, 20]
[[sweep.zip]]
bs_antennas = [1, 2]
[[sweep.zip]]
energy_users = [1, 2]
d2d_pairs = [1, 2, 3]
"""
    )
    assert [int(problem.split(":")[1]) for problem in problems] == [1, 2, 9, 11, 12, 13, 15, 19]
    assert "twice" in problems[3] and "Did you mean [method]?" in problems[5]
    assert "both fixed and swept, here and on line 4" in problems[6]
    assert "energy_users has 2, d2d_pairs has 3" in problems[7]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[scenario]\nbs_power_dbm = 1\nbs_power_dBm = 2", ":3: bs_power_dBm: is given twice"),
        ("[sweep]\nd2d_pairs = [1, 2]\n[[sweep.zip]]\nd2d_pairs = [3]", ":4: d2d_pairs: is given twice"),
        ("[sweep]\nd2d_pairs = [1]\n[scenario]\nd2d_pairs = 1", ":4: d2d_pairs: is both fixed and swept"),
        ("[sweep.zip]\nd2d_pairs = [1, 1]\ninfo_users = [2, 2]", ":2: d2d_pairs, info_users: [1, 2] is repeated"),
        ("[method]\n[method]\nphase_bits = 1", ":2: [method]: is given twice"),
        ("[method\nphase_bits = 1", ":1: [method: a table's header"),
        ("seed = 1\nsweep = { csi_error = [0,1, 0,2] }", ":2: csi_error: this list looks like"),
        ('[sweep]\n"csi_error" = [1,5, 2,7]', ":2: csi_error: this list looks like"),
        ("seed = 1\nscenario.info_users = 0", ":2: info_users: 0 is not allowed"),
        ("[scenario]\nnoise_dbm = -90\nnoise_dbm_hz = -174", ":2: noise_dbm: noise_dbm and noise_dbm_hz disagree"),
        ("[precision]\nmin_trials = 5", ":1: precision: this table does not say how precise"),
        ("trials = 4\n[precision]\nci_half_width_bps_hz = 1\nmin_trials = 5", ":4: min_trials: it is above trials"),
        ("# nothing\n", "holds no settings"),
        (b"PK\x03\x04\x00\x00\x08\x00", "not a text file"),
        ("seed = 1".encode("utf-16")[:-1], "not a text file"),
    ],
)
def test_conflict(refusals, text, expected):
    (problem,) = refusals(text)
    assert expected in problem


def test_a_missing_file_suggests_a_neighbour_and_the_bundled_grids(tmp_path):
    (tmp_path / "study.toml").touch()
    with pytest.raises(InputError, match=r"Did you mean study\.toml\? The bundled grids are: .*demo"):
        load_grid(tmp_path / "stduy.toml")
    with pytest.raises(InputError, match="is a folder"):
        load_grid(tmp_path)
    with pytest.raises(InputError, match="no such grid file"):
        load_grid("x" * 5000)
