"""CSV, MATLAB and LaTeX output."""

import csv
import json
import shutil
import subprocess
from itertools import cycle

import numpy as np
import polars as pl
import pytest
from scipy.io import loadmat

from irsexp import InputError
from irsexp.analysis import export as exporting
from irsexp.analysis.export import write_matlab
from irsexp.analysis.latex import latex_text
from irsexp.analysis.settings import settings_frame, settings_table
from irsexp.analysis.writing import csv_text
from irsexp.presenter import presenter_of
from irsexp_tasks.irs.metrics import values_columns
from support.synthetic import summarize, summary_of, sweep, synthetic_run

POSITIONS = [((0, 60, 40),), ((0, 60, 40), (1, 2, 3))]
LABELS = [
    r"$P_\max = \frac{\theta}{2}^3$, 5%",
    r"$\input{absent}$",
    "$a^b^c$ $x^$ ${$",
    r"$^^5cinput x$",
    r"$\hat$ $\frac{1}$",
    "$x^2'$ $",
]
AWKWARD = '../x <b> $x$ =1+1 100% #_&{}~^\\input{x} "é ő ß ą θ 功 \x1b[2J\n\nend'


@pytest.fixture
def run():
    made = synthetic_run(sweep(irs_positions_m=POSITIONS, protocol=["ota", "nota"]), lambda _: [1 / 3, np.nan, 2, 5, 7])
    made.rows = made.rows.with_columns(seed=2**63 - 1, message=pl.lit("é")).sample(fraction=1, shuffle=True, seed=0)
    return made


def test_formulas_stay_text_and_numbers_stay_numbers():
    messages = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", 'a,"b"\nc', "1=1"]
    _, *rows = csv.reader(csv_text(pl.DataFrame({"message": messages, "level": -1.5})).splitlines(keepends=True))
    assert rows == [[f"'{text}" if index < 6 else text, "-1.5"] for index, text in enumerate(messages)]


@pytest.mark.parametrize("rows_at_once", [2, 11, 1000])
def test_csv_holds_every_trial_once_in_order(run, tmp_path, monkeypatch, rows_at_once):
    monkeypatch.setattr(exporting, "_ROWS_AT_ONCE", rows_at_once)
    exporting.export(run, tmp_path / "t.csv", "csv")
    back = pl.read_csv(tmp_path / "t.csv", schema_overrides={"point_id": pl.String})
    assert back.select("point_id", "trial").rows() == [(point.point_id, t) for point in run.points for t in range(5)]
    assert back["min_rate_bps_hz"][:2].to_list() == [1 / 3, None]
    assert json.loads(back["trace_bps_hz"][2]) == pytest.approx([1, 1.8, 2])


def test_matlab_gets_a_variable_for_each_column(run, tmp_path):
    exporting.export(run, tmp_path / "t.mat", "mat")
    trials = loadmat(tmp_path / "t.mat", squeeze_me=True)
    np.testing.assert_array_equal(trials["min_rate_bps_hz"], [1 / 3, np.nan, 2, 5, 7] * 4)
    np.testing.assert_allclose(trials["trace_bps_hz"][1:3], [[np.nan] * 3, [1, 1.8, 2]], rtol=1e-6)
    assert (trials["status"][1], trials["message"][0], trials["seed"][0]) == ("no_feasible_point", "é", 2**63 - 1)

    exporting.export(run, tmp_path / "s.mat", "mat", summarize(run))
    positions = loadmat(tmp_path / "s.mat")["irs_positions_m"]
    np.testing.assert_array_equal(positions[1:3], [[0, 60, 40, *[np.nan] * 3], [0, 60, 40, 1, 2, 3]])


def test_a_failed_export_leaves_the_old_file(run, tmp_path, monkeypatch):
    (tmp_path / "t.mat").write_text("old")
    monkeypatch.setattr("irsexp.analysis.export._VARIABLE_BYTES", 8)
    with pytest.raises(InputError, match="--columns"):
        exporting.export(run, tmp_path / "t.mat", "mat")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("t.mat", "old")]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("document", ["table.tex", "paper.tex"])
