"""Own channels through the whole engine, against closed forms and independent computations."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.io import savemat

import irsexp
from irs_core import Scenario
from support.channel_files import FORMATS, drawn_links, save_links
from support.duality import max_min_rate_bps_hz

ROOT = Path(__file__).parents[2]
# As papers publish their channels: one MATLAB file for each link, with a column h for each user, who receives hᴴx.
MATLAB_GRID = """
[scenario]
energy_users = 0
d2d_pairs = 0
bs_power_dbm = 30
noise_dbm = -60

[channels]
bs_to_irs = { file = "G.mat", axes = ["element", "antenna", "trial"] }
bs_to_info = { file = "Hd.mat", axes = ["antenna", "user", "trial"], conjugate = true }
irs_to_info = { file = "Hr.mat", axes = ["element", "user", "trial"], conjugate = true }

[sweep]
solver = ["alternating", "joint"]
phases = ["optimized", "equal", "none"]
"""


def launch(grid, out, trials=None, **overrides):
    return irsexp.launch(grid, out, trials=trials, overrides=overrides, serial=True, tracking_uri="none").trials()


def test_matlab_files_give_the_optimum_of_their_channels(tmp_path):
    rng = np.random.default_rng(0)
    shapes = {"G": (5, 4, 1e-2), "Hd": (4, 3, 1e-5), "Hr": (5, 3, 1e-3)}
    arrays = {name: scale * rng.normal(size=(*shape, 2, 2)) @ [1, 1j] for name, (*shape, scale) in shapes.items()}
    for name, array in arrays.items():
        savemat(tmp_path / f"{name}.mat", {name: array})
    (tmp_path / "grid.toml").write_text(MATLAB_GRID)
    trials = launch(tmp_path / "grid.toml", tmp_path / "run", trials=2)
    rates = {key: rows["min_rate_bps_hz"].to_numpy() for key, rows in trials.group_by("solver", "phases")}

    direct, reflected = arrays["Hd"].conj().T, np.einsum("nut,nmt->tum", arrays["Hr"].conj(), arrays["G"])
    for phases, channels in (("none", direct), ("equal", direct + reflected)):
        optimum = [max_min_rate_bps_hz(each, power_w=1, noise_w=1e-9) for each in channels]
        assert rates["joint", phases] == pytest.approx(optimum, rel=1e-3)
        assert rates["alternating", phases] == pytest.approx(optimum, rel=0.02)
        assert (rates["joint", "optimized"] > optimum).all()


def test_the_gain_of_a_surface_under_rayleigh_fading(tmp_path):
    trials = launch(ROOT / "examples/rayleigh.toml", tmp_path, trials=150, irs_elements=[8, 256])

    def gains(elements, bits):  # the example's power equals its noise
        rows = trials.filter(pl.col("irs_elements") == elements, pl.col("phase_bits") == bits)
        return 2 ** rows["min_rate_bps_hz"].to_numpy() - 1

    for elements in (8, 256):
        for bits in (0, 1, 2):
            efficiency = np.sinc(2.0**-bits) ** 2 if bits else 1
            theory, found = elements + elements * (elements - 1) * efficiency * np.pi**2 / 16, gains(elements, bits)
            deviations = (found.mean() - theory) / (found.std(ddof=1) / np.sqrt(len(found)))
            assert deviations > -3.5 and (bits or deviations < 3.5)
    # Rounding loses 3.9 and 0.9 dB. Choosing the best common phase first wins a little back, less as N grows.
    loss_db = [10 * np.log10(gains(256, 0).mean() / gains(256, bits).mean()) for bits in (1, 2)]
    assert 3.2 < loss_db[0] < 3.95 and 0.7 < loss_db[1] < 0.95


@pytest.mark.parametrize("form", FORMATS)
def test_saved_channels_give_the_rates_of_the_original_draw(tmp_path, form):
    start = 'seed = 3\ntrials = 3\n[method]\nsolver = "joint"\n'
    links = drawn_links(Scenario(), seed=3, trials=3)
    table = save_links(tmp_path, links, form, order=(2, 1, 0), conjugated=["bs_to_info", "irs_to_d2d"])
    lines = [f"{name}.{key} = {json.dumps(value)}" for name, link in table.items() for key, value in link.items()]
    (tmp_path / "drawn.toml").write_text(start)
    (tmp_path / "saved.toml").write_text("\n".join([start, "[channels]", *lines]))
    drawn, saved = (
        launch(tmp_path / f"{name}.toml", tmp_path / name).drop("^(solver_)?seconds$") for name in ("drawn", "saved")
    )
    assert "ok" in drawn["status"] and saved.equals(drawn)
