"""The editor's schema agrees with the loader."""

import json
import tomllib
from functools import reduce

import jsonschema
import pytest

from irsexp.grid import bundled_names, load_grid
from irsexp.grid.schema import schema_text, write_starter
from irsexp_tasks.catalog import default_task

SCHEMA = json.loads(schema_text())
EVERY_FORM = """
[scenario]
irs_positions_m = [[0, 60, 40], [1, 2, 3]]
[method]
solver = "mine:solve"
[links.bs_to_irs]
exponent = 2
[options]
mine = [1]
[schemes."A b"]
phases = "none"
[sweep]
options.step = [1, 2]
links.bs_to_info.gain_db = [-70]
protocol = "ota"
bs_position_m = [[1, 2, 3], [4, 5, 6]]
bs_power_dbm = { start = 0, stop = 30, step = 5 }
[[sweep.zip]]
bs_antennas = [1, 2]
csi_error = { start = 0.1, stop = 1, count = 2, log = true }
[precision]
ci_half_width_bps_hz = 0.1
[channels]
bs_to_irs = { file = "g.mat", axes = ["element", "antenna", "trial"], conjugate = true }
bs_to_info = "absent"
"""


def errors(text):
    return [error.message for error in jsonschema.Draft7Validator(SCHEMA).iter_errors(tomllib.loads(text))]


def test_it_is_a_schema_with_every_key_described():
    jsonschema.Draft7Validator.check_schema(SCHEMA)
    for name, key in default_task().keys.items():
        found = reduce(lambda table, part: table["properties"][part], ["sweep", *name.split(".")], SCHEMA)
        assert key.field.description in found["description"]


def test_it_accepts_every_form_and_every_shipped_grid(tmp_path):
    shipped = [load_grid(name).text for name in [*bundled_names(), write_starter(tmp_path / "grid.toml")]]
    assert [errors(text) for text in [EVERY_FORM, *shipped] if errors(text)] == []


@pytest.mark.parametrize(
    "text",
    [
        "trials = 0",
        "[scenario]\nbs_power = 1",
        "[scenario]\nbs_position_m = [1, 2]",
        '[method]\nsolver = "jiont"',
        "[sweep]\nbs_antennas = []",
        "[sweep]\nbs_antennas = { start = 1, stop = 2 }",
        "[[sweep.zip]]\nseed = [1]",
        "[channels]\nbs_to_irs = { fil = 1 }",
    ],
)
def test_it_rejects_what_the_loader_rejects(refusals, text):
    assert errors(text) and refusals(text)
