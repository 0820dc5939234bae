"""What a grid is allowed to say, but may not mean."""

import math

import pytest

from irsexp.errors import InputError
from irsexp.grid import load_grid, parse_overrides
from support.cli import irsexp


@pytest.mark.parametrize(
    ("text", "key", "remedy"),
    [
        ("[scenario]\nbs_gain_dbi = 12", "bs_gain_dbi", "bs_irs_path_loss = true"),
        ('[method]\nsolver = "joint"\nmax_rounds = 5', "max_rounds", 'solver = "alternating"'),
        (
            '[scenario]\nenergy_users = 0\nd2d_pairs = 0\n[method]\nobjective = "noma"\nprotocol = "ota"',
            "protocol",
            "a statement",
        ),
        ("[sweep]\nmin_starts = [1, 2]", "min_starts", 'solver = "joint"'),
        ("[scenario]\nnoise_dbm = -90\nbandwidth_hz = 1e6", "bandwidth_hz", "noise_dbm"),
        ('[schemes.A]\nsolver = "joint"\ntolerance = 0.1\n[schemes.B]\ntolerance = 0.1', "tolerance", 'scheme "A"'),
    ],
)
def test_an_idle_key_is_named_with_what_would_switch_it_on(load, text, key, remedy):
    (warning,) = load(text).warnings
    assert warning.startswith(f"{key} has no effect") and remedy in warning


def test_a_key_with_an_effect_at_some_point_is_not_idle(load):
    assert load('[method]\nmax_rounds = 5\n[sweep]\nsolver = ["joint", "alternating"]').warnings == ()


def test_the_noise_of_one_scheme_leaves_the_bandwidth_of_another_in_use(load):
    assert load("[schemes.A]\nbandwidth_hz = 1e6\n[schemes.B]\nnoise_dbm = -90").warnings == ()


@pytest.mark.parametrize("command", [["check", "--no-timing"], ["launch", "--serial", "--tracking-uri=none"]])
def test_check_and_launch_say_it_first(tmp_path, command):
    (tmp_path / "grid.toml").write_text('trials = 1\n[method]\nphases = "none"\n')
    result = irsexp(*command, "grid.toml", "--set", "min_starts=3", cwd=tmp_path)
    assert result.returncode == 0 and "warning: min_starts has no effect" in result.stderr.partition("Running")[0]


def test_a_bundled_grid_beside_a_file_of_its_name_says_which_is_taken(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_grid("power").warnings == ()
    (tmp_path / "power.toml").write_text("trials = 1")
    assert "the bundled grid power, and not your own power.toml" in load_grid("power").warnings[0]
    assert load_grid("power.toml").warnings == ()


@pytest.mark.parametrize("typed", ["10,20", "10, 20"])
def test_values_between_commas_are_shown_as_a_list(load, typed):
    with pytest.raises(InputError, match=r"--set 'bs_power_dbm=\[10, 20\]'"):
        load("trials = 1", **parse_overrides([f"bs_power_dbm={typed}"]))


def test_a_key_of_an_inner_table_is_fixed_swept_and_set_by_its_dotted_name(load):
    text = "[links.bs_to_irs]\nrician_factor_db = inf\n[sweep]\nlinks.bs_to_info.exponent = [2.5, 3]"
    grid = load(text, **{"links.irs_to_info.gain_db": -70})
    names = ["links.bs_to_irs.rician_factor_db", "links.bs_to_info.exponent", "links.irs_to_info.gain_db"]
    assert [[point.parameters[name] for name in names] for point in grid.points] == [
        [math.inf, e, -70] for e in (2.5, 3)
    ]


def test_a_star_surface_is_not_compared_with_a_mirror_that_serves_both_sides(load):
    grid = '[method]\nsolver = "joint"\n[sweep]\nsurface = ["passive", "star"]\n[scenario]\n'
    (warning,) = load(grid).warnings
    assert "unfair to STAR" in warning and "transmitting_receivers" in warning
    assert load(grid + "transmitting_receivers = [2]").warnings == load(grid + "info_users = 1").warnings == ()


def test_a_harvester_that_makes_power_is_named(load):
    grid = '[scenario]\nharvester = "logistic"\n'
    (warning,) = load(grid + "harvest_steepness_per_w = 6400\nharvest_midpoint_w = 0.003").warnings
    assert "gives more power than it gets" in warning
    assert load(grid).warnings == ()
