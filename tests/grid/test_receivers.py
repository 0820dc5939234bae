"""The tables `[receivers.NAME]` and their links, as keys of a grid."""

import tomllib

import jsonschema
import pytest

import irsexp
from irsexp.grid.schema import grid_schema
from irsexp.irs.layout import draw_positions
from irsexp.irs.preview import networks

GRID = """
trials = 2
[scenario]
energy_users = 0
d2d_pairs = 0
[method]
solver = "mrt"
phases = "random"
[receivers.info]
area_center_m = [10, 0]
[receivers.eve]
area_shape = "disc"
[links.irs_to_eve]
gain_db = -70
[schemes.One]
receivers.eve.antennas = 1
[schemes.Two]
receivers.eve.antennas = 2
receivers.spy.positions_m = [[1, 2, 3]]
[sweep]
links.bs_to_eve.exponent = [2, 3]
"""


def test_a_group_is_swept_and_stored_like_any_key(load, tmp_path):
    jsonschema.validate(tomllib.loads(GRID), grid_schema())
    assert load(GRID).warnings == ()
    options = {"out": tmp_path / "run", "serial": True, "tracking_uri": "none"}
    irsexp.launch(tmp_path / "grid.toml", **options)
    run = irsexp.launch(tmp_path / "grid.toml", overrides={"receivers.eve.count": [1, 3]}, **options)
    rows = run.trials()
    assert (len(rows), rows["channel_digest"].n_unique(), rows["min_rate_bps_hz"].round(9).n_unique()) == (16, 16, 2)
    assert set(rows.select("scheme", "receivers.spy.count").rows()) == {("One", None), ("Two", 1)}


def test_a_group_changes_a_points_id_and_its_defaults_do_not(load):
    def point_id(text):
        return load(f"trials = 1\n{text}").points[0].point_id

    with_eve = point_id("[receivers.eve]\ncount = 1")
    assert point_id("") == point_id('[receivers.info]\naxis = "x"') != with_eve
    assert point_id("[receivers.Eve]\nantennas = 1\n[links.bs_to_eve]\nabsent = false") == with_eve


def test_check_and_the_layout_show_every_group(load):
    grid = load(GRID, surface="beyond-diagonal")
    text = "\n".join(networks(grid))
    for words in ("1 receiver `spy` at [1, 2, 3] m", "The area of `eve` is a disc", "irs_to_eve", "BS to eve, direct"):
        assert words in text
    figure = draw_positions(grid.points[-1], 0, 0).figure
    assert {"Eve", "Spy"} <= {text.get_text() for text in figure.legends[0].get_texts()}
    assert len(figure.axes[0].patches) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[receivers.eve]\nantenas = 2", "Did you mean receivers.eve.antennas?"),
        ("[receivers.eve]", "this table is empty"),
        ("[receivers.info]\ncount = 2", "Write info_users there"),
        ("[receivers.info]\nantennas = 2", "Write user_antennas there"),
        ("[receivers.irs]\ncount = 2", "2: receivers.irs.count"),
        ("[scenario]\nenergy_area_center_m = [1, 2]", "write area_center_m under [receivers.energy]"),
        ("[links.bs_to_inof]\nexponent = 2", "Did you mean bs_to_info?"),
    ],
)
def test_a_mistake_names_the_key_to_write(refusals, text, words):
    assert words in refusals(text)[0]
