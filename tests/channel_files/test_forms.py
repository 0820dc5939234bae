"""Each way of laying out a link gives the same numbers, in every format where it can occur."""

import bz2
import gzip
import lzma
import pickle
import zipfile

import h5py
import numpy as np
import pytest

from support.channel_formats import MATLAB_FORMS, SUFFIXES, WORKSPACE_FORMS, Records, cell, write
from support.channel_sets import AXES, HD, HR, TRIALS, G, assert_says, direct, draws, read, refusal

ARRAY_FORMS = (*WORKSPACE_FORMS, "npy")
ALL_FORMS = (*ARRAY_FORMS, "csv")
CELL_FORMS = {
    "row of cells": (lambda: list(HD), "H", AXES),
    "column of cells": (lambda: cell(list(HD), (-1, 1)), "H", AXES),
    "cells by user": (lambda: [HD[:, 0], HD[:, 1]], "H", ["user", "trial", "antenna"]),
    "matrix of cells": (lambda: cell(list(HD.reshape(-1, 3)), (TRIALS, 2)), "H", AXES),
    "cells in cells": (lambda: [list(matrix) for matrix in HD], "H", AXES),
    "struct array": (lambda: Records(ok=[True] * TRIALS, hd=list(HD)), "H.hd", AXES),
    "structs in cells": (lambda: [{"hd": matrix} for matrix in HD], "H.hd", AXES),
    "cells in a struct": (lambda: {"ok": True, "hd": list(HD)}, "H.hd", AXES),
}


def write_each(folder, stem, stack, form, first=1):
    for number, matrix in enumerate(stack, first):
        write(folder, f"{stem}{number}", {"H": matrix}, form)
    return f"{stem}*.{SUFFIXES[form]}"


@pytest.mark.parametrize("form", MATLAB_FORMS)
@pytest.mark.parametrize("layout", CELL_FORMS)
def test_cell_and_struct_arrays(tmp_path, form, layout):
    make, variable, axes = CELL_FORMS[layout]
    assert np.array_equal(direct(tmp_path, write(tmp_path, "set", {"H": make()}, form), variable, axes), HD)


def test_a_row_of_cells_may_be_two_axes_so_a_spare_name_is_unclear(tmp_path):
    message = refusal(direct, tmp_path, write(tmp_path, "set", {"H": list(HD)}, "mat5"), axes=["trial", *AXES])
    assert_says(message, '["trial", "trial", "user"]', '["trial", "user", "antenna"]')


@pytest.mark.parametrize("form", MATLAB_FORMS)
def test_cells_of_several_kinds_need_select(tmp_path, form):
    mixed = cell([item for pair in zip(G, HD, strict=True) for item in pair], (TRIALS, 2))
    file = write(tmp_path, "set", {"H": mixed, "short": [HD[0], HD[1, :1]], "real_first": [HD[0].real, HD[1]]}, form)
    assert np.array_equal(direct(tmp_path, file, "H", ["trial", "kind", *AXES[1:]], select={"kind": 1}), HD)
    assert np.array_equal(direct(tmp_path, file, "real_first"), [HD[0].real, HD[1]])
    assert_says(refusal(direct, tmp_path, file, "short"), "short{1, 2} (1×3)", "2×3", file)


@pytest.mark.parametrize("form", MATLAB_FORMS)
@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
def test_cells_with_one_user(tmp_path, form, shape):
    file = write(tmp_path, "set", {"G": cell(list(G), shape), "hr": cell(list(HR[:, :1]), shape)}, form)
    channels = read(
        tmp_path,
        bs_to_irs={"file": file, "variable": "G", "axes": ["trial", "element", "antenna"]},
        irs_to_info={"file": file, "variable": "hr", "axes": ["trial", "user", "element"]},
        bs_to_info="absent",
    )
    assert np.array_equal([draw.problem.irs_to_rx for draw in draws(channels)], HR[:, :1])


@pytest.mark.parametrize("form", ALL_FORMS)
def test_one_file_a_trial_in_natural_order(tmp_path, form):
    pattern = write_each(tmp_path, "draw_", HD, form)
    (tmp_path / f"._draw_1.{SUFFIXES[form]}").write_bytes(b"left by macOS")
    assert np.array_equal(direct(tmp_path, pattern), HD)
    assert np.array_equal(direct(tmp_path, "*" + pattern), HD)


@pytest.mark.parametrize("form", WORKSPACE_FORMS)
def test_one_variable_a_trial(tmp_path, form):
    file = write(tmp_path, "set", {f"H{number}": matrix for number, matrix in enumerate(HD)}, form)
    assert np.array_equal(direct(tmp_path, file, "H*"), HD)


def test_each_wildcard_may_be_an_axis(tmp_path):
    for user in range(2):
        (tmp_path / f"user{user}").mkdir()
        write_each(tmp_path / f"user{user}", "h", HD[:, user], "npy")
    assert np.array_equal(direct(tmp_path, "user?\\h*.npy", axes=["user", "trial", "antenna"]), HD)
    assert np.array_equal(direct(tmp_path, "user*/h*.npy", axes=["trial", "antenna"])[TRIALS:], HD[:, 1:])


