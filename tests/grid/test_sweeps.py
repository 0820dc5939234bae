"""Axes, ranges, overrides and the tables that do not describe a point."""

import numpy as np
import pytest

from irsexp.errors import InputError
from irsexp.grid import bundled_names, load_grid, parse_overrides

ZIPPED = '[sweep]\nprotocol = ["nota", "ota"]\n[[sweep.zip]]\nbs_antennas = [2, 2, 4]\nirs_elements = [8, 16, 16]\n'


def swept_values(grid):
    return [tuple(point.parameters[key] for key in grid.swept) for point in grid.points]


@pytest.mark.parametrize(
    ("key", "typed", "values"),
    [
        ("csi_error", "{ start = 0.1, stop = 0.7, step = 0.2 }", [0.1, 0.3, 0.5, 0.7]),
        ("csi_error", "{ start = 0, stop = 0.3, count = 4 }", [0, 0.1, 0.2, 0.3]),
        ("csi_error", "{ start = 1e-3, stop = 1, count = 4, log = true }", [0.001, 0.01, 0.1, 1]),
        ("bs_power_dbm", "{ start = 5, stop = -6, step = -5 }", [5, 0, -5]),
        ("bs_power_dbm", "[10,20]", [10, 20]),
        ("bs_power_dbm", "[30,20,10,0]", [30, 20, 10, 0]),
        ("d2d_rate_min_bps_hz", "[0, 4]", [0, 4]),
        ("irs_elements", "[10,20,5,6]", [10, 20, 5, 6]),
        ("irs_elements", "{ start = 16, stop = 256, count = 5, log = true }", [16, 32, 64, 128, 256]),
        ("bs_irs_path_loss", "[true, false]", [True, False]),
        ("bs_position_m", "[[1,2,3], [4,5,6]]", [(1, 2, 3), (4, 5, 6)]),
        ("area_center_m", "[1, 2]", [(1, 2)]),
        ("irs_positions_m", "[1, 2, 3]", [((1, 2, 3),)]),
        ("irs_positions_m", "[[1, 2, 3]]", [((1, 2, 3),)]),
        ("irs_positions_m", "[[[1, 2, 3]], [[1, 2, 3], [4, 5, 6]]]", [((1, 2, 3),), ((1, 2, 3), (4, 5, 6))]),
    ],
)
def test_axis(load, key, typed, values):
    assert [point.parameters[key] for point in load(f"[sweep]\n{key} = {typed}").points] == values


def test_zipped_keys_are_one_axis(load):
    assert swept_values(load(ZIPPED)) == [
        (protocol, *sizes) for protocol in ("nota", "ota") for sizes in ((2, 8), (2, 16), (4, 16))
    ]


def test_a_swept_preset_lies_under_the_fixed_keys(load):
    grid = load('[scenario]\nbs_power_dbm = 7\n[sweep]\npreset = ["paper", "hotspot"]')
    assert [(point.parameters["bs_power_dbm"], point.parameters["irs_elements"]) for point in grid.points] == [
        (7, 10),
        (7, 128),
    ]


def test_an_override_fixes_a_swept_key_and_drops_the_rows_it_made_equal(load):
    assert swept_values(load(ZIPPED, irs_elements=5, protocol="OTA")) == [(2,), (4,)]


def test_an_override_sweeps_a_key_in_its_place(load):
    grid = load(f"[scenario]\nd2d_pairs = 1\n{ZIPPED}", d2d_pairs=np.arange(2), protocol=("ota", "nota"), trials=None)
    assert grid.swept == ("protocol", "bs_antennas", "irs_elements", "d2d_pairs")
    assert swept_values(grid)[:2] == [("ota", 2, 8, 0), ("ota", 2, 8, 1)]


def test_overrides_as_a_shell_passes_them(load):
    typed = ["solver=joint", "phases=[random, none]", "name=12", "trials=1e2", "irs_positions_m=[[0,1,2],[3,4,5]]"]
    grid = load("seed = 1", **parse_overrides(typed))
    assert (grid.name, grid.trials, swept_values(grid)) == ("12", 100, [("random",), ("none",)])
    assert (
        grid.points[0].parameters["solver"],
        grid.task.settings("scenario", grid.points[0].parameters).irs_surfaces,
    ) == (
        "joint",
        2,
    )


@pytest.mark.parametrize("typed", [["solver"], ["=1"], ["seed=1", "seed=2"], ["csi_error=[0,1, 0,2]"]])
def test_a_malformed_assignment_is_refused(typed):
    with pytest.raises(InputError, match="--set"):
        parse_overrides(typed)


def test_faulty_overrides_are_named_as_such(refusals):
    problems = refusals("seed = 1", **parse_overrides(["trials=0", "bs_power=1", "csi_error=0,5", "seed=[1,2]"]))
    assert [problem.split(": ")[1] for problem in problems] == [
        f"{key} (override)" for key in ("trials", "bs_power", "csi_error", "seed")
    ]


def test_precision_and_time_limit(load):
    text = "trials = 500\ntrial_timeout_s = 0\n[precision]\nci_half_width_bps_hz = 0.1\nmin_trials = 50"
    grid = load(text)
    assert (grid.precision.ci_half_width_bps_hz, grid.precision.min_trials, grid.trial_timeout_s) == (0.1, 50, None)
    assert load(text, trials=5).precision.min_trials == 5
    assert load("seed = 1").precision is None


@pytest.mark.parametrize("name", bundled_names())
def test_bundled_grids_load_by_name(name):
    assert load_grid(name).name == name


def test_a_file_wins_over_a_bundled_grid_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    (tmp_path / "power").write_text('name = "mine"')
    assert (load_grid("demo").name, load_grid("power").name) == ("demo", "mine")


class TestChannelFiles:
    GRID = '[channels]\nBS_to_info = { file = "h.npy", axes = ["trial", "user", "antenna"] }\n'

    @pytest.fixture(autouse=True)
    def channel_file(self, tmp_path):
        np.save(tmp_path / "h.npy", np.ones((7, 3, 5)))

    def test_sizes_come_from_the_files(self, load):
        grid = load(f"trials = 7\n[scenario]\narea_side_m = 3\n{self.GRID}")
        scenario = grid.task.settings("scenario", grid.points[0].parameters)
        assert (scenario.info_users, scenario.bs_antennas, scenario.irs_elements, scenario.d2d_pairs) == (3, 5, 0, 0)
        assert "these keys have no effect on channels from files: area_side_m." in grid.warnings

    def test_faults_have_the_line_of_their_key(self, refusals):
        problems = refusals(f"trials = 8\n{self.GRID}[sweep]\nbs_antennas = [5, 6, 7]\narea_side_m = [1, 2]")
        assert [problem.split(": ")[:2] for problem in problems] == [
            ["grid.toml:1", "trials"],
            ["grid.toml:5", "bs_antennas"],
            ["grid.toml:6", "area_side_m"],
        ]
