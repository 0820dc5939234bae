"""`check` and the layout figure show the network that is drawn."""

import re

import numpy as np
import pytest
from matplotlib.patches import Circle

from irs_core.channels.geometry import draw_layout
from irs_core.streams import Streams
from irsexp.grid import load_grid
from irsexp.irs.layout import draw_positions
from irsexp.irs.preview import link_budget, networks

STREET = """
[scenario]
irs_elements = 24
irs_plane = "xz"
irs_rows = 4
irs_spacing_wavelengths = 0.25
irs_correlation = "sinc"
irs_positions_m = [[0, 10, 5]]
surface = "star"
area_shape = "disc"
area_radius_m = 4
area_x_m = 50
energy_positions_m = [[1, 2, 3]]
d2d_pairs = 0
[links.bs_to_info]
absent = true
[links.bs_to_irs]
reference_loss_db = 32.6
rician_factor_db = 3
[method]
solver = "joint"
[sweep]
irs_x_m = [10, 20, 30]
"""
UNIT_PATHS = """
[scenario]
bs_antennas = 1
info_users = 1
energy_users = 0
d2d_pairs = 0
bs_power_dbm = 30
noise_dbm = 30
{}
[links]
bs_to_irs = {{ gain_db = 0, rician_factor_db = inf }}
irs_to_info = {{ gain_db = 0, rician_factor_db = inf }}
[method]
solver = "joint"
"""


def grid_of(text, folder):
    (folder / "grid.toml").write_text(text)
    return load_grid(folder / "grid.toml")


def test_check_describes_links_arrays_places_and_hardware(tmp_path):
    text = re.sub(" +", " ", "\n".join(networks(grid_of(STREET, tmp_path))))
    for part in (
        "Surface at [10, 10, 5] m: 4 rows of 6 elements in the xz plane, 0.25 wavelengths apart, with sinc correlation",
        "Network at irs_x_m=30, where it differs\n Surface at [30, 10, 5] m",
        "1 energy user at [1, 2, 3] m",
        "a disc of radius 4 m, with its centre at [50, 60, 0] m",
        "receivers on the transmitting side: 2",
        "bs_to_irs 32.6 + 22 log10(d) Rician, factor 3 dB",
        "bs_to_info absent",
        "BS to information users, direct absent",
    ):
        assert part in text
    assert text.count("Links") == 1
    assert "inf " not in text


@pytest.mark.parametrize(
    ("hardware", "random", "in_phase", "noise"),
    [
        ("", 10, 100, 1),
        ('surface = "star"', 10 / 2, 100 / 2, 1),
        ("amplitude_min = 0\namplitude_exponent = 1", 10 * 3 / 8, 100 / 4, 1),
        # Ten elements that each receive 1 W and add 1 W of noise may amplify by 100 / 20.
        ('surface = "active"\nirs_power_dbm = 50', 10 * 5, 100 * 5, 1 + 10 * 5),
    ],
)
def test_the_link_budget_knows_the_surface(hardware, random, in_phase, noise, tmp_path):
    grid = grid_of(UNIT_PATHS.format(hardware), tmp_path)
    levels = [(level.gain_db, level.margin_db) for level in link_budget(grid, grid.points[0])[1:]]
    assert 10 ** (np.array(levels) / 10) == pytest.approx(np.outer([random, in_phase], [1, 1 / noise]))


def test_the_layout_shows_the_disc_the_moved_surface_and_the_blocked_paths(tmp_path):
    grid = grid_of(STREET, tmp_path)
    figure = draw_positions(grid.points[1], 3, 7).figure
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert {"STAR surface, 5 m high, in the xz plane", "Absent link", "Served by transmission"} <= set(names)
    (disc,) = figure.axes[0].patches
    assert isinstance(disc, Circle)
    assert (disc.center, disc.radius) == ((50, 60), 4)
    users = draw_layout(grid.task.settings("scenario", grid.points[1].parameters), Streams(3, 7)).groups["info"][:, :2]
    drawn = [line.get_xydata().tolist() for line in figure.axes[0].lines]
    assert all(places in drawn for places in ([[20, 10]], users.tolist(), users[1:].tolist()))
