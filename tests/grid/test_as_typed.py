"""A grid as editors save it and people spell it means the same as the clean one."""

import codecs

import pytest

CLEAN = """\
# Étude: θ-free – “power” at 20 °C
name = "power"
seed = 2021
trials = 1000

[scenario]
preset = "paper-literal"
irs_elements = 20
irs_positions_m = [[0, 50, 40]]
bs_irs_path_loss = false

[method]
solver = "joint"

[sweep]
bs_power_dbm = [0, 10, 20]  # dBm
d2d_pairs = [2]
protocol = ["nota", "ota"]
phases = ["optimized", "random"]
"""

SAVED = {
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "two marks": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Western code page": CLEAN.encode("cp1252", "replace"),
    "Japanese code page": f"# 電力の表\n{CLEAN}".encode("cp932", "replace"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "indented": CLEAN.replace("\n", "\n\t "),
}
SPELLED = [
    ('"nota", "ota"', '"N-OTA", "OTA"'),
    ('"nota"', '"n_ota"'),
    ('"optimized", "random"', '"Optimised", " RANDOM "'),
    ('"joint"', "'Joint'"),
    ('"paper-literal"', '"Paper_Literal"'),
    ("false", "False"),
    ("bs_power_dbm", "bs_power_dBm"),
    ("[sweep]", "[Sweep]"),
    ("trials = 1000", "trials = 1e3"),
    ("seed = 2021", "seed = 2021.0"),
    ("irs_elements = 20", "irs_elements = 20.0"),
    ("[0, 10, 20]", "[-0.0, 1e1, 20.0]"),
    ("[0, 10, 20]", "[0,10,20]"),
    ("[0, 10, 20]", "[\n  0,  # none ]\n  10,\n  20,\n]"),
    ("[0, 10, 20]", "{ start = 0, stop = 20, step = 10 }"),
    ("d2d_pairs = [2]", "d2d_pairs = 2"),
    ("[[0, 50, 40]]", "[0, 50, 40]"),
]


def meaning(grid):
    return grid.name, grid.seed, grid.trials, grid.swept, [point.trial_id(0) for point in grid.points]


def test_the_clean_grid(load):
    grid = load(CLEAN)
    assert meaning(grid)[:4] == ("power", 2021, 1000, ("bs_power_dbm", "d2d_pairs", "protocol", "phases"))
    assert len({point.point_id for point in grid.points}) == 12
    expected = {"bs_power_dbm": 0, "protocol": "nota", "phases": "random", "d2d_pairs": 2, "energy_min_dbm": 0}
    assert expected.items() <= grid.points[1].parameters.items()
    assert grid.text == CLEAN


@pytest.mark.parametrize("form", SAVED)
def test_as_saved(load, form):
    grid = load(SAVED[form])
    assert meaning(grid) == meaning(load(CLEAN))
    assert "\r" not in grid.text and grid.text.encode().startswith(b"# ")


@pytest.mark.parametrize(("clean", "typed"), SPELLED)
def test_as_spelled(load, clean, typed):
    assert clean in CLEAN
    assert meaning(load(CLEAN.replace(clean, typed))) == meaning(load(CLEAN))


def test_text_inside_strings_is_left_alone(load):
    grid = load('name = "True # “x” [a"\ndescription = """one\n[sweep]\ntrials = 3"""\nseed = 1')
    assert (grid.name, grid.description, grid.trials) == ("True # “x” [a", "one\n[sweep]\ntrials = 3", 100)


@pytest.mark.parametrize(("name", "encoding"), [("étude", "cp1252"), ("表", "cp932")])
def test_a_code_page_in_a_value_is_not_guessed(refusals, name, encoding):
    (problem,) = refusals(f'seed = 1\nname = "{name}"'.encode(encoding))
    assert problem.startswith("grid.toml:2: name:") and "Save it as UTF-8" in problem


@pytest.mark.parametrize(
    "name", ["../x", "<b>", "=1+1", "..", "/etc", "a\\\\b", "CON", "mlflow.db", "50% [é]", "a 👩\u200d🔧", "é" * 200]
)
def test_any_name_gives_one_folder_under_runs(load, name):
    folder = load(f'name = "{name}"').default_out
    assert folder.parent.name == "runs" and len(folder.parts) == 2
    assert folder.name[0].isalnum() and len(folder.name.encode()) < 255 and not set(folder.name) & set("<>=\\%[")
    assert folder.name not in ("x", "b", "CON", "mlflow.db")


def test_the_name_defaults_to_the_file_name(load):
    assert load("seed = 1").default_out.as_posix() == "runs/grid"