def test_a_missing_file_never_shifts_the_draws(tmp_path):
    table = {
        "bs_to_irs": {"file": write_each(tmp_path, "G", G, "npy", 0), "axes": ["trial", "element", "antenna"]},
        "irs_to_info": {"file": write_each(tmp_path, "hr", HR, "npy"), "axes": ["trial", "user", "element"]},
    }
    assert read(tmp_path, **table).draw_count == TRIALS
    (tmp_path / "G4.npy").unlink()
    assert_says(refusal(read, tmp_path, **table), "G*.npy (11 files", "hr*.npy (12 files", "missing")
    (tmp_path / "hr9.npy").unlink()
    assert_says(refusal(read, tmp_path, **table), "hr5.npy would be paired with G5.npy")


@pytest.mark.parametrize("form", ALL_FORMS)
def test_a_faulty_file_of_a_pattern_is_named(tmp_path, form):
    pattern = write_each(tmp_path, "h", HD[:3], form)
    assert write(tmp_path, "h3", {"H": HD[0].T}, form) + " differs in shape" in refusal(direct, tmp_path, pattern)
    assert write(tmp_path, "h2", {"H": HD[0] * np.nan}, form) + " is NaN" in refusal(direct, tmp_path, pattern)


@pytest.mark.parametrize("form", ARRAY_FORMS)
@pytest.mark.parametrize("place", [0, 2, 3])
def test_real_and_imaginary_parts_along_an_axis(tmp_path, form, place):
    file = write(tmp_path, "set", {"H": np.stack([HD.real, HD.imag], place)}, form)
    assert np.array_equal(direct(tmp_path, file, axes=[*AXES[:place], "real_imag", *AXES[place:]]), HD)


@pytest.mark.parametrize("form", WORKSPACE_FORMS)
def test_imaginary_parts_in_another_variable(tmp_path, form):
    file = write(tmp_path, "set", {"re": HD.real, "im": HD.imag, "both": HD, "fewer": HD.imag[:5]}, form)
    assert np.array_equal(direct(tmp_path, file, "re", imaginary="im", conjugate=True), HD.conj())
    assert "complex already" in refusal(direct, tmp_path, file, "both", imaginary="im")
    assert "must have the shape" in refusal(direct, tmp_path, file, "re", imaginary="fewer")
    assert "holds the real parts" in refusal(direct, tmp_path, file, "re", imaginary="re")


@pytest.mark.parametrize("form", ALL_FORMS)
def test_imaginary_parts_in_other_files(tmp_path, form):
    real, imaginary = write_each(tmp_path, "re", HD[:3].real, form), write_each(tmp_path, "im", HD[:3].imag, form)
    assert np.array_equal(direct(tmp_path, real, imaginary={"file": imaginary}), HD[:3])
    assert np.array_equal(direct(tmp_path, real, imaginary=imaginary), HD[:3])


@pytest.mark.parametrize("form", ["npy", "npz", "h5"])
def test_records_with_real_and_imaginary_fields(tmp_path, form):
    records = np.rec.fromarrays([HD.imag, HD.real], names="Im,Re")
    assert np.array_equal(direct(tmp_path, write(tmp_path, "set", {"H": records}, form)), HD)


@pytest.mark.parametrize("form", ARRAY_FORMS)
def test_select_reads_one_index_of_a_further_axis(tmp_path, form):
    file = write(tmp_path, "set", {"H": np.stack([HD * np.nan, HD, -HD], 2)}, form)
    axes = ["trial", "user", "subcarrier", "antenna"]
    assert np.array_equal(direct(tmp_path, file, axes=axes, select={"subcarrier": 1}), HD)
    assert np.array_equal(direct(tmp_path, file, axes=axes, select={"subcarrier": 2, "user": 1}), -HD[:, 1:])
    assert "select = { subcarrier = 0 }" in refusal(direct, tmp_path, file, axes=axes)
    assert "counts from 0" in refusal(direct, tmp_path, file, axes=axes, select={"subcarrier": 3})
    assert "'tone'" in refusal(direct, tmp_path, file, axes=axes, select={"subcarrier": 1, "tone": 0})


@pytest.mark.parametrize("form", ARRAY_FORMS)
def test_of_two_trial_axes_the_first_varies_slowest(tmp_path, form):
    file = write(tmp_path, "set", {"H": HD.reshape(3, 4, 2, 3).transpose(2, 0, 3, 1)}, form)
    assert np.array_equal(direct(tmp_path, file, axes=["user", "trial", "antenna", "trial"]), HD)
    pattern = write_each(tmp_path, "drop", HD.reshape(3, 4, 2, 3), form)
    assert np.array_equal(direct(tmp_path, pattern, axes=["trial", *AXES]), HD)


