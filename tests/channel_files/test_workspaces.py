"""A file holds more than channels, and is not always what its name says."""

import pickle
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from support.channel_formats import MATLAB_FORMS, WORKSPACE_FORMS, write
from support.channel_sets import AXES, HD, assert_says, direct, refusal

OCTAVE = Path(__file__).with_name("octave")  # as Octave itself wrote them
OCTAVE_H = (np.arange(1, 13) * (1 - 0.5j)).reshape(2, 3, 2).transpose(0, 2, 1)


@pytest.mark.parametrize("file", ["text.mat", "binary.mat", "float.mat", "hdf5.mat.gz"])
def test_a_workspace_that_octave_saved(file):
    for variable in ("H", "data.inner.H", *([] if "hdf5" in file else ["small"])):
        assert np.array_equal(direct(OCTAVE, file, variable, ["user", "antenna", "trial"]), OCTAVE_H)
    for variable in ("cells", "draws.H"):
        assert np.array_equal(direct(OCTAVE, file, variable), OCTAVE_H)
    expected = {"zoo": [[5, 6], [7, 8]], "diagonal": [[1j, 0], [0, 2]], "loss": [[60, 66]], "counts": [[60, 66]]}
    for variable, matrix in expected.items():
        assert direct(OCTAVE, file, variable, AXES[1:]).tolist() == [matrix]
    assert "full(H)" in refusal(direct, OCTAVE, file, "holed")
    assert_says(refusal(direct, OCTAVE, file, "anonymous"), "not an array of numbers", "named (function handle)")


def test_octave_text_with_windows_line_ends(tmp_path):
    (tmp_path / "set.txt").write_bytes(
        (OCTAVE / "text.mat").read_bytes().replace(b"tricky", b"x").replace(b"\n", b"\r\n")
    )
    assert np.array_equal(direct(tmp_path, "set.txt", "draws.H"), OCTAVE_H)


def test_octave_stops_saving_at_an_object_but_the_rest_is_read(tmp_path):
    path = tmp_path / write(tmp_path, "set", {"H": HD}, "octave_binary")
    path.write_bytes(path.read_bytes() + b"\1\0\0\0m\0\0\0\0\0\xff\6\0\0\0object")
    assert np.array_equal(direct(tmp_path, path.name, "H"), HD)
    assert "'object'" in refusal(direct, tmp_path, path.name, "later")


@pytest.mark.parametrize("form", WORKSPACE_FORMS)
def test_other_variables_never_stop_the_read(tmp_path, form):
    others = {"name": "run 3", "flags": np.array([True, False]), "N": 8, "options": {"ok": True, "label": "x"}}
    if form in MATLAB_FORMS:
        others["labels"] = ["a", "b"]
    file = write(tmp_path, "set", others | {"h_all": HD}, form)
    assert np.array_equal(direct(tmp_path, file), HD)
    assert_says(refusal(direct, tmp_path, file, "H_All"), "Did you mean h_all?", "h_all (12×2×3)")
    assert "not an array of numbers" in refusal(direct, tmp_path, file, "name")


def _element(kind, data):
    return struct.pack("<II", kind, len(data)) + data.ljust(-(-len(data) // 8) * 8, b"\0")


def test_matlabs_strings_and_function_workspace_are_passed_over(tmp_path):
    def matrix(array_class, *parts):
        return _element(14, _element(6, struct.pack("<II", array_class, 0)) + b"".join(parts))

    one_by_one, no_name = _element(5, struct.pack("<ii", 1, 1)), _element(1, b"")
    number = matrix(13, one_by_one, no_name, _element(6, bytes(4)))
    string = matrix(17, *(_element(1, word) for word in (b"name", b"MCOS", b"string")), number)
    function_workspace = matrix(9, _element(5, struct.pack("<ii", 1, 8)), no_name, _element(2, bytes(8)))
    data = (tmp_path / write(tmp_path, "set", {"H": HD}, "mat5")).read_bytes()
    (tmp_path / "set.mat").write_bytes(data[:128] + string + string + data[128:] + function_workspace)
    assert np.array_equal(direct(tmp_path, "set.mat"), HD)
    assert refusal(direct, tmp_path, "set.mat", "h").endswith("Did you mean H? set.mat holds H (12×2×3)")


def test_a_sparse_matrix_is_not_passed_over_for_another_array(tmp_path):
    scipy.io.savemat(tmp_path / "set.mat", {"H": scipy.sparse.eye_array(2).tocsc(), "positions": np.ones((2, 2))})
    assert "variable =" in refusal(direct, tmp_path, "set.mat", axes=AXES[1:])


def test_matlabs_version_4_and_its_plain_text(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"H": HD[0]}, format="4")
    np.savetxt(tmp_path / "ascii.mat", HD[0].real)
    assert np.array_equal(direct(tmp_path, "old.mat", axes=AXES[1:]), HD[:1])
    assert np.array_equal(direct(tmp_path, "ascii.mat", axes=AXES[1:]), HD[:1].real)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "objects.npy", np.array([trap], object))
    np.savez(tmp_path / "mixed.npz", objects=np.array([trap], object), H=HD)
    (tmp_path / "set.pkl").write_bytes(pickle.dumps(trap))
    with zipfile.ZipFile(tmp_path / "torch.pt", "w") as archive:
        archive.writestr("torch/data.pkl", pickle.dumps(trap))
    for file, variable in (("objects.npy", "G"), ("mixed.npz", "objects.G"), ("set.pkl", None), ("torch.pt", "G")):
        assert_says(refusal(direct, tmp_path, file, variable), file, "pickle", "numpy.savez")
    assert np.array_equal(direct(tmp_path, "mixed.npz", "H"), HD)
    assert not trap.path.exists()


@pytest.mark.parametrize("suffix", ["mat", "npz", "npy", "h5", "csv"])
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 48\n", "git lfs pull"),
        ("\n\n<!DOCTYPE html>\n<html>", "web page"),
        ("", "is empty"),
    ],
)
def test_a_file_that_stands_in_for_the_data(tmp_path, suffix, content, expected):
    (tmp_path / f"set.{suffix}").write_text(content)
    assert_says(refusal(direct, tmp_path, f"set.{suffix}"), f"set.{suffix}", expected)


@pytest.mark.parametrize(
    ("file", "expected"),
    [("sett.npy", "Did you mean set.npy?"), ("h*.npy", "no file matches"), ("data\test.npy", "single quotes")],
)
def test_a_wrong_path_gets_a_hint(tmp_path, file, expected):
    np.save(tmp_path / "set.npy", HD)
    assert expected in refusal(direct, tmp_path, file)


@pytest.mark.parametrize("form", WORKSPACE_FORMS)
def test_a_path_gain_is_not_taken_from_the_wrong_variable(tmp_path, form):
    file = write(tmp_path, "set", {"H": HD}, form)

    def with_loss(variables, axes):
        path_gain = {"file": write(tmp_path, "loss", variables, form), "unit": "loss_db", "axes": axes}
        return direct(tmp_path, file, path_gain=path_gain)

    assert_says(refusal(with_loss, {"loss": 60, "fc": 2.4}, []), "variable =", "loss (", "fc (")
    np.testing.assert_allclose(with_loss({"loss": 60, "name": "x"}, []), HD / 1000)
    np.testing.assert_allclose(with_loss({"loss": np.array([20, 40]), "K": 2}, ["user"]), HD / [[10], [100]])