def test_latex_compiles_by_itself_and_inside_a_document(tmp_path, document):
    settings = sweep(irs_positions_m=POSITIONS, bs_power_dbm=range(-10, 10), solver=["joint", "my_mod:solve"])
    settings = [each | {"scheme": LABELS[n], "options.n": n} for each, n in zip(settings, cycle(range(6)))]
    run = synthetic_run(settings, lambda point: [1, 2e-9] if point["bs_power_dbm"] else [np.nan], name=AWKWARD)
    text = latex_text([summary_of(run, below=1e-12).tables[0]], run.keys)
    assert r"../x \textless{}b\textgreater{} \$x\$ =1+1 100\%" in text
    assert r"$P_{\max} = \frac{\theta}{2}^3$, 5\%" in text and r"\input{absent}" not in text
    (tmp_path / "table.tex").write_text(text, encoding="ascii")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\typeout{after}\end{document}"
    )
    result = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", document],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout
    assert "Float too large" not in result.stdout
    assert document == "table.tex" or "after" in result.stdout


def test_a_header_that_looks_like_a_formula_stays_text():
    assert csv_text(pl.DataFrame({"=1+1": [1], "a,b": [2]})) == '\'=1+1,"a,b"\n1,2\n'


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_loads_dotted_names_and_a_struct_that_hides_nothing(tmp_path):
    frame = pl.DataFrame({"options.snr": [1, 2], "error": [3, None], "2 é": ["θé", None], "end": [[1.0, 2], []]})
    for name in (None, "results"):
        with (tmp_path / f"{name}.mat").open("wb") as file:
            write_matlab(file, frame, name)
    script = (
        "load results.mat; assert(exist('error') != 1); assert(isequaln(results, load('None.mat')));"
        "printf('%g ', results.options_snr, results.error, results.xend); printf('%d', numel(results.x2_e{2}));"
        "assert(double(results.x2_e{1}), [206 184 195 169])"
    )
    done = subprocess.run(["octave-cli", "--norc", "--eval", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "1 2 3 NaN 1 NaN 2 NaN 0"), done.stderr


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_gets_each_beam_matrix_in_its_own_shape(tmp_path):
    real = [[[1.0, 2], [3, 4], [5, 6]], None, [[], []], [[7.0]]]
    imag = [[[0.0, -1], [0, 0], [2, 0]], None, [[], []], [[8.0]]]
    stated = values_columns({"w": np.array([[1j, 2]]), "u": np.arange(8.0).reshape(2, 2, 2)})["design_values"]
    frame = pl.DataFrame({"design_w_real": real, "design_w_imag": imag, "design_values": [None, stated, None, None]})
    run = synthetic_run([{}], lambda _: [1])
    exporting.export(run, tmp_path / "t.mat", "mat", frame, arrays_in=presenter_of(run).design_arrays)
    script = (
        "load t.mat; assert(isequal(design_w, {[1, 2-i; 3, 4; 5+2i, 6]; [i, 2]; zeros(2, 0); 7+8i}));"
        "assert(design_u{2}(2, 1, 2), 5); assert(isempty(design_u{1})); assert(design_w_real(1, :), 1:6)"
    )
    done = subprocess.run(["octave-cli", "--norc", "--eval", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_table_of_settings_has_those_in_use():
    settings = sweep(
        preset=["hotspot"], d2d_pairs=[0], bs_power_dbm=range(-10, 30, 5), solver=["joint", "my_mod:solve"]
    )
    run = synthetic_run(settings, lambda _: [1, 2])
    frame = settings_frame(run, presenter_of(run).settings_in_use(run))
    values = dict(frame.select("key", "value").rows())
    assert (values["irs_elements"], values["trials"], values["d2d_pairs"]) == ("128", "2", "0")
    assert not {"d2d_power_dbm", "irs_power_dbm", "csi_error"} & values.keys()
    text = latex_text([settings_table(run, frame)], {})
    assert r"BS power (dBm) & $-$10, $-$5, ..., 25 \\" in text and r"my\_mod:solve" in text and "U+" not in text
