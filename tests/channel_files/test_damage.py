"""However a file is damaged or cut, the outcome is numbers or a message that names it, in little memory."""

import gzip
import io
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from irsexp_base.settings import InputFaults
from support.channel_formats import cell
from support.channel_sets import AXES, direct, refusal

OCTAVE = Path(__file__).with_name("octave")
CSV = b"a,b,c\n1.5e-03+2e-05i,-0.25-1e-06i,1+1i\n3-4.5i,0+0.5i,2.5e-06-1e-07i\n"


def mat_file(**variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables)
    return file.getvalue()


MATRIX = np.arange(6).reshape(2, 3) + 1j
SAMPLES = {
    "v6.mat": (
        mat_file(draws={"H": cell([MATRIX] * 2), "note": "text"}, loss=MATRIX.real, zoo=MATRIX),
        ["zoo", "draws.H", "loss", "missing"],
    ),
    "text.mat": ((OCTAVE / "text.mat").read_bytes(), ["zoo", "draws.H", "loss", "diagonal", "missing"]),
    "binary.mat": ((OCTAVE / "binary.mat").read_bytes(), ["zoo", "draws.H", "loss", "diagonal", "missing"]),
    "h.csv": (CSV, [None]),
    "h.csv.gz": (gzip.compress(CSV, mtime=0), [None]),
}
HARMFUL = [b"\xff\xff\xff\x7f", b"\x00\x00\x00\x80", b"\xff\xff\x00\x00", b"9999999", b"e300", b"-", b"\n", b'"', b""]
MAX_BYTES = 2**26


def attempt(folder, name, data, variable):
    """Return the numbers, or None if they were refused."""
    (folder / name).write_bytes(data)
    try:
        return direct(folder, name, variable, AXES if variable == "draws.H" else AXES[1:])
    except InputFaults as error:
        assert name in str(error) and len(str(error)) < 3000
        return None


@pytest.mark.parametrize("name", SAMPLES)
@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(
    random=st.randoms(use_true_random=True),
    patches=st.lists(st.sampled_from(HARMFUL) | st.binary(max_size=4), max_size=4),
)
def test_a_damaged_file_is_named_and_takes_little_memory(tmp_path_factory, name, random, patches):
    data, variables = SAMPLES[name]
    for patch in patches:
        start = random.randrange(len(data))
        data = data[:start] + patch + data[start + random.choice([len(patch), 1]) :]
    if random.random() < 0.3:
        data = data[: random.randrange(len(data))]
    tracemalloc.start()
    try:
        attempt(tmp_path_factory.getbasetemp(), name, data, random.choice(variables))
        assert tracemalloc.get_traced_memory()[1] < MAX_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_that_was_cut_never_gives_other_numbers(tmp_path, name):
    data, (variable, *_) = SAMPLES[name]
    whole = attempt(tmp_path, name, data, variable)
    outcomes = [attempt(tmp_path, name, data[:length], variable) for length in range(len(data) - 70, len(data))]
    assert sum(outcome is None for outcome in outcomes) > 30
    for outcome in outcomes:
        # Nothing shows that a CSV file was cut between two of its rows, or within its first.
        assert outcome is None or np.array_equal(outcome, whole) or (name == "h.csv" and outcome.shape[1] == 1)


@pytest.mark.parametrize(
    "body",
    [
        "matrix\n# rows: 16000\n# columns: 16000\n 1 2\n",
        "diagonal matrix\n# rows: 1\n# columns: 200000000\n1\n",
        "double_range\n# base, limit, increment\n1 2e8 1\n",
        "cell\n# rows: 99999999\n# columns: 99999999\n",
        "string\n# elements: 999999999999\n# length: 0\n\n",
        "cell\n# rows: 1\n# columns: 1\n# name: <cell-element>\n# type: " * 5000,
    ],
    ids=lambda body: body[:20],
)
def test_a_false_size_is_not_believed(tmp_path, body):
    (tmp_path / "set.mat").write_text(f"# name: H\n# type: {body}")
    assert "set.mat cannot be read" in refusal(direct, tmp_path, "set.mat", "H", AXES[1:])


def compressed(data):
    """Return a file of one variable as MATLAB's version 7 stores it."""
    packed = zlib.compress(data[128:])
    return data[:128] + struct.pack("=II", 15, len(packed)) + packed


@pytest.mark.parametrize("pack", [bytes, compressed])
@pytest.mark.parametrize("false_type", [0, 14, 200])
@pytest.mark.parametrize(("value", "variable"), [(MATRIX, "H"), ({"G": MATRIX}, "H.G")], ids=["plain", "field"])
def test_a_false_data_type_in_a_mat_file_does_not_crash_scipy(tmp_path, pack, false_type, value, variable):
    data = mat_file(H=value)
    assert np.array_equal(attempt(tmp_path, "set.mat", pack(data), variable), [MATRIX])
    before, _, after = data.rpartition(struct.pack("=II", 9, 48))  # the tag of the imaginary parts
    assert attempt(tmp_path, "set.mat", pack(before + struct.pack("=II", false_type, 48) + after), variable) is None


def test_a_damaged_variable_in_a_mat_file_does_not_stop_the_others(tmp_path):
    data = bytearray(mat_file(bad=MATRIX.real, H=MATRIX))
    data[145] |= 8  # marked as complex, so the next variable would be read as its imaginary parts
    assert attempt(tmp_path, "set.mat", data, "bad") is None
    assert np.array_equal(attempt(tmp_path, "set.mat", data, "H"), [MATRIX])
