"""A matrix as text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import numpy as np
import pytest

from support.channel_sets import AXES, assert_says, direct, refusal

MATRIX = [[1.5e-3 + 2j, -0.25 - 1e-6j], [3 - 4.5j, 0.5j]]
PLAIN = "1.5e-03+2i,-0.25-1e-06i\n3-4.5i,0+0.5i\n"
SPELLINGS = {
    "MATLAB": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "tabs and Windows line ends": PLAIN.replace(",", "\t").replace("\n", "\r\n"),
    "bars and no last line end": PLAIN.replace(",", " | ").strip(),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", "  ").replace(".", ","),
    "quoted decimal commas": '"1,5e-03+2i","-0,25-1e-06i"\n"3-4,5i","0+0,5i"\n',
    "MATLAB's display": "  0.0015 + 2.0i  -0.25 - 0.000001i\n  3.0 - 4.5i   0.0 + 0.5i\n",
    "NumPy": "# H\n (1.5e-03+2.0e+00j)  (-2.5e-01+-1.0e-06j)\n (3.0e+00-4.5e+00j)  0.5j\n",
    "pairs": "(1.5D-03,2),(-0.25,-1E-6)\n(3, -4.5),(0,.5)\n",
    "pandas": ",0,1\n0,(0.0015+2j),(-0.25-1e-06j)\n1,(3-4.5j),0.5j\n",
    "pandas without its index": "0,1\n" + PLAIN,
    "numbered rows": "user,a,b\n1,1.5e-03+2i,-0.25-1e-06i\n2,3-4.5i,0+0.5i\n",
    "named rows": "user 1,1.5e-03+2i,-0.25-1e-06i\nuser 2,3-4.5i,0+0.5i\n",
    "title, header and empty cells": "sep=,\nDraw 3,,\n,,\nVar1,Var2\n" + PLAIN.replace("\n", ",\n\n"),
    "units under the header": "a,b\n,(V)\n" + PLAIN,
    "typeset minus": PLAIN.replace("-", "−"),
}


def matrix_of(folder, text, encoding="utf-8"):
    (folder / "h.csv").write_bytes(text.encode(encoding))
    return direct(folder, "h.csv", axes=AXES[1:])[0]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_spelling_gives_the_same_matrix(tmp_path, spelling, encoding):
    assert np.array_equal(matrix_of(tmp_path, SPELLINGS[spelling], encoding), MATRIX)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("60,5\n66,25\n", ["two ways", "2×2 that start with 60", "2×1 that start with 60.5"]),
        ("1 -2i\n", ["two ways"]),
        ("0,1\n0.5,0.25\n", ["line 1", "header or data"]),
        (PLAIN + "1+2i\n", ["line 3 has 1 numbers, but line 1 has 2"]),
        ("1.5,,2.5\n", ["line 1 has an empty cell"]),
        ("1.5x,2.5x\n" + PLAIN, ["line 1", "'1.5x'"]),
        ("x1.5,2.5\n" + PLAIN, ["line 1", "'x1.5'"]),
        ("#N/A,#N/A\n" + PLAIN, ["line 1", "#n/a"]),
        ("(1.5);2.5\n", ["'(1.5)"]),
        ("a,b,c\n1.5,2.5,\n", ["line 2 has an empty cell"]),
        (PLAIN[:-6], ["line 2", "middle of a complex number"]),
        (PLAIN + "NaN,1.5\n", ["NaN", "[2, 0]"]),
        ("no numbers\n", ["not a table of numbers"]),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, expected):
    assert_says(refusal(matrix_of, tmp_path, text), "h.csv", *expected)
