"""A grid with its overrides written in is the same study."""

import pytest

from irsexp.grid import load_grid
from irsexp.grid.as_run import with_overrides
from irsexp.grid.loading import read_plot

GRID = """
Trials = 7  # few
[links.bs_to_info]
exponent = 3.5
[receivers.eve]
count = 2
[schemes."A b"]
phases = "random"
[schemes.plain]
[sweep]
bs_power_dbm = { start = 0, stop = 10, step = 5 }
[[sweep.zip]]
bs_antennas = [2, 4]
irs_elements = [4, 8]
[precision]
ci_relative = 0.1
min_trials = 5
[plot]
where = ["bs_antennas=2"]
"""


@pytest.mark.parametrize(
    "overrides",
    [
        {"trials": 9, "plot.db": True},
        {"bs_antennas": 3, "bs_power_dbm": 1},
        {"links": {"bs_to_info": {"exponent": [2, 3]}}, "irs_positions_m": [[[0, 60, 40]], [[0, 30, 40]]]},
    ],
)
def test_the_text_loads_as_the_grid_with_its_overrides_does(tmp_path, overrides):
    (tmp_path / "a.toml").write_text(GRID)
    (tmp_path / "b.toml").write_text(text := with_overrides(GRID, overrides))
    first, second = load_grid(tmp_path / "a.toml", overrides), load_grid(tmp_path / "b.toml")
    assert [point.parameters for point in first.points] == [point.parameters for point in second.points]
    assert (first.trials, first.precision, first.swept) == (second.trials, second.precision, second.swept)
    assert read_plot(text, tmp_path, {}) == read_plot(GRID, tmp_path, overrides)
