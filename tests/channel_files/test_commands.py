"""Channel files through grids and commands: gains, warnings, `init --channels`, and runs that were stored earlier."""

import re
import tomllib

import numpy as np
import polars as pl
import pytest

from irsexp import InputError
from irsexp.grid import load_grid
from irsexp.irs.channel_grid import grid_text, inventory_of
from support.channel_formats import SUFFIXES, WORKSPACE_FORMS, write
from support.channel_sets import AXES, HD, HR, G, assert_says, draws, read
from support.cli import irsexp

GRID = """trials = 3
[method]
solver = "mrt"
[channels]
bs_to_info = { file = "set.npy", axes = ["trial", "antenna"] }
"""


def test_a_swept_gain_scales_the_snr_and_a_doubt_comes_once_before_the_trials(tmp_path):
    np.save(tmp_path / "set.npy", HD[:, 0])
    (tmp_path / "grid.toml").write_text(GRID + "[sweep]\nchannels.bs_to_info.gain_db = [-10, 120, 130]\n")
    launch = irsexp("launch", "grid.toml", "--out", "run", "--serial", "--tracking-uri", "none", cwd=tmp_path)
    for result in (launch, irsexp("check", "grid.toml", "--no-timing", cwd=tmp_path)):
        assert result.returncode == 0, result.stderr
        assert len(re.findall("warning: bs_to_info makes.*channels.bs_to_info.gain_db", result.stderr)) == 1
    rows = pl.read_parquet(tmp_path / "run/trials/*.parquet").filter(pl.col("channels.bs_to_info.gain_db") == -10)
    snr = (abs(HD[:3, 0]) ** 2).sum(1) * 10 ** ((20 + 104 - 10) / 10)
    np.testing.assert_allclose(rows.sort("trial")["min_rate_bps_hz"], np.log2(1 + snr), rtol=1e-6)


def test_a_gain_needs_channels_of_the_users_own():
    with pytest.raises(InputError, match=r"links\.bs_to_irs\.gain_db"):
        load_grid({"trials": 1}, {"channels.bs_to_irs.gain_db": 3})


def test_a_generator_is_doubted_too(tmp_path):
    (tmp_path / "loud.py").write_text("def draw(scenario):\n    return {'bs_to_info': [[30j]]}\n")
    sizes = "bs_antennas = 1\ninfo_users = 1\nirs_elements = 0\nenergy_users = 0\nd2d_pairs = 0"
    (tmp_path / "grid.toml").write_text(f'[scenario]\n{sizes}\n[channels]\ngenerator = "loud:draw"\n')
    assert_says(*load_grid(tmp_path / "grid.toml").warnings, "bs_to_info makes the signal stronger", "+29.5 dB")
    assert load_grid(tmp_path / "grid.toml", {"channels.bs_to_info.gain_db": -100}).warnings == ()


def completed(text, links):
    choices = {"_5": "element", "_3": "antenna", "_2": "user"} | {f"_LINK_{n}": each for n, each in enumerate(links, 1)}
    for mark, choice in choices.items():
        text = text.replace(f"CHOOSE{mark}", choice)
    text = text.replace('conjugate = "CHOOSE"', "conjugate = false").replace('noise_dbm = "CHOOSE"', "noise_dbm = -90")
    return text.replace('"CHOOSE"', "30")


def test_init_writes_a_grid_that_runs_only_when_its_choices_are_made(tmp_path):
    files = [write(tmp_path, f"draw_{t}", {"G": HR[t], "Hr": G[t], "name": "x"}, "mat5") for t in range(12)]
    result = irsexp(
        "init", "study/a.toml", "--channels", *sorted(files), write(tmp_path, "d", {"h": HD}, "npy"), cwd=tmp_path
    )
    assert_says(result.stdout, "../draw_*.mat", "G (2×5), in each of 12 files", "name (text)", "d (12×2×3)")
    grid = tmp_path / "study/a.toml"
    assert not tomllib.loads(grid.read_text())["channels"].keys() & {"bs_to_irs", "irs_to_info", "bs_to_info"}
    with pytest.raises(InputError, match="CHOOSE_LINK_3: replace CHOOSE"):
        load_grid(grid)
    grid.write_text(completed(grid.read_text(), ["irs_to_info", "bs_to_irs", "bs_to_info"]))
    loaded = load_grid(grid)
    assert loaded.trials == 12
    assert np.array_equal([draw.problem.tx_to_irs for draw in draws(loaded.task.files)], G)