def test_trial_axes_must_agree_between_links(tmp_path):
    np.savez(tmp_path / "set.npz", G=G.reshape(3, 4, 5, 3), hr=HR.reshape(4, 3, 2, 5))
    message = refusal(
        read,
        tmp_path,
        bs_to_irs={"file": "set.npz", "variable": "G", "axes": ["trial", "trial", "element", "antenna"]},
        irs_to_info={"file": "set.npz", "variable": "hr", "axes": ["trial", "trial", "user", "element"]},
    )
    assert_says(message, "has 4×3", "has 3×4")


@pytest.mark.parametrize("form", ARRAY_FORMS)
def test_two_readings_are_refused_and_both_shown(tmp_path, form):
    file = write(tmp_path, "set", {"H": HD[None, :, :1]}, form)
    assert_says(refusal(direct, tmp_path, file), 'axes = ["trial", "antenna"]', 'axes = ["user", "antenna"]')
    assert np.array_equal(direct(tmp_path, file, axes=["trial", "antenna"]), HD[:, :1])
    assert np.array_equal(direct(tmp_path, write(tmp_path, "users", {"H": HD[None]}, form)), HD)


def test_another_links_sizes_rule_out_a_reading(tmp_path):
    np.savez(tmp_path / "set.npz", G=G, hr=HR[:, :1, :, None])
    channels = read(
        tmp_path,
        bs_to_irs={"file": "set.npz", "variable": "G", "axes": ["trial", "element", "antenna"]},
        irs_to_info={"file": "set.npz", "variable": "hr", "axes": ["trial", "user", "element"]},
    )
    assert (channels.sizes({})["info_users"], channels.sizes({})["irs_elements"]) == (1, 5)


@pytest.mark.parametrize("variable", ["run/snr_0.5/H", "/run/snr_0.5/H", "run.snr_0.5.H", "alias", "sample_*/H"])
def test_paths_in_an_hdf5_file(tmp_path, variable):
    with h5py.File(tmp_path / "set.hdf5", "w") as file:
        file.create_dataset("run/snr_0.5/H", data=HD.astype(">c16"), compression="gzip")
        file["alias"], file["run/loop"] = h5py.SoftLink("/run/snr_0.5/H"), file["run"]
        file["outside"] = h5py.ExternalLink("other.h5", "/H")
        file.update({f"sample_{trial}/H": matrix for trial, matrix in enumerate(HD)})
    assert np.array_equal(direct(tmp_path, "set.hdf5", variable), HD)
    assert "other files" in refusal(direct, tmp_path, "set.hdf5", "outside")
    assert "Did you mean alias?" in refusal(direct, tmp_path, "set.hdf5", "Alias")


@pytest.mark.parametrize("form", ALL_FORMS)
def test_compressed_files_and_windows_paths(tmp_path, form):
    (tmp_path / "my data").mkdir()
    name = write(tmp_path / "my data", "set", {"H": HD[0]}, form)
    data = (tmp_path / "my data" / name).read_bytes()
    files = [f".\\my data\\{name}", f"{name}.zip", f"{name}.zip/inner/{name}", f"{name}.zip\\*\\s*"]
    for suffix, module in (("gz", gzip), ("bz2", bz2), ("xz", lzma)):
        (tmp_path / f"{name}.{suffix}").write_bytes(module.compress(data))
        files.append(f"{name}.{suffix}")
    with zipfile.ZipFile(tmp_path / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"inner/{name}", data)
    for file in files:
        assert np.array_equal(direct(tmp_path, file, axes=AXES if "*" in file else AXES[1:]), HD[:1]), file


@pytest.mark.parametrize("form", ["npy", "mat5", "h5", "octave_binary"])
def test_a_large_file_is_read_in_place_and_then_let_go(tmp_path, form):
    large = np.tile(HD, (4000, 1, 1))
    path = tmp_path / write(tmp_path, "set", {"H": large}, form)
    (tmp_path / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
    links = [read(tmp_path, bs_to_info={"file": each, "axes": AXES}).links for each in (path.name, f"{path.name}.gz")]
    with path.open("rb+") as file:
        file.write(bytes(path.stat().st_size))
    assert all(np.array_equal(each["bs_to_info"].fading, large) for each in links)


def test_workers_share_the_numbers_in_their_stored_precision(tmp_path):
    np.save(tmp_path / "h.npy", np.tile(HD, (100, 1, 1)).T.astype(np.complex64))
    channels = read(tmp_path, bs_to_info={"file": "h.npy", "axes": AXES[::-1], "conjugate": True, "gain_db": 20})
    buffers = []
    pickled = pickle.dumps(channels, protocol=5, buffer_callback=buffers.append)
    shared = [np.frombuffer(buffer.raw().tobytes(), np.uint8) for buffer in buffers]
    received = pickle.loads(pickled, buffers=shared)
    fading = received.links["bs_to_info"].fading
    assert len(pickled) < 2000 and fading.nbytes == HD.size * 100 * 8
    assert any(np.shares_memory(fading, each) for each in shared)
    np.testing.assert_allclose(draws(received)[13].problem.direct, 10 * HD[1].conj(), rtol=1e-6)
