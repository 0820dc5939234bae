"""A grid that misdescribes its files is refused, with what they do hold."""

import numpy as np
import pytest
import scipy.io

from irsexp import InputError
from irsexp.grid import load_grid

G = 'bs_to_irs = { file = "set.mat", variable = "G", axes = ["element", "antenna", "trial"] }\n'
HR = 'irs_to_info = { file = "set.mat", variable = "Hr", axes = ["element", "user", "trial"] }\n'


def direct(file="set.mat", variable="Hd", axes='"antenna", "user", "trial"', more=""):
    keys = [f'file = "{file}"', variable and f'variable = "{variable}"', axes and f"axes = [{axes}]", more]
    return f"{G}{HR}bs_to_info = {{ {', '.join(filter(None, keys))} }}\n"


CASES = {
    "missing file": (direct(file="sets.mat"), ["sets.mat is missing", "set.mat"]),
    "other format": (direct(file="grid.toml"), [".mat, .npz, .npy"]),
    "damaged file": (direct(file="cut.mat"), ["cut.mat cannot be read"]),
    "not a zip": (direct(file="text.npz"), ["text.npz cannot be read"]),
    "pickle": (direct(file="objects.npy", variable=""), ["pickled objects"]),
    "text": (direct(variable="text"), ["not an array of numbers", "Hd (3×2×4)"]),
    "missing variable": (direct(variable="hd"), ["no variable 'hd'", "G (5×3×4)", "Hd (3×2×4)"]),
    "several variables": (direct(variable=""), ["variable =", "G (5×3×4)", "Hr (5×2×4)"]),
    "no axes": (direct(axes=""), ["add axes", "3×2×4", '"user", "antenna"']),
    "too few axes": (direct(axes='"antenna", "user"'), ["axes names 2", "3×2×4"]),
    "unknown axis": (direct(axes='"element", "user", "trial"'), ["no axis 'element'", "3×2×4"]),
    "repeated axis": (direct(axes='"user", "receiver", "trial"'), ["twice"]),
    "swapped axes": (direct(axes='"user", "antenna", "trial"'), ["disagree", "antennas", "3×2×4", "5×3×4"]),
    "NaN": (direct(variable="holed"), ["NaN", "1 entries", "(2, 1, 4)"]),
    "empty": (direct(variable="nothing"), ["0×0"]),
    "missing link": (G + HR, ["bs_to_info is missing", '"absent"', "bs_to_irs, irs_to_info"]),
    "no users": (G, ["information users", "bs_to_info"]),
    "missing group": (direct() + "[scenario]\nenergy_users = 1", ["bs_to_energy is missing", "irs_to_energy"]),
    "too few draws": (direct(variable="short"), ["4 trials", "bs_to_info has 3", "3×2×3"]),
    "larger size": (direct() + "[scenario]\nbs_antennas = 4", ["is 4", "3 antennas"]),
    "smaller size": (direct() + "[sweep]\nirs_elements = [2, 5]", ["is 2", "5 elements", "leading_part"]),
    "two surfaces": (direct() + "[scenario]\nirs_positions_m = [[0, 0, 0], [1, 1, 1]]", ["one surface"]),
    "swept geometry": (direct() + "[sweep]\narea_side_m = [10, 20]", ["area_side_m", "no effect"]),
    "swept noise": (direct() + 'noise_normalized = "mW"\n[sweep]\nnoise_dbm = [-90, -80]', ["noise_dbm", "no effect"]),
    "noise without unit": (direct() + "noise_normalized = true", ["'mW' or 'W'"]),
    "misspelt link": (direct().replace("bs_to_info", "bs_to_user"), ["bs_to_user", "bs_to_info"]),
    "misspelt key": (direct(more="gain = 3"), ["did you mean gain_db"]),
    "bare file name": (G + HR + 'bs_to_info = "set.mat"', ['file = "h.mat"', '"absent"']),
    "gain without unit": (direct(more='path_gain = { variable = "loss" }'), ["unit", "loss_db"]),
    "gain of wrong shape": (direct(more='path_gain = { variable = "loss", axes = "user", unit = "power" }'), ["1×3"]),
    "files and generator": (direct() + 'generator = "a:b"', ["remove either"]),
    "gain of no link": (direct() + "[sweep]\nchannels.bs_to_d2d.gain_db = [0, 1]", ["no file gives bs_to_d2d"]),
    "swept link law": (direct() + "[sweep]\nlinks.bs_to_irs.exponent = [2, 3]", ["exponent", "no effect"]),
    "empty table": ("", ["no file and no generator"]),
}


@pytest.fixture
def refusal(tmp_path):
    holed = np.ones((3, 2, 4))
    holed[1, 0, 3] = np.nan
    arrays = {"G": np.ones((5, 3, 4)), "Hr": np.ones((5, 2, 4)), "Hd": np.ones((3, 2, 4)), "short": np.ones((3, 2, 3))}
    others = {"holed": holed, "text": "run 3", "loss": np.ones(3), "nothing": np.ones((0, 0))}
    scipy.io.savemat(tmp_path / "set.mat", arrays | others)
    (tmp_path / "cut.mat").write_bytes((tmp_path / "set.mat").read_bytes()[:100])
    (tmp_path / "text.npz").write_text("1, 2, 3")
    np.save(tmp_path / "objects.npy", np.array([{}], object))

    def refusal_of(channels):
        (tmp_path / "grid.toml").write_text(f"trials = 4\n[channels]\n{channels}\n")
        with pytest.raises(InputError) as caught:
            load_grid(tmp_path / "grid.toml")
        return str(caught.value)

    return refusal_of


@pytest.mark.parametrize("case", CASES)
def test_the_message_says_what_the_files_hold(refusal, case):
    channels, expected = CASES[case]
    message = refusal(channels)
    assert [part for part in ["grid.toml", *expected] if part not in message] == [], message


def test_the_faults_of_all_links_come_at_once(refusal):
    message = refusal(direct(variable="holed").replace('"Hr"', '"Hx"'))
    assert "NaN" in message and "'Hx'" in message