def drafted(folder, *files):
    return tomllib.loads(grid_text(inventory_of([folder / file for file in files], folder)))


@pytest.mark.parametrize("form", WORKSPACE_FORMS)
def test_init_settles_what_the_shapes_show(tmp_path, form):
    arrays = {"a": HR[..., None] * G[:, None], "b": HD, "loss": np.array([60, 66]), "N": 5}
    links = drafted(tmp_path, write(tmp_path, "set", arrays, form))["channels"]
    assert links["bs_via_irs_to_info"]["axes"] == ["CHOOSE_12", "CHOOSE_2", "element", "CHOOSE_3"]
    assert links["bs_to_info"]["variable"] == "b" and len(links) == 2


def test_init_joins_numbered_variables_and_files_only_if_they_are_alike(tmp_path):
    write(tmp_path, "set", {f"H{t}": HD[t] for t in range(12)}, "npz")
    (link,) = drafted(tmp_path, "set.npz")["channels"].values()
    assert (link["variable"], link["axes"]) == ("H*", ["CHOOSE_12", "CHOOSE_2", "CHOOSE_3"])
    files = [write(tmp_path, f"H{n}", {"H": array}, "npy") for n, array in enumerate([G, HR, HD, HD[:, :1]])]
    assert len(drafted(tmp_path, *files)["channels"]) == 4


def test_init_keeps_odd_names_as_text_and_names_a_faulty_file(tmp_path):
    name = 'a"\n[method]\\'
    (link,) = drafted(tmp_path, write(tmp_path, "set", {name: HD}, "npz"))["channels"].values()
    assert link["variable"] == name
    with pytest.raises(InputError, match=r"gone\.mat is missing"):
        drafted(tmp_path, "gone.mat")


RELEASED = {
    "mat5": ("05886c4e2a9b66e3", "a5d7b446a4c0aae4", "0x1.6d82116a3b35fp+11"),
    "mat73": ("05886c4e2a9b66e3", "a5d7b446a4c0aae4", "0x1.6d82116a3b363p+11"),
    "npz": ("05886c4e2a9b66e3", "a5d7b446a4c0aae4", "0x1.6d82116a3b363p+11"),
}


@pytest.mark.parametrize("form", RELEASED)
def test_fingerprints_and_draws_are_those_that_stored_runs_hold(tmp_path, form):
    values = (np.arange(1, 1201) % 37 - 18.3).reshape(200, 2, 3)
    file = write(tmp_path, "set", {"H": values + 1j * values[::-1] / 7, "gain": np.array([0.25, 4.0])}, form)
    link = {"file": file, "variable": "H", "axes": AXES, "conjugate": True, "gain_db": 20}
    channels = read(tmp_path, bs_to_info=link | {"path_gain": {"variable": "gain", "axes": "user", "unit": "power"}})
    draw = draws(channels)[7]
    found = *channels.fingerprints().items(), draw.problem.digest(), draw.mean_gains.direct[0, 0].hex()
    assert found == ((f"bs_to_info (set.{SUFFIXES[form]})", RELEASED[form][0]), *RELEASED[form][1:])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"antenna"', '"antena"', "antena"),
        ("trials = 3", 'trials = "3"', "Leave out quotes"),
        ("trials = 3", 'trials = "CHOOSE"', "Replace CHOOSE"),
        ("[method]", "[sweep]\nsnr = [1, 2]\n[method]", "options.snr"),
    ],
)
def test_one_mistake_gives_one_error(tmp_path, old, new, words):
    np.save(tmp_path / "set.npy", HD[:, 0])
    (tmp_path / "grid.toml").write_text(GRID.replace(old, new))
    with pytest.raises(InputError) as refusal:
        load_grid(tmp_path / "grid.toml")
    (problem,) = refusal.value.problems
    assert words in problem
